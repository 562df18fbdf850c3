"""Recovering projections from folded readings: methods propose, and evidence judges."""
