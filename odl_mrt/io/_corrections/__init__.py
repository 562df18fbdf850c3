"""From stored readings to line integrals, and what is found wrong with them on the way."""
