"""From stored readings to line integrals: which corrections apply, and their estimates."""
