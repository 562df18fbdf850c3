"""Penalised fits, joint reconstruction, and the misfit to folded data for ODL's solvers."""

from odl_mrt._basics.warnings import ConvergenceWarning
from odl_mrt.penalised.fit import PenalisedFit
from odl_mrt.reconstruction.folded_data import FoldedDataTerm
from odl_mrt.reconstruction.joint import JointReconstruction, JointResult
from odl_mrt.reconstruction.regularised import (
    TotalVariationReconstruction,
    WaveletReconstruction,
)

__all__ = [
    "ConvergenceWarning",
    "FoldedDataTerm",
    "JointReconstruction",
    "JointResult",
    "PenalisedFit",
    "TotalVariationReconstruction",
    "WaveletReconstruction",
]
