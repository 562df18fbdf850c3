"""The cases of `odl-mrt verify`: each definition and statement, with a control that must fail."""

import math
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from odl_mrt._basics.checks import Array
from odl_mrt._basics.warnings import SamplingWarning, UnfoldingWarning
from odl_mrt.detector.interpolation import SincInterpolation
from odl_mrt.detector.low_pass import LowPass
from odl_mrt.detector.modulo import Modulo
from odl_mrt.phantoms import Bernstein, Gaussian, Sobolev, shepp_logan
from odl_mrt.reconstruction.us_fbp import us_fbp
from odl_mrt.sampling import sampling_plan
from odl_mrt.theory.report import Case, Report
from odl_mrt.theory.result import Check, Hypothesis, Outcome
from odl_mrt.theory.selftest import _closed_forms, _definitions, _faults
from odl_mrt.theory.selftest._parameter_rules import check_guaranteed_plan, check_parameter_rules
from odl_mrt.theory.spaces.norms import lebesgue_norm, sobolev_space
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
from odl_mrt.theory.statements.reference import Fbp
from odl_mrt.theory.statements.sample_counts import check_sample_counts
from odl_mrt.theory.statements.stages import Stage
from odl_mrt.theory.statements.uniqueness import check_identifiability, check_injectivity
from odl_mrt.tomography.fbp import FilteredBackProjection
from odl_mrt.tomography.ray import ray_transform
from odl_mrt.tomography.windows import FlatTopWindow
from odl_mrt.transform import ModuloRadonTransform
from odl_mrt.unfolding.operators import (
    DifferenceUnfolding,
    GuaranteedUnfolding,
    UnlimitedSamplingUnfolding,
)

_OMEGA = 30.0
_NYQUIST, _NEAR_LIMIT = math.pi / _OMEGA, 0.9 / (_OMEGA * math.e)
_SMOOTH = Bernstein(_OMEGA).shifted((0.2, 0.1)) - 0.6 * Bernstein(_OMEGA, 5).shifted((-0.1, 0))
_BUMP = Sobolev(2.5, radius=0.8).shifted((0.15, -0.1))


def standard_cases() -> list[Case]:
    """Return the cases of `odl-mrt verify`: each definition and statement, and two counterexamples.

    They run the shipped operators, so an error that one raises is an unexpected outcome.
    """
    cases = [*_operators(), *_section_2(), *_recovery(), *_error_bounds(), *_guarantee()]
    return [
        replace(
            case,
            run=partial(_guarded, case.run),
            control=case.control and partial(_guarded, case.control),
        )
        for case in cases
    ]


def verify(cases: Iterable[Case] | None = None) -> Report:
    """Run some cases, by default `standard_cases`, and compare their outcomes with the expected.

    Examples
    --------
    >>> report = verify(case for case in standard_cases() if "nyquist" in case.name)
    >>> print(report["identifiability-at-nyquist"].outcome, report.unexpected)
    hypotheses not met []
    """
    checks: dict[str, tuple[Case, Check]] = {}
    controls = {}
    for case in standard_cases() if cases is None else cases:
        if not isinstance(case, Case):
            raise TypeError(f"`cases` must hold Cases, as from `standard_cases()`; got {case!r}")
        if case.name in checks:
            raise ValueError(f"two cases are named {case.name!r}")
        checks[case.name] = case, case.run()
        if case.control is not None:
            controls[case.name] = case.control()
    if not checks:
        raise ValueError("`cases` is empty, so there is nothing to verify")
    ran, results = zip(*checks.values(), strict=True)
    return Report(ran, results, controls)


def _guarded(run: Callable[[], Check]) -> Check:
    """Run a check without its warnings, and report an exception as a hypothesis that is not met."""
    try:
        with warnings.catch_warnings():
            for category in (SamplingWarning, UnfoldingWarning):  # They have the true values.
                warnings.simplefilter("ignore", category)
            return run()
    except Exception as error:
        failure = Hypothesis("the check runs", False, f"{type(error).__name__}: {error}")
        return Check("An error", "The check did not finish.", [failure], [])


def _case(name: str, run: partial[Check], ratios: Sequence[float] = (), **fault: object) -> Case:
    """Return a case that holds, and whose control differs from it by the arguments `fault`."""
    return Case(name, run, control=partial(run, **fault), ratios=ratios)


def _definition(
    name: str, check: Callable[[Stage], Check], operator: Stage, fault: Callable[[Stage], Stage]
) -> Case:
    """Return a case that checks an operator, and whose control checks ``fault(operator)``."""
    return Case(name, partial(check, operator), control=partial(check, fault(operator)))


def _operators() -> list[Case]:
    """Return the cases of the definitions. Each control is off by 0.1%, or by one step."""
    checks, forms = _definitions, _closed_forms
    off, amplified = _faults.second_argument_off, _faults.amplified
    fourier, linear = FilteredBackProjection, partial(FilteredBackProjection, method="linear")
    formula = partial(checks.check_fbp, "Definition of FBP", fbp=fourier, formula=Fbp.exact)
    algorithm_3 = partial(checks.check_fbp, "Algorithm 3", fbp=linear, formula=Fbp.linear)
    chain = partial(
        checks.check_us_fbp, ModuloRadonTransform, fourier, us_fbp, unfolding=DifferenceUnfolding
    )
    proofs = partial(
        checks.check_proofs,
        algorithm_1=UnlimitedSamplingUnfolding,
        algorithm_2=DifferenceUnfolding,
        guaranteed=GuaranteedUnfolding,
    )
    return [
        _definition("modulo", checks.check_modulo, Modulo, off),
        _definition("ray-transform", checks.check_ray_transform, ray_transform, amplified),
        _definition("low-pass", checks.check_low_pass, LowPass, off),
        _definition("modulo-radon-transform", checks.check_transform, ModuloRadonTransform, off),
        _definition("sinc-interpolation", checks.check_interpolation, SincInterpolation, amplified),
        _case("fbp-formula", formula, fbp=linear),
        _case("algorithm-3", algorithm_3, fbp=fourier),
        _case("discrete-us-fbp", chain, unfolding=partial(DifferenceUnfolding, order=1)),
        _case("proofs", proofs, algorithm_1=DifferenceUnfolding),
        _definition("sobolev-norms", forms.check_sobolev_norms, sobolev_space, off),
        _definition("measures", forms.check_measures, lebesgue_norm, off),
        _case("phantoms", partial(forms.check_phantoms, gain=1), gain=_faults.SLIGHTLY),
        _definition("parameter-rules", check_parameter_rules, sampling_plan, off),
    ]


def _section_2() -> list[Case]:
    head, clip = shepp_logan(), _faults.saturate
    mapping = partial(check_mapping_bounds, ray_transform=ray_transform)
    identify = partial(check_identifiability, _SMOOTH, 0.01)
    return [
        _case(
            "range-and-evenness",
            partial(check_range_and_evenness, head, 0.025, ray_transform=ray_transform),
            ray_transform=_faults.shifted_projector,
        ),
        _case("mapping-bounds", partial(mapping, head, 0.1), modulo=_faults.leave),
        _case(  # Nothing folds and nothing is negative, so the bound is attained.
            "mapping-bounds-attained",
            partial(mapping, Gaussian(0.3), 1.0),
            ratios=[1, 1],
            ray_transform=_faults.amplified(ray_transform, 1.01),
        ),
        _case("decomposition", partial(check_modulo_decomposition, head, 0.025), modulo=clip),
        _case(
            "injectivity-band-limited",
            partial(check_injectivity, _SMOOTH, 0.01, 1.5 * _SMOOTH),
            modulo=clip,
        ),
        _case("injectivity-compact", partial(check_injectivity, _BUMP, 0.05, head), modulo=clip),
        _case("identifiability", partial(identify, spacing=0.75 * _NYQUIST), spacing=_NYQUIST),
        Case("identifiability-at-nyquist", partial(identify, _NYQUIST), Outcome.HYPOTHESES_NOT_MET),
    ]


def _wave_packet(offsets: Array) -> Array:
    """Return a signal so near the edge of its band that no order below the sharp one unfolds it."""
    return np.cos(0.97 * _OMEGA * offsets) * np.sinc(0.01 * _OMEGA * offsets / np.pi) ** 3


def _recovery() -> list[Case]:
    lemma = partial(check_difference_lemma, np.cos, 0.3, 4, bandwidth=1)
    sharp = 2 * math.sin(0.15)
    recover = partial(check_exact_recovery, _SMOOTH, 0.01)
    known: dict = {"bandwidth": _OMEGA, "bound": 1.0}
    packet = partial(check_exceedance_theorem, _wave_packet, 0.02, spacing=_NEAR_LIMIT, **known)
    return [
        _case("differences", lemma, [(sharp / (0.3 * math.e)) ** 4], factor=0.99 * sharp),
        _case("differences-sharp", partial(lemma, factor="sharp"), [1], factor=0.99 * sharp),
        _case("exact-recovery", recover, fbp=_faults.amplified(FilteredBackProjection)),
        _case(
            "exact-recovery-at-0.9", partial(recover, spacing=_NEAR_LIMIT), unfolding=_faults.leave
        ),
        Case(
            "printed-algorithm-1-at-0.9",
            partial(recover, spacing=_NEAR_LIMIT, unfolding="algorithm-1-as-printed"),
            Outcome.VIOLATED,
        ),
        _case(
            "exceedance",
            partial(check_exceedance_theorem, shepp_logan(), 0.00025, bandwidth=300),
            left=1631,
        ),
        # The sharp rule gives the order 4 here.
        _case(
            "sharp-order-algorithm-1",
            partial(packet, unfolding="algorithm-1"),
            unfolding=partial(UnlimitedSamplingUnfolding, order=3, **known),
        ),
        _case(
            "sharp-order-algorithm-2",
            partial(packet, unfolding=partial(DifferenceUnfolding, **known)),
            unfolding=partial(DifferenceUnfolding, order=3, **known),
        ),
        _case("sample-counts", partial(check_sample_counts, Sobolev(2), 2), [1, 1], rate=0.8),
    ]


def _at_coarsest_spacing(
    threshold: float, bits: int | None, dtype: str = "float64", overload: float = 1.0
) -> Check:
    plan = sampling_plan(300, threshold, bound=1, noise=0, bits=bits, dtype=dtype)
    assert plan.guarantee is not None
    return check_recovery_guarantee(plan.guarantee, overload=overload)


def _guarantee() -> list[Case]:
    """Return cases at the coarsest guaranteed spacing, where 2% more input breaks the bound."""
    check = _at_coarsest_spacing
    return [
        _case("guarantee-clean", partial(check, 0.1, None), ratios=[1], overload=1.02),
        _case("guarantee-8-bits", partial(check, 0.05, 8), ratios=[1], overload=1.02),
        _case("guarantee-4-bits", partial(check, 0.02, 4), ratios=[1], overload=1.02),
        # The bound allows for the worst rounding, which no input can force, so it is not attained.
        _case("guarantee-float32", partial(check, 0.05, None, "float32"), overload=2.0),
        _case(
            "guarantee-plan",
            partial(check_guaranteed_plan, sampling_plan=sampling_plan),
            sampling_plan=_faults.plan_one_sample_short,
        ),
    ]


def _error_bounds() -> list[Case]:
    """Return Theorem 3.3's cases. A Gaussian comes near each bound, and has closed forms."""
    width = 0.1
    gaussian = Gaussian(width).shifted((0.05, -0.02))

    def ratio(bandwidth: float, order: float, window: Callable, constant: float) -> float:
        error = _closed_forms.gaussian_fbp_error(width, bandwidth, window)
        return error / (constant * bandwidth**-order * _closed_forms.gaussian_norm(width, order))

    flat = partial(check_flat_window_bound, gaussian, 0.01)
    smooth = partial(check_smooth_window_bound, gaussian, 0.01, 40, 2, "cosine")
    band = np.linspace(0, 1, 1001)
    parseval = math.hypot(np.max((1 - np.cos(np.pi * band / 2)) / (40.0**-2 + band**2)), 1)
    cosine = [
        ratio(40, 2, lambda s: math.cos(math.pi * s / 2), constant)
        for constant in (1 + math.pi**2 / 8, parseval)
    ]
    ram_lak = ratio(12, 1, lambda s: 1, 1)
    tapered = ratio(22, 2, lambda s: math.sin(min(5 * (1 - s), 1) * math.pi / 2) ** 2, 0.8**-2 + 1)
    discrete: dict = {
        "unfolding": "algorithm-2",
        "fbp": partial(FilteredBackProjection, method="linear"),
    }
    rates = [
        Case(
            f"rate-{window}-{order}",
            rate := partial(check_error_rate, Sobolev(order), 0.05, window),
            control=partial(rate, bandwidths=[16, 32], rate=min(order, limit) + 0.4),
            ratios=[1],
        )
        for window, limit in (("ram-lak", math.inf), ("cosine", 2))
        for order in (0.5, 1.5, 3.5)
    ]
    return [
        _case("flat-window-bound", partial(flat, 12, 1), [ram_lak], constant=0.5),
        _case(
            "flat-window-bound-tapered",
            partial(flat, 22, 2, FlatTopWindow(0.8)),
            [tapered],
            constant=0.4,
        ),
        _case("smooth-window-bound", smooth, cosine, constant=1.1),
        _case(
            "smooth-window-bound-discrete",
            partial(check_smooth_window_bound, _BUMP, 0.025, 60, 2.2, **discrete),
            fbp=_faults.amplified(FilteredBackProjection, 1.05),
        ),
        *rates,
    ]
