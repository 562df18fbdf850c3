"""Unfolding through the image, against closed-form sinograms. Values are in periods."""

import functools
import pickle

import numpy as np
import odl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from odl import uniform_partition as cells
from odl.applications import tomo
from scipy.ndimage import gaussian_filter1d

import odl_mrt as mrt
from benchmarks import reach, scanners, trials
from odl_mrt._execution.threads import thread_limit
from odl_mrt.phantoms import Ellipse, disc, ellipsoid
from odl_mrt.unfolding.image import stage
from odl_mrt.unfolding.image.steps import Projector
from tests.support import relative_error, seeded, square
from tests.unfolding.scans import noisy

BODY = (
    Ellipse((0.7, 0.5), 0.4).shifted((0.05, -0.03))
    - 0.7 * Ellipse((0.3, 0.15), 1.0).shifted((0.2, 0.1))
    + disc(0.12).shifted((-0.3, -0.15))
)
SOLID = (
    ellipsoid((0.7, 0.5, 0.6), 0.4).shifted((0.05, -0.03, 0))
    - 0.7 * ellipsoid((0.3, 0.15, 0.3), 1.0).shifted((0.2, 0.1, 0))
    + ellipsoid((0.12, 0.12, 0.2)).shifted((-0.3, -0.15, 0))
)
VIEWS, DETECTOR, TWO_ROWS = cells(0, np.pi, 36), cells(-1, 1, 64), cells(-0.1, 0.1, 2)
PARALLEL = tomo.Parallel2dGeometry(VIEWS, DETECTOR)
FAN = tomo.FanBeamGeometry(cells(0, 2 * np.pi, 45), cells(-2.1, 2.1, 64), 3, 3)
STACK = tomo.Parallel3dAxisGeometry(VIEWS, DETECTOR.append(TWO_ROWS))
CONE = tomo.ConeBeamGeometry(
    cells(0, 2 * np.pi, 31), cells([-2.1, -0.13], [2.1, 0.13], (48, 3)), 3, 3
)


def scan(peak, geometry=PARALLEL, phantom=BODY):
    """Return line integrals behind a detector's slight blur, with a peak of so many periods."""
    values = gaussian_filter1d(phantom.sinogram(geometry).data, 0.6, axis=1)
    return peak * values / np.abs(values).max()


def unfolded(values, geometry=PARALLEL, **known):
    known = {"geometry": geometry, "progress": False, **known}
    return mrt.unfold(mrt.fold(values, 0.5), 0.5, **known)


def is_exact(result, values):
    return np.allclose(result.values, values, rtol=0, atol=1e-4)


@functools.cache
def usual_result():
    return unfolded(scan(8))


@pytest.fixture
def projections(monkeypatch):
    """Return a list that gets the name of each projection and each adjoint."""
    calls = []

    def counted(method):
        return lambda *arguments: calls.append(method.__name__) or method(*arguments)

    for method in (Projector.forward, Projector.transpose):
        monkeypatch.setattr(Projector, method.__name__, counted(method))
    return calls


SCANS = {
    "parallel": (8, PARALLEL, BODY),
    "off-centre detector": (8, tomo.Parallel2dGeometry(VIEWS, cells(-1, 1.5, 80)), BODY),
    "translated": (
        8,
        tomo.Parallel2dGeometry(VIEWS, DETECTOR, translation=(3, -2)),
        BODY.shifted((3, -2)),
    ),
    "stack on a shifted detector": (
        8,
        tomo.Parallel3dAxisGeometry(
            VIEWS,
            STACK.det_partition,
            det_pos_init=(0.08, 1, 0),
            det_axes_init=[(1, 0, 0), (0, 0, 1)],
        ),
        SOLID,
    ),
    "fan": (8, FAN, BODY),
    "cone": (6, CONE, SOLID),
}


def assert_only_the_image_unfolds(values, geometry=PARALLEL, **known):
    live = ~np.broadcast_to(known.get("dead", False), values.shape)
    native, auto = (unfolded(values, geometry, method=name, **known) for name in ("native", "auto"))
    assert np.mean(np.abs(native.values - values) > 0.5) > 0.1
    assert not native.reliable
    assert np.allclose(auto.values[live], values[live])
    assert auto.reliable, auto.reason
    assert "image-guided" in auto.method
    assert "A fitted image confirms" in auto.reason
    return auto


@pytest.mark.parametrize("name", SCANS)
def test_auto_unfolds_a_sharp_object_that_native_loses(name):
    peak, geometry, phantom = SCANS[name]
    assert_only_the_image_unfolds(noisy(scan(peak, geometry, phantom), 0.005), geometry)


def test_auto_unfolds_photon_counts():
    assert_only_the_image_unfolds(8.5 * np.exp(-scan(1)), air=8.5)


def test_auto_unfolds_around_dead_readings():
    values = scan(9)
    dead = np.random.default_rng(0).random(values.shape) < 0.01
    dead[:, 30] = True
    result = assert_only_the_image_unfolds(values, dead=dead)
    assert np.median(np.abs(result.values - values)[dead]) < 0.05


def test_the_inverse_of_the_transform_turns_to_the_image():
    ray, values = mrt.ray_transform(square(48), PARALLEL), scan(8)
    image = mrt.ModuloRadonTransform(ray, 0.5).inverse(mrt.fold(values, 0.5))
    assert relative_error(image, mrt.FilteredBackProjection(ray)(values)) < 1e-10


def test_a_signed_object_needs_the_constraint_lifted():
    left, right = Ellipse((0.3, 0.45), -0.2), Ellipse((0.35, 0.5), 0.3)
    values = scan(6, phantom=right.shifted((0.35, 0)) - left.shifted((-0.4, 0.1)))
    result = unfolded(values, method="image-guided", nonnegative=False)
    assert (is_exact(result, values), result.reliable) == (True, True)
    assert not unfolded(values, method="image-guided").reliable


@settings(seeded, max_examples=4)
@given(radius=st.floats(0.3, 0.75), step=st.floats(0.6, 2.0))
def test_a_fold_that_a_centred_disc_loses_in_every_view_is_repaired_or_doubted(radius, step):
    values = scan(1, phantom=disc(radius))
    values = noisy(values * step / np.diff(values).max(), 0.005)
    result = unfolded(values)
    assert is_exact(result, values) or not result.reliable


def test_a_face_seen_edge_on_is_counted_right_or_doubted():
    trial = scanners.draw(165)  # A brick, to two of whose samples the image can bend.
    result = mrt.unfold(trial.readings, trial.threshold, progress=False, **trial.known)
    wrong = np.abs(result.values - trial.truth).max(axis=1) > trial.threshold
    assert not (wrong & result.reliable_rows).any()
    assert result.reliable_rows.mean() > 0.8


@pytest.mark.parametrize(("judge", "seed"), [(trials, 222), (scanners, 30305)])
def test_a_still_edge_that_ringing_or_stripes_mask_is_not_trusted_when_wrong(judge, seed):
    trial = judge.draw(seed)
    result = mrt.unfold(trial.readings, trial.threshold, progress=False, **trial.known)
    assert np.abs(result.values - trial.truth).max() < trial.threshold or not result.reliable


@pytest.mark.parametrize(("radius", "threshold"), [(0.6, 0.13), (0.5, 0.14), (0.5, 0.12)])
def test_a_small_disc_with_no_blur_is_not_trusted_a_fold_low(radius, threshold):
    geometry = mrt.parallel_geometry(40, spacing=0.03, right=36)
    values = disc(radius).sinogram(geometry).data / (2 * threshold)
    values = values + 0.015 * np.random.default_rng(0).standard_normal(values.shape)
    result = unfolded(values, geometry)
    assert is_exact(result, values) or not result.reliable


def test_the_image_does_not_clear_views_that_flicker_has_carried_over_a_fold():
    geometry, rng = mrt.parallel_geometry(40, spacing=0.03, right=36), np.random.default_rng(3)
    phantom = mrt.phantoms.Sobolev(2, 0.9) + 4 * mrt.phantoms.Gaussian(0.03).shifted((0.3, 0.1))
    counts = 7.14 * np.exp(-phantom.sinogram(geometry).data) * rng.normal(1, 0.03, (40, 1))
    counts += 0.015 * rng.standard_normal(counts.shape)
    result = unfolded(counts, geometry, air=7.14)
    assert is_exact(result, counts) or not result.reliable


@pytest.mark.parametrize(("name", "scanner", "seed"), [("pins", "fan", 11), ("disc", "counts", 0)])
def test_wrong_counts_that_many_views_share_are_doubted(name, scanner, seed):
    truth, known = reach.draw(name, scanner, seed)
    noise = 0.0025 * np.random.default_rng(0).standard_normal(truth.shape)
    result = mrt.unfold(mrt.fold(truth + noise, 0.05), 0.05, progress=False, **known)
    assert np.abs(result.values - truth).max() < 0.05 or not result.reliable


def test_a_wrong_geometry_is_doubted():
    result = unfolded(scan(8), tomo.Parallel2dGeometry(cells(0, 2 * np.pi, 36), DETECTOR))
    assert not result.reliable
    assert "image" in result.reason


def test_hopeless_readings_are_given_up_early(projections):
    result = unfolded(scan(100))
    assert not result.reliable
    assert "No image explains the readings" in result.reason
    assert 0 < projections.count("forward") <= 100


def test_a_search_beyond_the_reach_keeps_to_its_budget(projections):
    result = unfolded(scan(14), method="image-guided")
    assert not result.reliable
    assert 100 < projections.count("forward") <= 1000
    assert projections.count("transpose") <= 1000


def test_an_easy_scan_takes_no_projection(projections):
    assert unfolded(scan(4)).reliable
    assert projections == []


FEW_VIEWS = tomo.Parallel2dGeometry(cells(0, np.pi, 8), DETECTOR)
TILTED = tomo.Parallel3dAxisGeometry(
    cells(0, np.pi, 12), STACK.det_partition, det_axes_init=[(1, 0, 0.1), (-0.1, 0, 1)]
)


@pytest.mark.parametrize(
    ("geometry", "phantom", "is_given", "why"),
    [
        (PARALLEL, BODY, False, "the `geometry` was not given"),
        (FEW_VIEWS, BODY, True, "that takes 12 views"),
        (TILTED, SOLID, True, "not a parallel, fan or cone beam"),
    ],
)
def test_where_no_image_can_be_fitted_the_user_is_told(geometry, phantom, is_given, why):
    readings = mrt.sinogram_space(geometry).element(mrt.fold(scan(12, geometry, phantom), 0.5))
    known = {"geometry": geometry if is_given else None, "progress": False}
    result = mrt.unfold(readings, 0.5, **known)
    assert not result.reliable
    assert why in result.reason
    with pytest.raises(ValueError, match=f"cannot fit an image, as .*{why}"):
        mrt.unfold(readings, 0.5, method="image-guided", **known)
    with pytest.raises(ValueError, match=f"cannot fit an image, as .*{why}"):
        mrt.ImageGuidedUnfolding(readings.space, 0.5, **known)


def test_auto_leaves_a_large_cone_to_the_explicit_method(monkeypatch, projections):
    monkeypatch.setitem(stage._MOST_WORK, 3, 1000)
    result = unfolded(scan(6, CONE, SOLID), CONE)
    assert (result.reliable, projections) == (False, [])
    assert "for a scan this large; the method 'image-guided' fits one" in result.reason
    assert mrt.ImageGuidedUnfolding(mrt.sinogram_space(CONE), 0.5, geometry=CONE).nonnegative


def test_the_inputs_are_left_as_they_were():
    values = scan(4)
    arrays = {
        "readings": mrt.fold(values, 0.5),
        "prior": noisy(values, 0.05),
        "dead": values > 3.95,
    }
    copies = {name: array.copy() for name, array in arrays.items()}
    mrt.unfold(threshold=0.5, geometry=PARALLEL, method="image-guided", **arrays)
    assert all(np.array_equal(arrays[name], copies[name]) for name in arrays)


@pytest.mark.parametrize(("length", "period", "threads"), [(1e-4, 3e4, 1), (250, 1e-6, 3)])
def test_units_and_threads_change_nothing(length, period, threads):
    geometry = tomo.Parallel2dGeometry(VIEWS, cells(-length, length, 64))
    with thread_limit(threads):
        result = mrt.unfold(period * mrt.fold(scan(8), 0.5), period / 2, geometry=geometry)
    assert np.array_equal(result.fold_counts, usual_result().fold_counts)
    assert (result.reliable, result.reason) == (True, usual_result().reason)


@pytest.mark.parametrize("kind", [mrt.AutoUnfolding, mrt.ImageGuidedUnfolding])
def test_an_operator_keeps_its_fan_geometry_in_a_pickle(kind):
    values = scan(7, FAN)
    operator = pickle.loads(pickle.dumps(kind(mrt.sinogram_space(FAN), 0.5, geometry=FAN)))
    result = operator.solve(mrt.fold(values, 0.5))
    assert (is_exact(result, values), result.reliable) == (True, True)
    assert result.method == "image-guided"


def test_an_operator_refuses_the_geometry_of_another_space():
    with pytest.raises(ValueError, match="geometry"):
        mrt.ImageGuidedUnfolding(odl.uniform_discr([0, 0], [1, 1], (36, 64)), 1, geometry=PARALLEL)
