"""Unfolding without a bandwidth, against closed forms and measured scans."""

from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat
from scipy.ndimage import gaussian_filter1d
from skimage.restoration import unwrap_phase

from odl_mrt._threads import thread_limit
from odl_mrt.unfolding.evidence._native import doubt_native
from odl_mrt.unfolding.methods._native.solver import unfold_native

DATA = Path(__file__).parents[3] / "shared" / "data"
# density, radius, centre
DISCS = [(1.0, 0.6, 0.2, 0.1), (-0.6, 0.25, 0.3, -0.1), (0.8, 0.12, -0.1, 0.3)]


def disc_sinogram(peak, discs=DISCS, *, shape=(120, 256), turn=np.pi, reach=1.0, blur=1.0):
    angles = np.arange(shape[0])[:, None] * turn / shape[0]
    offsets = np.linspace(-reach, reach, shape[1])
    values = np.zeros(shape)
    for density, radius, x, y in discs:
        distances = offsets - x * np.cos(angles) - y * np.sin(angles)
        values += density * np.sqrt(np.maximum(radius**2 - distances**2, 0))
    if blur:
        values = gaussian_filter1d(values, blur, axis=1)
    return peak * values / values.max()


def measured(name):
    file = DATA / {"walnut": "walnut_sinogram.png", "tooth": "tooth.h5"}.get(
        name, "htc2022_ta_full.mat"
    )
    if not file.exists():
        pytest.skip(f"the measured scan {file.name} is absent")
    if name == "walnut":
        values = np.array(pytest.importorskip("PIL.Image").open(file), float).T
    elif name == "tooth":
        with pytest.importorskip("h5py").File(file) as scan:
            data, dark, white = (
                scan["exchange"][key][:, 0].astype(float)
                for key in ("data", "data_dark", "data_white")
            )
        values = -np.log((data - dark.mean(0)) / (white.mean(0) - dark.mean(0)))
    else:
        values = loadmat(file, simplify_cells=True)["CtDataFull"]["sinogram"][:720].astype(float)
    values = values - np.median(values[:, :5])
    return values / values.max()


def fold(values):
    return values - np.floor(values + 0.5)


def unfolded(truth, **options):
    return fold(truth) + unfold_native(fold(truth), **options)


def by_skimage(truth):
    return unwrap_phase(2 * np.pi * fold(truth), rng=0) / (2 * np.pi)


def by_numpy(truth):
    return np.unwrap(fold(truth), period=1)


def wrong_share(values, truth):
    return np.mean(np.abs(values - truth) > 0.5)


def wrong_share_at_best_constant(values, truth):
    return 1 - np.unique(np.rint(values - truth), return_counts=True)[1].max() / truth.size


def trusted(values, **options):
    doubted, reason = doubt_native(values, **options)
    assert doubted.shape == (len(values),)
    assert doubted.any() == bool(reason)
    return not reason


@pytest.mark.parametrize(
    ("name", "compression"),
    [("walnut", 4), ("walnut", 6), ("tooth", 6), ("htc", 10), ("htc", 20)],
)
def test_measured_scans(name, compression):
    truth = compression * measured(name)
    values = unfolded(truth)
    assert wrong_share(values, truth) <= 1e-3
    assert trusted(values, cross_check=False)


def test_hopeless_scan_is_doubted():
    assert not trusted(unfolded(100 * measured("walnut")), cross_check=False)


@pytest.mark.parametrize("noise", [0, 0.05])
@pytest.mark.parametrize("sign", [1, -1])
def test_edges_steeper_than_the_threshold(noise, sign):
    truth = sign * disc_sinogram(9) + noise * np.random.default_rng(0).standard_normal((120, 256))
    assert wrong_share_at_best_constant(by_skimage(truth), truth) > 0.1
    values = unfolded(truth)
    assert wrong_share(values, truth) <= 1e-3
    assert trusted(values)


@pytest.mark.parametrize("num_angles", [1, 2, 3, 8])
def test_few_angles(num_angles):
    truth = disc_sinogram(10, shape=(num_angles, 256), blur=2)
    assert np.abs(np.diff(truth)).max() > 0.5
    assert wrong_share(unfolded(truth), truth) == 0
    assert trusted(truth)


def test_full_turn():
    truth = disc_sinogram(9, turn=2 * np.pi, shape=(200, 256))
    assert wrong_share(unfolded(truth, periodic=True), truth) == 0
    assert trusted(truth, periodic=True)


def test_object_that_fills_the_detector():
    truth = disc_sinogram(12, reach=0.3)
    assert wrong_share_at_best_constant(unfolded(truth), truth) == 0
    assert trusted(truth)


def test_end_that_only_looks_like_air():
    truth = np.tile(3 * np.clip(np.linspace(-1, 2, 200), 0, 1), (30, 1))
    assert wrong_share(unfolded(truth), truth) == 0


def test_readings_may_overshoot():
    truth = disc_sinogram(6)
    readings = fold(truth) + (fold(truth) < -0.45)
    np.testing.assert_allclose(readings + unfold_native(readings), truth, atol=1e-12)


@pytest.mark.parametrize(
    "where", [np.s_[:, 100], np.s_[:, 120:123], np.s_[:, :2], np.s_[50], np.s_[0], np.s_[::7, ::9]]
)
def test_dead_samples_are_ignored(where):
    truth = disc_sinogram(7)
    dead = np.zeros(truth.shape, bool)
    dead[where] = True
    readings = np.where(dead, np.random.default_rng(0).uniform(-50, 50, dead.shape), fold(truth))
    values = readings + unfold_native(readings, dead=dead)
    assert wrong_share(values[~dead], truth[~dead]) == 0
    assert np.abs(values - truth)[dead].max() < 1
    assert trusted(np.where(dead, 1e300, values), dead=dead)


def test_fold_hidden_in_a_dead_band_is_doubted():
    values = disc_sinogram(3)
    dead = np.zeros(values.shape, bool)
    dead[:, 120:130] = True
    values[:, 125:] += 1
    assert not trusted(values, dead=dead, cross_check=False)


def test_nothing_alive():
    readings, dead = np.zeros((3, 20)), np.ones((3, 20), bool)
    assert not unfold_native(readings, dead=dead).any()
    assert not trusted(readings, dead=dead)


@pytest.mark.parametrize("shape", [(1, 1), (1, 2), (2, 1), (2, 2), (3, 3), (40, 1)])
def test_tiny_arrays(shape):
    readings = np.full(shape, 0.2)
    counts = unfold_native(readings, periodic=True)
    np.testing.assert_array_equal(counts, np.zeros(shape, np.int64), strict=True)
    assert trusted(readings)


def test_result_does_not_depend_on_threads():
    readings = fold(disc_sinogram(12, shape=(180, 400), blur=0))
    readings.flags.writeable = False
    with thread_limit(1):
        serial = unfold_native(readings)
    with thread_limit(3):
        np.testing.assert_array_equal(unfold_native(readings), serial)


def test_doubt_names_the_wrong_angles_and_their_neighbours():
    values = disc_sinogram(4) + 17
    assert trusted(values)
    values[40:44, 80:] += 1
    np.testing.assert_array_equal(np.flatnonzero(doubt_native(values)[0]), np.arange(38, 46))


def test_smooth_but_wrong_result_is_caught_by_the_cross_check():
    values = disc_sinogram(4) + np.arange(256)
    assert "other fold counts" in doubt_native(values)[1]


def test_fold_missed_at_a_sharp_edge_is_doubted():
    truth = disc_sinogram(7, [(1, 0.3, 0.25, 0.1)], blur=0, shape=(110, 200))
    assert not trusted(truth - (truth > 0), cross_check=False)


def test_sums_that_shrink_with_the_width_are_doubted():
    angles = np.arange(60)[:, None] * np.pi / 60
    radii = np.hypot(0.8 * np.cos(angles), 0.5 * np.sin(angles))
    chords = np.sqrt(np.maximum(radii**2 - np.linspace(-1, 1, 200) ** 2, 0)) / radii**2
    ellipse = gaussian_filter1d(2 * chords, 4, axis=1)
    assert trusted(ellipse)
    too_low = ellipse - gaussian_filter1d(1.0 * (chords > 0), 4, axis=1)
    assert "sum" in doubt_native(too_low)[1]


def test_pure_noise_is_doubted():
    assert not trusted(unfolded(np.random.default_rng(0).uniform(0, 1, (60, 100))))


@pytest.mark.parametrize("method", [unfolded, by_skimage, by_numpy])
def test_verdict_on_cases_that_straddle_the_limit(method):
    rng = np.random.default_rng(1)
    right, wrong = [], []
    for _ in range(60):
        discs = rng.uniform((0.2, 0.1, -0.3, -0.3), (1, 0.5, 0.3, 0.3), (4, 4))
        peak = np.exp(rng.uniform(0, np.log(25)))
        truth = disc_sinogram(peak, discs, shape=(40, 100), blur=rng.choice([0, 1]))
        truth += rng.choice([0, 0.03, 0.06, 0.3]) * rng.standard_normal(truth.shape)
        values = method(truth)
        share = wrong_share_at_best_constant(values, truth)
        if share > 1e-2:
            wrong.append(trusted(values))
        elif share <= 1e-3:
            right.append(trusted(values))
    assert min(len(right), len(wrong)) >= 10
    assert not any(wrong)
    assert np.mean(right) >= 0.95
