import numpy as np
import pytest
from scipy.integrate import quad

import odl_mrt as mrt
from odl_mrt.experiments import SuccessCurve, tightness_study
from odl_mrt.experiments.paper._step_functions import (
    exceedance_radius,
    low_passed_steps,
    random_steps,
)


def test_the_papers_transition_with_prediction_beside_it():
    steps = []
    study = tightness_study(
        [0.1], [20 * np.pi], num_spacings=34, trials=40, progress=lambda *step: steps.append(step)
    )
    assert [curve.order for curve in study.curves] == [4, 8, 12, None]
    low, _, high, predicted = study.curves
    assert low.spacings[0] == pytest.approx(1 / (np.pi * np.e))
    assert low.spacings[0] < low.holds_until() < 0.3 < high.holds_until() < high.fails_from < 0.42
    assert predicted.holds_until() > 0.7
    assert steps[-1] == ("Tightness study", 34, 34)
    assert f"{high.fails_from:.3f}" in repr(study)
    [ax] = study.figure().axes
    assert np.array_equal(ax.lines[2].get_ydata(), high.rates)
    assert len(ax.get_legend().texts) == len(ax.lines) + len(ax.patches)


def test_the_public_unfolding_agrees_on_either_side_of_the_transition():
    heights, bandwidth = random_steps(10, 20, seed=3), 20 * np.pi
    for share, recovered in [(0.29, True), (0.42, False)]:
        samples = low_passed_steps(heights, bandwidth, share / 20 * np.arange(-300, 200))
        result = mrt.unfold(mrt.fold(samples, 0.1), 0.1, method="differences", order=12)
        assert np.all(np.isclose(result.values, samples).all(axis=1) == recovered)


def test_the_functions_are_low_passed_steps():
    heights, time = np.array([[0.3, -1.0]]), 0.37
    halves = [quad(lambda s: np.sinc(9 * (time - s)) * 9, a, a + 1)[0] for a in (-1, 0)]
    assert low_passed_steps(heights, 9 * np.pi, np.array([time])) == pytest.approx(
        (heights @ halves)[None]
    )
    assert np.all(np.count_nonzero(np.diff(random_steps(30, 7, 0)), axis=1) == 6)


def test_nothing_folds_beyond_the_exceedance_radius():
    heights = random_steps(50, 20, seed=1)
    radius = exceedance_radius(heights, 0.02, 30.0)
    beyond = radius + np.linspace(0, 6, 1500)
    peak = np.abs(low_passed_steps(heights, 30.0, np.concatenate([beyond, -beyond]))).max()
    assert 0.015 < peak < 0.02


def test_limits_of_a_curve():
    curve = SuccessCurve(0.1, 30, 4, np.arange(6.0), np.array([1, 0.6, 0, 1, 0, np.nan]))
    assert (curve.holds_until(), curve.holds_until(0.5), curve.fails_from) == (0, 1, 4)


def test_thresholds_must_be_below_the_heights():
    with pytest.raises(ValueError, match="below 1"):
        tightness_study([1.0])
