"""Where pickles of operators from version 0.1.0 look for their methods."""

from odl_mrt.unfolding.methods.differences import Differences, UnlimitedSampling

__all__ = ["Differences", "UnlimitedSampling"]
