"""A check says what it could not decide, and takes no tolerance from what it tests."""

import math
import operator

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import odl_mrt as mrt
from odl_mrt import theory
from odl_mrt.phantoms import Bernstein, Gaussian, Sobolev, shepp_logan
from odl_mrt.tomography._fbp.parallel import FourierFbp
from tests.support import seeded
from tests.theory.users import Square


def gaussian(x, y, width, centre=(0, 0)):
    return np.exp(-((x - centre[0]) ** 2 + (y - centre[1]) ** 2) / (2 * width**2))


@pytest.mark.parametrize("factor", [0.4943, 2 * math.sin(0.25)], ids=["false", "attained"])
def test_a_bound_that_passes_only_by_its_error_says_so_wherever_it_is_shown(factor):
    check = theory.check_difference_lemma(np.cos, 0.5, 3, bandwidth=1, factor=factor)
    assert (bool(check), check.undecided) == (True, True)
    report = theory.verify([theory.Case("mine", lambda: check)])
    for text in (check.summary, str(check), check._repr_html_(), str(report), report._repr_html_()):
        assert "undecided: holds only within the error (margin" in text
    assert "1 of the 1 is undecided" in str(report).splitlines()[0]


@settings(seeded, max_examples=100)
@given(st.lists(st.tuples(*[st.integers(1, 5)] * 2, st.integers(0, 2), st.booleans()), min_size=1))
def test_a_check_is_undecided_if_its_error_could_turn_the_conclusion(sides):
    def concluded(direction):
        compare = {True: operator.lt, False: operator.le}
        return all(compare[strict](a, b + direction * error) for a, b, error, strict in sides)

    check = theory.Check("", "", [], [theory.Claim("", *each) for each in sides])
    assert check.undecided == (concluded(-1) != concluded(+1)) == ("undecided" in check.summary)


@pytest.mark.parametrize(
    ("claim", "met", "summary"),
    [
        (("", 1, 2, 0.5), True, "holds"),
        (("", 0, 0, 0.5), True, "holds"),
        (("", 0.1, 0, 0.5), True, "holds to within 0.5"),
        (("", 1.1, 1, 0.5), True, "undecided: holds only within the error (margin -0.1 ± 0.5)"),
        (("", 1, 1.1, 0.5, True), True, "undecided: violated only within the error"),
        (("", -0.1, 0, 0.5), True, "undecided: holds only within the error"),
        (("", 0, -0.1, 0.5, True), True, "undecided: violated only within the error"),
        (("", 0, 0.1, 0.5, True), True, "violated to within 0.5"),
        (("", 0, -1, 0.5, True), True, "violated"),
        (("", 1.1, 1, 0.5), False, "the conclusion held all the same only within the error"),
    ],
)
def test_the_words_for_each_use_of_the_error(claim, met, summary):
    found = theory.Check("", "", [theory.Hypothesis("", met)], [theory.Claim(*claim)]).summary
    assert summary in found if "only" in summary else summary == found


def test_a_check_without_claims_does_not_pass_for_a_refutation():
    assert theory.Check("", "", [], []).summary.startswith("no claim was evaluated")


def test_a_rate_that_only_low_bandwidths_show_does_not_hold():
    # The faint disc limits the rate to 0.5, but only once the Gaussian is resolved.
    function = Gaussian(0.15) + 1e-4 * mrt.phantoms.disc(0.5)
    check = theory.check_error_rate(function, 0.05, rate=2, bandwidths=[8, 16])
    assert (check.outcome, check.conclusion_fails) == ("hypotheses not met", False)


def test_a_bound_that_zeros_would_meet_is_vacuous():
    def zeros(*arguments):
        return 0 * mrt.FilteredBackProjection(*arguments)

    check = theory.check_flat_window_bound(shepp_logan(), 0.025, 30, 0.3, fbp=zeros)
    assert check.vacuous
    assert check.claims[0].trivial == pytest.approx(check.left, rel=0.02)
    assert "vacuous" in str(check).splitlines()[0]
    sharp = theory.check_flat_window_bound(Gaussian(0.1), 0.025, 20, 1, fbp=zeros)
    assert (sharp.outcome, sharp.vacuous) == ("violated", False)
    # Each difference at most doubles any sequence.
    lemmas = [theory.check_difference_lemma(np.cos, step, 2, bandwidth=1) for step in (0.7, 0.8)]
    assert [lemma.vacuous for lemma in lemmas] == [False, True]


class Tilted(Square):
    """Its projections jump, but at none of the angles that a check samples."""

    def _radon(self, angle, offset):
        return super()._radon(angle - 0.2, offset)


@pytest.mark.parametrize(
    ("function", "verdict"),
    [
        (Tilted(), "assumed"),
        (lambda x, y: (abs(x) < 0.5) & (abs(y) < 0.5), "assumed"),
        (Square(), "NOT MET"),
        (Sobolev(1).shifted((0.1, 0)) + Gaussian(0.2), "met"),
    ],
)
@pytest.mark.usefixtures("coarse_search")
def test_samples_cannot_establish_continuity(function, verdict):
    check = theory.check_modulo_decomposition(function, 0.3)
    assert check.hypotheses[0].verdict == verdict
    assert ("assumed" in check.summary) == (verdict == "assumed")


def test_a_users_word_is_assumed():
    class Declared(Bernstein):
        pass

    for phantom, assumed in [(Bernstein(5), False), (2 * Declared(5).shifted((1, 0)), True)]:
        assert theory.check_identifiability(phantom, 0.1, 0.2).hypotheses[0].assumed == assumed
        assert theory.check_difference_lemma(phantom, 0.1, 2).hypotheses[0].assumed == assumed


@pytest.mark.parametrize(
    ("function", "squared_norm"),
    [
        (lambda x, y: (np.hypot(x, y) < 1) / np.hypot(x, y), math.inf),
        (lambda x, y: (np.hypot(x, y) < 1) / np.sqrt(abs(1 - x**2 - y**2)), math.inf),
        (lambda x, y: (np.hypot(x - 2, y) < 1) / np.sqrt(np.hypot(x - 2, y)), 2 * np.pi),
    ],
)
@pytest.mark.usefixtures("coarse_search")
def test_poles(function, squared_norm):
    with pytest.warns(mrt.SamplingWarning, match="unbounded near"):
        phantom = theory.as_phantom(function)
    assert theory.sobolev_norm(phantom, 0) ** 2 == pytest.approx(squared_norm, rel=0.01)
    assert theory.sobolev_norm(phantom, 0.5) == math.inf
    assert theory.sobolev_norm(2 * phantom.shifted((0.1, 0)) + Gaussian(0.3), 0.5) == math.inf


def test_a_narrow_part_is_kept_or_its_loss_is_told():
    far = theory.as_phantom(lambda x, y: gaussian(x, y, 0.3) + 300 * gaussian(x, y, 1e-3, (9, -12)))
    assert far.evaluate(9, -12) == pytest.approx(300, rel=1e-4)
    assert far.radon(0, 9) == pytest.approx(0.3 * math.sqrt(2 * np.pi), rel=1e-4)
    assert theory.sobolev_norm(far, 0) ** 2 == pytest.approx(2 * 0.09 * np.pi, rel=1e-4)

    with pytest.warns(mrt.SamplingWarning, match=r"too narrow to sample near \(3, 0\)"):
        lost = theory.as_phantom(lambda x, y: gaussian(x, y, 1) + gaussian(x, y, 0.002, (3, 0)))
    assert "a part is lost" in str(theory.check_range_and_evenness(lost, 0.1, num_angles=2))
    assert "a part is lost" in str(theory.check_range_and_evenness(2 * lost, 0.1, num_angles=2))
    with pytest.raises(ValueError, match="must vanish within 16"):
        theory.as_phantom(lambda x, y: gaussian(x, y, 0.3) + gaussian(x, y, 0.05, (30, 0)))


def test_a_signals_distant_part_is_checked():
    def pulses(t):
        return 0.05 * np.sinc(t / np.pi) ** 2 + 20 * np.sinc((t - 3000) / np.pi) ** 2

    check = theory.check_difference_lemma(pulses, 0.3, 1, bandwidth=2, factor=0.3)
    assert check.right == pytest.approx(6, rel=1e-3)


def test_a_wild_operator_does_not_widen_its_own_tolerance(monkeypatch):
    def coarse_grids_fail(ray, bandwidth, window):
        return (1 + 1 / ray.range.shape[0]) * mrt.FilteredBackProjection(ray, bandwidth, window)

    def coarse_grids_gain(space, geometry):
        return (1 + 2 / space.shape[0]) * mrt.ray_transform(space, geometry)

    recovery = theory.check_exact_recovery(Bernstein(20), 0.01, fbp=coarse_grids_fail)
    assert recovery.outcome == "violated"
    mapping = theory.check_mapping_bounds(Gaussian(0.3), 1, ray_transform=coarse_grids_gain)
    assert mapping.outcome == "violated"

    sound = FourierFbp.forward
    monkeypatch.setattr(FourierFbp, "forward", lambda self, rows: 1.5 * sound(self, rows))
    assert theory.check_flat_window_bound(Gaussian(0.1), 0.01, 40, 1).outcome == "violated"
