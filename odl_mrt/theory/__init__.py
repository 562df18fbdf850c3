"""The paper's norms, and a numerical check of each of its statements."""

from odl_mrt.theory.adjoint import check_adjoint
from odl_mrt.theory.report import Case, Report
from odl_mrt.theory.result import Check, Claim, Hypothesis, Outcome
from odl_mrt.theory.selftest.suite import standard_cases, verify
from odl_mrt.theory.spaces.functions import as_phantom, band_limited, nyquist_ghost
from odl_mrt.theory.spaces.measures import measure_bandwidth, measure_exceedance
from odl_mrt.theory.spaces.norms import lebesgue_norm, lebesgue_space, sobolev_space
from odl_mrt.theory.spaces.spectrum import sobolev_norm
from odl_mrt.theory.spaces.wavelets import Smoothness, estimate_smoothness, random_function
from odl_mrt.theory.statements.error_bounds import (
    check_error_rate,
    check_flat_window_bound,
    check_smooth_window_bound,
)
from odl_mrt.theory.statements.guarantee import check_recovery_guarantee
from odl_mrt.theory.statements.mapping import (
    check_mapping_bounds,
    check_modulo_decomposition,
    check_range_and_evenness,
)
from odl_mrt.theory.statements.recovery import (
    check_difference_lemma,
    check_exact_recovery,
    check_exceedance_theorem,
)
from odl_mrt.theory.statements.sample_counts import check_sample_counts
from odl_mrt.theory.statements.uniqueness import check_identifiability, check_injectivity
from odl_mrt.theory.statements.windows import window_order

__all__ = [
    "Case",
    "Check",
    "Claim",
    "Hypothesis",
    "Outcome",
    "Report",
    "Smoothness",
    "as_phantom",
    "band_limited",
    "check_adjoint",
    "check_difference_lemma",
    "check_error_rate",
    "check_exact_recovery",
    "check_exceedance_theorem",
    "check_flat_window_bound",
    "check_identifiability",
    "check_injectivity",
    "check_mapping_bounds",
    "check_modulo_decomposition",
    "check_range_and_evenness",
    "check_recovery_guarantee",
    "check_sample_counts",
    "check_smooth_window_bound",
    "estimate_smoothness",
    "lebesgue_norm",
    "lebesgue_space",
    "measure_bandwidth",
    "measure_exceedance",
    "nyquist_ghost",
    "random_function",
    "sobolev_norm",
    "sobolev_space",
    "standard_cases",
    "verify",
    "window_order",
]
