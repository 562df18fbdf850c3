"""Unfolding with a proof: the error bound, the filter that minimises it, and its hypotheses."""
