import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import odl_mrt as mrt
from odl_mrt import theory
from odl_mrt.phantoms import Bernstein, Sobolev, disc
from tests.support import seeded
from tests.theory.users import Square, Unwrap, clip, leave_folded

SMOOTH, NYQUIST = Bernstein(20).shifted((0.1, 0.2)), np.pi / 20


def quantised(values, threshold):
    return threshold * np.rint(mrt.fold(values, threshold) / threshold)


@pytest.mark.parametrize("function", [SMOOTH, disc(0.1), lambda x, y: np.exp(-(x**2) - 3 * y**2)])
@pytest.mark.usefixtures("coarse_search")
def test_injectivity(function):
    result = theory.check_injectivity(function, 0.03, Sobolev(2), unfolding=Unwrap)
    assert result.outcome == "holds"
    assert result.claims[1].right == pytest.approx(0.03, rel=0.05)


def test_saturation_and_quantisation_are_not_injective():
    assert theory.check_injectivity(SMOOTH, 0.03, modulo=clip).outcome == "violated"
    near = theory.check_injectivity(0.01 * SMOOTH, 0.03, 0.02 * SMOOTH, modulo=quantised)
    assert (near.outcome, near.claims[1].holds, near.claims[1].right) == ("violated", False, 0)


def test_injectivity_needs_continuous_projections():
    result = theory.check_injectivity(Square(), 0.05)
    assert result.outcome == "hypotheses not met"
    assert "a jump of 1" in result.hypotheses[0].detail


@settings(seeded, max_examples=12)
@given(st.floats(0.05, 0.999), st.floats(-4, 0))
def test_identifiability_up_to_the_nyquist_rate(rate, log_threshold):
    result = theory.check_identifiability(SMOOTH, 10**log_threshold, rate * NYQUIST)
    assert result.outcome == "holds"
    assert len(result.claims) == 2 or rate > 0.6


@pytest.mark.parametrize("rate", [1, 1.3])
def test_the_counterexample_at_and_beyond_the_nyquist_rate(rate):
    result = theory.check_identifiability(SMOOTH, 0.01, rate * NYQUIST)
    assert (result.outcome, result.conclusion_fails) == ("hypotheses not met", True)
    assert [h.statement for h in result.hypotheses if not h.met] == ["T < π/Ω"]
    assert result.right < 1e-15


def test_identifiability_with_broken_operators_and_a_false_bandwidth():
    class Understated(Bernstein):
        band_limit = 10.0

    def outcome(function=SMOOTH, other=None, **options):
        return theory.check_identifiability(function, 0.01, NYQUIST / 2, other, **options).outcome

    assert outcome(other=1.0001 * SMOOTH) == "holds"
    assert outcome(other=1.0001 * SMOOTH, modulo=quantised) == "violated"
    assert outcome(unfolding=leave_folded) == "violated"
    assert outcome(Understated(40)) == "violated"
    assert outcome(other=SMOOTH) == outcome(disc(), bandwidth=20) == "hypotheses not met"
    with pytest.raises(ValueError, match="`bandwidth` is needed"):
        outcome(disc())
