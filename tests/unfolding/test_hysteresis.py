"""Converters whose folds are lower than their range, or take time."""

import itertools

import numpy as np
import odl
import pytest
import scipy

import odl_mrt as mrt
from benchmarks import hysteresis

TIME = np.arange(-150, 150)
SPACE = odl.rn(len(TIME))
PULSES = 6 * np.sinc(TIME / 60) ** 2 - 4 * np.sinc(TIME / 60 - 1) ** 2
BAND = {"spacing": 1, "bandwidth": np.pi / 30}
# The faults that stay in the unfolded values, and those that unfolding must undo; λ is 1.
KEPT = {"noise": 0.05, "uniform_noise": 0.1, "readout_noise": 0.05, "uniform_readout_noise": 0.1}
KEPT |= {"offset": 0.4, "dark": 0.3, "gain": 1.2}
UNDONE = {"hysteresis": 1.0, "transient": 3.0, "threshold_error": 0.1, "late_folds": 0.3}
UNDONE |= {"outliers": 0.02, "bits": 7}


@pytest.mark.parametrize(("lag", "transient"), [(0.3, 0), (0, 1.5), (1, 2), (0.6, 0.4)])
def test_the_detector_agrees_with_an_independent_converter(lag, transient):
    expected = hysteresis.convert(PULSES[None], 1, 2 - lag, transient)[0][0]
    detector = mrt.ModuloDetector(SPACE, 1, hysteresis=lag, transient=transient)
    assert np.allclose(detector(PULSES).data, expected)


@pytest.mark.parametrize("given", [1, None])
@pytest.mark.parametrize(("lag", "transient"), [(0.05, 0), (0.4, 0), (1, 0), (0.5, 2), (0, 1.3)])
def test_the_height_of_the_folds_is_measured_and_reported(lag, transient, given):
    readings = mrt.ModuloDetector(SPACE, 1, hysteresis=lag, transient=transient)(PULSES).data
    result = mrt.unfold(readings, given, **BAND)
    assert result.reliable_up_to_constant, result.reason
    assert result.threshold == pytest.approx(1 - lag / 2, rel=1e-3)
    assert np.ptp(result.values - PULSES) < 0.01
    assert ("mid-fold" in result.reason) == (transient > 0)
    assert given is None or ("hysteresis" in result.reason) == (lag > 0)


def test_hysteresis_is_found_where_the_signal_folds_at_every_sample():
    signal = 20 * PULSES
    result = mrt.unfold(mrt.ModuloDetector(SPACE, 1, hysteresis=0.7)(signal).data, 1, **BAND)
    assert np.ptp(result.values - signal) < 1e-3


@pytest.mark.parametrize("faults", [{"hysteresis": 0.2}, {"transient": 2}])
def test_a_method_that_assumes_an_ideal_fold_is_doubted(faults):
    readings = mrt.ModuloDetector(SPACE, 1, **faults)(PULSES).data
    assert not mrt.unfold(readings, 1, method="differences", order=1).reliable_up_to_constant


@pytest.mark.parametrize("seed", [2, 19])
def test_scans_are_recovered(seed):
    exact, trusted, harm = hysteresis.judged(hysteresis.draw(seed))
    assert (exact, trusted) == (True, True)
    assert harm < 0.03


def test_the_sums_of_the_views_correct_a_height_that_sharp_edges_have_spoilt():
    assert hysteresis.judged(hysteresis.draw(287))[2] < 0.015


@pytest.mark.parametrize("seed", [251, 2048], ids=["missed in all views", "only two folds"])
def test_slow_folds_that_are_hard_to_see_are_right_or_doubted(seed):
    _, trusted, harm = hysteresis.judged(hysteresis.draw(seed))
    assert harm < 0.03 or not trusted


@pytest.mark.slow
def test_samples_in_mid_fold_do_not_pass_for_hysteresis_where_the_folds_are_dense():
    tone = 19 * np.sin(0.04 * np.arange(800))
    readings = mrt.ModuloDetector(odl.rn(800), 1, transient=1.2, bits=6)(tone).data
    assert mrt.unfold(readings, 1, spacing=1, bandwidth=0.05).threshold == 1


@pytest.mark.parametrize(("amplitude", "frequency"), [(3, 0.72), (2, 1.27)])
def test_the_regular_folds_of_a_fast_tone_do_not_pass_for_hysteresis(amplitude, frequency):
    for phase in (0.3, 2, 4):
        tone = amplitude * np.sin(frequency * np.arange(1000) + phase)
        result = mrt.unfold(mrt.fold(tone, 1), 1, spacing=1, bandwidth=1.1 * frequency)
        assert result.reliable_up_to_constant
        assert np.ptp(result.values - tone) < 1e-9


def test_photon_counts_with_hysteresis_are_recovered():
    geometry = mrt.parallel_geometry(24, spacing=0.005, right=220)
    counts = 9 * np.exp(-6 * mrt.phantoms.Gaussian(0.2).shifted((0.2, 0)).sinogram(geometry).data)
    readings = mrt.ModuloDetector(mrt.sinogram_space(geometry), 1, hysteresis=0.3)(counts)
    result = mrt.unfold(readings, 1, geometry=geometry, air=9)
    assert result.reliable
    assert np.abs(result.values - counts).max() < 0.01


def read(signal, **faults):
    return mrt.ModuloDetector(odl.rn(signal.shape), 1, **faults)(signal).data


BUMP = 6 * np.exp(-((TIME / 40) ** 2))
RAMP = 0.65 * (1 + np.tanh(TIME / 30))
SHORT = 2 * np.exp(-(np.linspace(-2.5, 2.5, 100) ** 2))
RARE = np.where(np.isin(np.arange(200), [0, 3])[:, None], BUMP, BUMP / 12)
HARD_TO_SEE = {
    "one low, slow fold": (BUMP / 5, {"hysteresis": 1, "transient": 2}, {}),
    "one slow fold": (RAMP, {"hysteresis": 0.25, "transient": 2}, {}),
    "dead before": (SHORT, {"hysteresis": 0.3, "transient": 1.2}, {"dead": np.arange(100) == 32}),
    "dead after": (SHORT, {"hysteresis": 0.3, "transient": 1.2}, {"dead": np.arange(100) == 34}),
    "few rows fold": (RARE, {"hysteresis": 0.3}, {}),
    "late folds": (
        np.r_[np.zeros(26000), BUMP],
        {"hysteresis": 0.3},
        {"method": "differences", "order": 1},
    ),
}


@pytest.mark.parametrize(("signal", "faults", "known"), HARD_TO_SEE.values(), ids=HARD_TO_SEE)
def test_faults_that_few_samples_show_are_undone_or_doubted(signal, faults, known):
    result = mrt.unfold(read(signal, **faults), 1, **known)
    error = np.linalg.norm(result.values - signal) / np.linalg.norm(signal)
    assert error < 0.05 or not result.reliable


def test_air_beyond_half_a_fold_keeps_its_level():
    result = mrt.unfold(read(BUMP + 0.7, hysteresis=0.8), 1, **BAND)
    assert result.reliable
    assert np.abs(result.values - BUMP - 0.7).max() < 0.01


def test_no_theorem_covers_folds_that_are_not_ideal():
    known = {"method": "differences", "bound": 8, **BAND}
    assert mrt.unfold(read(BUMP), 1, **known).proven
    assert not mrt.unfold(read(BUMP, hysteresis=0.3), 1, **known).proven


def test_a_small_sawtooth_is_not_taken_for_folds():
    signal = 0.3 * scipy.signal.sawtooth(2 * np.pi * np.arange(1000) / 30, 0.9)
    assert mrt.unfold(signal, 1, anchor=signal[0]).reliable


def test_readings_that_never_fold_show_no_hysteresis():
    assert "hysteresis" not in mrt.unfold(0.8 * np.sin(np.arange(1000) / 50), 1).reason


def test_slices_with_different_heights_are_reported():
    stack = np.array([[read(BUMP, hysteresis=lag)] for lag in (0, 0, 0.6)])
    assert "from 1.4 to 2," in mrt.unfold(stack, 1, **BAND).reason


def test_any_pair_of_faults_is_recovered_or_doubted():
    limits, recovered = KEPT | UNDONE, 0
    # The faults that stay in the values do not change how the signal folds.
    pairs = [pair for pair in itertools.combinations(limits, 2) if pair[1] in UNDONE]
    for seed, pair in enumerate(pairs):
        rng = np.random.default_rng(seed)
        faults = {name: limits[name] for name in pair}
        scaled = [name for name in pair if name not in ("bits", "gain")]
        faults |= {name: limits[name] * rng.uniform(0.5, 1) for name in scaled}
        signal = PULSES * rng.uniform(0.6, 1.5)
        readings = mrt.ModuloDetector(SPACE, 1, seed=seed, **faults)(signal).data
        kept = {name: size for name, size in faults.items() if name in KEPT}
        truth = mrt.ModuloDetector(SPACE, 1e3, seed=seed, **kept)(signal).data
        half = 1 + faults.get("threshold_error", 0) - faults.get("hysteresis", 0) / 2
        intact = np.abs(mrt.fold(readings - truth, half)) < 0.02  # No outlier, and not in mid-fold.
        result = mrt.unfold(readings, 1, **BAND)
        harm = np.linalg.norm((result.values - truth)[intact]) / np.linalg.norm(truth)
        assert harm < 0.05 or not result.reliable, (seed, faults)
        recovered += harm < 0.05 and result.reliable
    assert recovered > 0.8 * len(pairs)


def test_the_joint_reconstruction_takes_readings_with_a_large_hysteresis():
    geometry = mrt.parallel_geometry(12, spacing=0.01, right=110)
    ray = mrt.ray_transform(odl.uniform_discr([-1, -1], [1, 1], (16, 16)), geometry)
    truth = 8 * mrt.phantoms.Gaussian(0.2).shifted((0.2, 0)).sinogram(geometry).data
    dead = np.zeros(truth.shape, bool)
    dead[5, 60:160] = True  # So that the start is doubted, and the image revises it.
    unfolding = mrt.AutoUnfolding(ray.range, 1, bandwidth=40, dead=dead)
    image = mrt.reconstruction.TotalVariationReconstruction(ray, tolerance=0.1)
    result = mrt.reconstruction.JointReconstruction(image, unfolding, 1).solve(
        read(truth, hysteresis=1)
    )
    assert np.delete(np.abs(result.values - truth), 5, axis=0).max() < 0.02
    assert not result.reliable_rows[5]
