"""What a modulo converter does to a signal: mid-fold samples and overshoot."""

import numpy as np
import pytest
from scipy.io import loadmat

import odl_mrt as mrt
from tests.support import measured_file


def simulated_capture(seed, share, reach):
    """Return a loud signal, and readings in which a `share` of the folds are caught midway."""
    rng, time = np.random.default_rng(seed), np.arange(800)
    signal = 2.5 * np.sin(np.outer(time, rng.uniform(0.03, 0.2, 3)) + rng.uniform(0, 7, 3)).sum(1)
    readings = mrt.fold(signal + rng.normal(0, 0.02, 800), 1)
    folds = np.abs(np.diff(signal - readings, prepend=signal[0] - readings[0])) > 1
    caught = folds & (rng.random(800) < share)
    readings[caught] = rng.uniform(-reach, reach, caught.sum())
    return signal, readings, caught


@pytest.mark.parametrize("seed", range(4))
def test_samples_caught_in_mid_fold(seed):
    signal, readings, caught = simulated_capture(seed, 0.12, 1)
    result = mrt.unfold(readings, 1, spacing=1, bandwidth=0.2)
    assert result.reliable_up_to_constant
    assert np.ptp((result.values - signal)[~caught]) < 0.3


@pytest.mark.parametrize("seed", range(4))
def test_overshoot_does_not_throw_the_threshold_off(seed):
    signal, readings, caught = simulated_capture(seed, 0.15, 1.5)
    assert np.ptp(readings) > 2.2
    result = mrt.unfold(readings)
    assert result.threshold == pytest.approx(1, rel=0.01)
    assert np.ptp((result.values - signal)[~caught]) < 0.3


def test_a_real_capture_with_nothing_given():
    capture = loadmat(measured_file("modulo_converter_8k.mat"), squeeze_me=True)
    result = mrt.unfold(capture["y"])
    assert result.reliable_up_to_constant
    assert result.threshold == pytest.approx(0.4, rel=0.03)
    assert np.ptp(result.values - capture["x"]) < result.threshold


@pytest.mark.parametrize("place", [0, 1, 2, -1, -2])
def test_a_sample_caught_in_mid_fold_at_either_end_raises_no_doubt(place):
    signal = 3 * np.sin(0.21 * np.arange(600) + 1)
    readings = mrt.fold(signal, 0.5)
    readings[[place, 200, 310, 450]] = mrt.fold(readings[[place, 200, 310, 450]] + 0.4, 0.5)
    result = mrt.unfold(readings, 0.5, spacing=1, bandwidth=0.3)
    assert result.reliable_up_to_constant, result.reason
    errors = result.values - signal
    assert np.abs(errors - np.median(errors)).max() < 0.75


def test_tails_that_ring_past_the_folds_still_settle_the_level():
    pulse = 150 * np.sinc(0.22 * np.arange(-400, 401) + 0.3)
    assert np.abs(pulse[:10]).max() > 0.5
    result = mrt.unfold(mrt.fold(1.5 * pulse, 0.5), 0.5, spacing=1, bandwidth=0.22 * np.pi)
    assert result.reliable, result.reason
    assert np.allclose(result.values, 1.5 * pulse)


def test_an_answer_that_fits_only_by_calling_a_third_of_the_readings_outliers_is_doubted():
    # Where this pattern is a whole sinusoid's value, the wrong answer lies in the band as well.
    time = np.arange(600)
    signal = 3 * np.sin(0.21 * time + 1)
    wrong = signal + np.rint(2 * np.sin(np.pi / 6 * time))
    known = {"spacing": 1, "bandwidth": 0.57, "method": lambda *_: wrong}
    assert not mrt.unfold(mrt.fold(signal, 0.5), 0.5, **known).reliable_up_to_constant
