import math
from functools import partial
from itertools import accumulate

import numpy as np
import odl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import odl_mrt as mrt
from odl_mrt import theory
from odl_mrt.phantoms import Bernstein, Sobolev, disc, shepp_logan
from tests.support import seeded
from tests.theory.users import Square, Unwrap, biased_fbp, leave_folded

SMOOTH = Bernstein(20).shifted((0.1, 0.2))


def pulse(t):
    return 20 * np.sinc((t - 3) / np.pi) ** 2


@settings(seeded, max_examples=12)
@given(st.floats(0.2, 3.14), st.integers(1, 6), st.sampled_from(["paper", "sharp"]))
def test_the_difference_lemma_holds(phase, order, factor):
    assert theory.check_difference_lemma(SMOOTH, phase / 20, order, factor=factor, num_angles=2)


def test_the_sharp_factor_is_attained_so_a_smaller_one_is_false():
    sharp, check = 2 * math.sin(0.35), partial(theory.check_difference_lemma, np.cos, 0.7, 4)
    result = check(bandwidth=1, factor="sharp")
    assert result.outcome == "holds"
    assert [result.left, result.right] == pytest.approx([sharp**4] * 2, rel=1e-3)
    assert check(bandwidth=1).right == pytest.approx((0.7 * math.e) ** 4)
    assert check(bandwidth=1, factor=0.99 * sharp).outcome == "violated"
    assert check(bandwidth=0.99, factor="sharp").outcome == "hypotheses not met"


def test_the_lemma_does_not_take_rounding_for_a_violation_or_for_evidence():
    result = theory.check_difference_lemma(SMOOTH, 1e-3, 12)
    assert result.left > result.right
    assert result.outcome == "hypotheses not met"


def test_an_element_stands_for_its_sinc_series():
    element = odl.uniform_discr(-150, 160, 501).element(pulse)
    sampled, exact = (
        theory.check_difference_lemma(g, 0.2, 3, bandwidth=2) for g in (element, pulse)
    )
    assert [sampled.left, sampled.right] == pytest.approx([exact.left, exact.right], rel=1e-4)


@pytest.mark.parametrize("function", [pulse, shepp_logan(), Square(), SMOOTH])
@pytest.mark.parametrize("paper_rate", [0.5, 0.75])
def test_the_exceedance_theorem_holds(function, paper_rate):
    spacing = paper_rate / (20 * math.e)
    result = theory.check_exceedance_theorem(function, 0.01, bandwidth=20, spacing=spacing)
    assert result.outcome == "holds"


def test_the_exceedance_theorem_with_other_solvers():
    check = partial(theory.check_exceedance_theorem, pulse, bandwidth=2)
    assert check(1.0, unfolding=Unwrap).outcome == "holds"
    assert check(0.1, unfolding=Unwrap).outcome == "violated"
    assert check(0.1, unfolding=partial(mrt.DifferenceUnfolding, order=3)).outcome == "holds"
    assert check(0.1, unfolding=partial(mrt.unfold, method="differences")).outcome == "holds"


@pytest.mark.parametrize(
    ("options", "unmet", "fails"),
    [
        ({"spacing": 0.3}, "T < 1/(Ωe)", False),
        ({"spacing": 1.2}, "T < 1/(Ωe)", True),
        ({"right": 20, "left": 20}, "K' ≥ max(K, ρ/T + N)", True),
        ({"bound": 0.2}, "no sample exceeds β", True),
        ({"exceedance_radius": 1, "right": 0}, "below λ beyond ρ", True),
        ({"bandwidth": 1.9}, "band-limited to Ω", False),
    ],
)
def test_each_hypothesis_of_the_exceedance_theorem(options, unmet, fails):
    result = theory.check_exceedance_theorem(pulse, 0.1, **{"bandwidth": 2, **options})
    assert [h.statement for h in result.hypotheses if not h.met] == [unmet]
    assert (result.outcome, result.conclusion_fails) == ("hypotheses not met", fails)


@pytest.mark.parametrize("function", [SMOOTH, theory.band_limited(Square(), 10)])
def test_recovery_is_exact(function):
    result = theory.check_exact_recovery(function, 0.005)
    assert result.outcome == "holds"
    assert result.left < result.error < 1e-5


def test_exact_recovery_with_other_operators():
    check = partial(theory.check_exact_recovery, SMOOTH, 0.005)
    linear = check(fbp=partial(mrt.FilteredBackProjection, method="linear"))
    assert linear.outcome == "holds"
    assert 1e-4 < linear.left < linear.error < 1e-2
    biased = check(fbp=biased_fbp)
    assert (biased.outcome, biased.left) == ("violated", pytest.approx(0.05, rel=0.02))
    assert check(unfolding=leave_folded).outcome == "violated"


def test_exact_recovery_needs_its_hypotheses():
    for result in (
        theory.check_exact_recovery(SMOOTH, 0.01, window="cosine"),
        theory.check_exact_recovery(disc(), 0.05, bandwidth=10),
    ):
        assert (result.outcome, result.conclusion_fails) == ("hypotheses not met", True)
    refused = theory.check_exact_recovery(
        SMOOTH, 0.01, spacing=0.1, unfolding="algorithm-1-as-printed"
    )
    assert (refused.outcome, refused.claims) == ("hypotheses not met", [])
    assert "refused" in refused.notes[0]
    assert math.isnan(refused.margin)


def algorithm_1_from_the_page(readings, threshold, bound, order):
    """In Python's integers and in units of 2λ, on samples centred on t = 0."""
    origin, window = len(readings) // 2, round(6 * bound / threshold)

    def anti_difference(sequence):
        sums = [0, *accumulate(sequence)]
        return [value - sums[origin] for value in sums]

    steps = [-math.floor(d / (2 * threshold) + 0.5) for d in np.diff(readings, order)]
    for _ in range(order - 1):
        steps = anti_difference(steps)
        sums = anti_difference(steps)
        kappa = (2 * (sums[origin + 1] - sums[origin + window + 1]) + window) // (2 * window)
        steps = [step + kappa for step in steps]
    counts = anti_difference(steps)
    return readings + 2 * threshold * np.array([count - counts[-1] for count in counts], float)


@pytest.mark.parametrize(("paper_rate", "outcome"), [(0.5, "holds"), (0.9, "violated")])
def test_algorithm_1_as_printed_is_a_counterexample(paper_rate, outcome):
    spacing = paper_rate / (20 * math.e)
    check = partial(theory.check_exact_recovery, SMOOTH, 0.02, spacing=spacing, bound=0.4)
    order = math.ceil(math.log(0.02 / 0.4) / math.log(paper_rate))
    offsets = spacing * np.arange(-400, 401)
    truth = SMOOTH.radon(0, offsets)
    transcribed = algorithm_1_from_the_page(mrt.fold(truth, 0.02), 0.02, 0.4, order)
    assert np.allclose(transcribed, truth) == (outcome == "holds")
    assert check(unfolding="algorithm-1-as-printed").outcome == outcome
    assert check(unfolding="algorithm-2").outcome == "holds"


def test_rounding_at_the_limit_of_double_precision_is_not_a_violation():
    assert theory.check_sample_counts(Sobolev(2.45, 1.13).shifted((0.15, 0)), 2.45)
    result = theory.check_exceedance_theorem(SMOOTH, 0.01, spacing=0.97 / (20 * math.e))
    assert [h.statement for h in result.hypotheses if not h.met] == [
        "numerical: float64 is precise enough for the order"
    ]


def test_sample_counts():
    result = theory.check_sample_counts(Sobolev(3.5, 2), 3.5)
    assert result.outcome == "holds"
    for name, exponent in [("Algorithm 1", 3.5), ("Algorithm 2", 1)]:
        assert np.diff(np.log2(result.data[name]))[-1] == pytest.approx(exponent, abs=0.1)


def test_sample_counts_with_a_false_rate_a_broken_solver_and_a_rough_function():
    check = partial(theory.check_sample_counts, order=1.5, bandwidths=[50, 100])
    assert check(Sobolev(1.5)).outcome == "holds"
    assert check(Sobolev(1.5), rate=0.75).outcome == "violated"
    assert check(Sobolev(1.5), unfolding=Unwrap).outcome == "violated"
    rough = check(disc(), order=2)
    assert (rough.outcome, rough.conclusion_fails) == ("hypotheses not met", True)
    with pytest.raises(ValueError, match="increasing"):
        check(disc(), bandwidths=[100, 50])
