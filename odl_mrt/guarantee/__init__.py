"""Recovery with a proof: the bound, the filter that makes it least, and its hypotheses."""
