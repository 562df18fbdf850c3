"""The consistency check, on discs and balls whose projections have closed forms."""

import tracemalloc

import numpy as np
import odl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from odl.applications import tomo

from benchmarks import _measured_scans, false_alarms
from benchmarks._projections import line_integrals
from benchmarks._scanner import scan_geometry
from benchmarks.false_alarms import draw
from benchmarks.scans import alarms
from odl_mrt.geometry import cells_around, measured_lines
from odl_mrt.io import Scan
from odl_mrt.preprocessing import find_centre
from odl_mrt.preprocessing.consistency import diagnose, inconsistency
from tests.support import measured_file, seeded

# So few pixels keep the fits small. A disc is its centre, radius and density.
PIXELS, MIDDLE = 40, 19.5
DISCS = [(1, 0, 14, 0.03), (6, 4, 4, 0.1), (-7, -3, 3, 0.12), (-2, 8, 2.5, -0.03)]
HALF, FULL = np.arange(0, 180, 6.0), np.arange(0, 360, 12.0)


def scanner(degrees, centre=MIDDLE, distance=None, **options):
    angles = cells_around("angles", np.radians(degrees))
    pixels = cells_around("pixels", np.arange(PIXELS) - centre)
    if distance is None:
        return tomo.Parallel2dGeometry(angles, pixels, **options)
    return tomo.FanBeamGeometry(angles, pixels, distance, 0, **options)


def sinogram(geometry, scale=1.0):
    theta, t = measured_lines(geometry)
    miss = [t / scale - x * np.cos(theta) - y * np.sin(theta) for x, y, _, _ in DISCS]
    return sum(integral(*disc[2:], m**2) for disc, m in zip(DISCS, miss, strict=True))


def integral(radius, density, squared_miss):
    """Integrate a density that falls as a parabola to the rim, so that few pixels sample it."""
    return 4 / 3 * density * radius * np.maximum(1 - squared_miss / radius**2, 0) ** 1.5


def volume_scanner(heights, distance=None):
    angles = cells_around("angles", np.radians(FULL))
    panel = cells_around("u", np.arange(PIXELS) - MIDDLE).append(cells_around("v", heights))
    if distance is None:
        return tomo.Parallel3dAxisGeometry(angles, panel)
    return tomo.ConeBeamGeometry(angles, panel, distance, 0)


def cone_of_balls(heights, distance):
    turn, u, v = np.meshgrid(np.radians(FULL), np.arange(PIXELS) - MIDDLE, heights, indexing="ij")
    total = 0
    for z, (x, y, radius, density) in zip((0, 2, -1, 1), DISCS, strict=True):
        side, deep = x * np.cos(turn) + y * np.sin(turn), y * np.cos(turn) - x * np.sin(turn)
        along = (side * u + (deep + distance) * distance + z * v) ** 2 / (u**2 + distance**2 + v**2)
        miss = side**2 + (deep + distance) ** 2 + z**2 - along
        total = total + integral(radius, density, miss)
    return total


SOUND = {
    "half turn": (scanner(HALF), 1),
    "fan": (scanner(FULL, 21.3, 60), 1),
    "short arc": (scanner(HALF / 3), 1),
    "few views": (scanner(HALF[::3]), 1),
    "uneven": (scanner(np.sort(np.arange(40) * 111.246 % 180)), 1),
    "truncated": (scanner(FULL), 2.2),
    "half acquisition": (scanner(FULL, 29), 1.8),
    "turned and moved": (scanner(FULL, 18, 60, src_to_det_init=(1, 1), translation=(2, -1)), 1),
    "mirrored detector": (scanner(FULL, 18, 60, det_axis_init=(-1, 0)), 1),
}


@pytest.mark.parametrize("name", SOUND)
def test_a_sound_scan_is_borne_out(name):
    geometry, scale = SOUND[name]
    values = sinogram(geometry, scale)
    assert inconsistency(values, geometry) < 0.03
    assert diagnose(values, geometry) is None


@pytest.mark.parametrize(
    ("true", "claimed", "mistake", "value", "words"),
    [
        (scanner(HALF, 21.2), scanner(HALF), "centre", 21.2, "pixel 21.2, not 19.5"),
        (scanner(FULL), scanner(HALF, 17), "span", 348, "then at pixel 19.5"),
        (scanner(HALF), scanner(FULL), "span", 174, "not 348.0"),
        (scanner(HALF), scanner(np.radians(HALF)), "span", 174, "not 3.0"),
        (scanner(FULL, distance=50), scanner(FULL), "fan", 50, "not parallel"),
        (scanner(FULL, distance=40), scanner(FULL, distance=200), "fan", 40, "not 200"),
        (scanner(FULL), scanner(FULL, distance=50), "fan", np.inf, "be parallel"),
    ],
)
def test_a_mistake_is_named_with_the_value_that_fits(true, claimed, mistake, value, words):
    found = diagnose(sinogram(true), claimed)
    assert (found.mistake, found.value) == (mistake, pytest.approx(value, rel=0.03))
    assert words in found.message


def test_the_wrong_direction_shows_in_a_fan_but_not_in_parallel_beam():
    fan, parallel = scanner(FULL, distance=60), scanner(FULL)
    assert diagnose(sinogram(fan)[::-1], fan).mistake == "direction"
    assert diagnose(sinogram(parallel)[::-1], parallel) is None


def test_a_harmless_error_shows_in_the_share_but_raises_no_alarm():
    values, claimed = sinogram(scanner(FULL)), scanner(FULL, MIDDLE + 0.3)
    assert inconsistency(values, claimed) > 3 * inconsistency(values, scanner(FULL))
    assert diagnose(values, claimed) is None


def test_shuffled_views_are_explained_by_nothing():
    values = np.random.default_rng(0).permutation(sinogram(scanner(HALF)))
    found = diagnose(values, scanner(HALF))
    assert (found.mistake, found.value) == ("unknown", None)


def test_a_share_that_is_known_is_measured():
    # In a full turn, exactly the part that differs between opposite rays has no image.
    geometry, u = scanner(FULL), np.arange(PIXELS) - MIDDLE
    even, odd = np.exp(-(u**2) / 32), 0.05 * u * np.exp(-(u**2) / 32)
    k = np.linspace(0, 3, 1000)
    spectrum = k**2 * np.exp(-(16 + 2**2) * k**2)  # Of the slopes, after a blur of 2 pixels.
    ratio = 0.05**2 * 16**2 * np.sum(k**2 * spectrum) / np.sum(spectrum)
    share = inconsistency(np.tile(even + odd, (len(FULL), 1)), geometry)
    assert share == pytest.approx(np.sqrt(ratio / (1 + ratio)), rel=0.02)


@settings(seeded, max_examples=5)
@given(st.floats(-8, 8), st.floats(0.5, 3))
def test_the_share_does_not_depend_on_units(exponent, shift):
    values, geometry = sinogram(scanner(FULL)), scanner(FULL, MIDDLE + shift, 70)
    nodes, unit = np.arange(PIXELS) - MIDDLE - shift, 10**exponent
    rescaled = scan_geometry(np.radians(FULL), unit * nodes / 1e3, (unit * 0.02, unit * 0.05))
    assert inconsistency(values * unit, rescaled) == pytest.approx(
        inconsistency(values, geometry), rel=1e-3
    )


def test_dead_readings_are_left_out_and_inputs_kept():
    geometry = scanner(FULL)
    values = sinogram(geometry)
    dead = np.random.default_rng(0).random(values.shape) < 0.02
    dead[5:9], dead[20:, 12:18] = True, True
    values[dead] = 9.0
    values.flags.writeable = dead.flags.writeable = False
    assert inconsistency(values, geometry, dead=dead) < 0.03 < 0.2 < inconsistency(values, geometry)
    holes = np.where(dead, np.nan, values)
    assert diagnose(holes, scanner(FULL, 22), dead=dead).value == pytest.approx(MIDDLE, abs=0.1)


def test_a_tilted_axis_is_named_from_the_rows_that_see_the_object():
    heights = np.arange(41) - 20.0
    rows = [sinogram(scanner(FULL, MIDDLE + 0.1 * v)) * (abs(v) < 16) for v in heights]
    found = diagnose(np.stack(rows, axis=-1), volume_scanner(heights))
    assert (found.mistake, found.value) == ("tilt", pytest.approx(np.degrees(0.1), rel=0.05))


def test_a_cone_is_judged_near_the_plane_of_its_source():
    heights = np.arange(-4.0, 14)
    values, geometry = cone_of_balls(heights, 50), volume_scanner(heights, 50)
    assert diagnose(values, geometry) is None
    assert diagnose(values[::-1], geometry).mistake == "direction"
    assert diagnose(values[..., 10:], volume_scanner(heights[10:], 50)) is None
    with pytest.raises(ValueError, match="within 3 degrees"):
        inconsistency(values[..., 10:], volume_scanner(heights[10:], 50))


def test_only_a_few_rows_are_read():
    plane, count = sinogram(scanner(FULL)), 10**5
    values = np.broadcast_to(plane[..., None], (*plane.shape, count))
    geometry = volume_scanner(np.arange(float(count)))
    tracemalloc.start()
    share, peak = inconsistency(values, geometry), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < values.nbytes / 16
    assert share == pytest.approx(inconsistency(plane, scanner(FULL)))


def test_data_that_show_too_little_raise_no_alarm():
    few = scanner(HALF[::8])
    for values, geometry in [(np.zeros((30, PIXELS)), scanner(HALF)), (sinogram(few), few)]:
        assert diagnose(values, geometry) is None
        with pytest.raises(ValueError, match="too little"):
            inconsistency(values, geometry)


ONES, PANEL = np.ones((30, PIXELS)), volume_scanner([0, 1.0]).det_partition
ANGLES = scanner(FULL).motion_partition


@pytest.mark.parametrize(
    ("values", "geometry", "dead", "error", "words"),
    [
        (ONES[1:], scanner(FULL), None, ValueError, "has shape"),
        (ONES * np.nan, scanner(FULL), None, ValueError, "finite"),
        (ONES * 1j, scanner(FULL), None, TypeError, "real numbers"),
        (ONES, scanner(FULL), ONES, ValueError, "booleans"),
        (ONES, odl.rn(3), None, TypeError, "about one axis"),
        (ONES, scanner(FULL, distance=60, det_curvature_radius=60), None, ValueError, "flat"),
        (ONES, tomo.ConeBeamGeometry(ANGLES, PANEL, 60, 0, pitch=3), None, ValueError, "circular"),
    ],
)
def test_bad_input_is_refused(values, geometry, dead, error, words):
    for check in (inconsistency, diagnose):
        with pytest.raises(error, match=words):
            check(values, geometry, dead=dead)


def test_a_shift_function_is_the_same_as_a_shifted_detector():
    shifted, values = scanner(FULL, 21.5, 60), sinogram(scanner(FULL, 21.5, 60))
    by_function = scanner(FULL, MIDDLE, 60, det_shift_func=lambda angle: np.array([[0.0, 2.0]]))
    assert np.allclose(sinogram(by_function), values)
    assert Scan(values, by_function).centre == pytest.approx(21.5)
    assert inconsistency(values, by_function) == pytest.approx(inconsistency(values, shifted), 1e-3)


def test_an_end_is_cut_off_even_in_views_where_it_sees_air():
    wires = [(1.0, 0.05, 0.05, 0.9 * np.cos(k), 0.5 * np.sin(3 * k), 0) for k in range(4)]
    geometry = scanner(FULL, 10)
    theta, t = measured_lines(geometry)
    values = np.mean(
        [line_integrals(np.array(wires), theta, (t + d) / 28) for d in (-0.3, 0, 0.3)], 0
    )
    assert inconsistency(values, geometry) < 0.05


@pytest.mark.parametrize(
    ("seed", "trait"), [(61, "stripes"), (4151, "stripes"), (2103, "hardened")]
)
def test_a_fault_of_the_beam_or_detector_is_not_taken_for_another_geometry(seed, trait):
    values, setup, label = false_alarms.draw(seed)
    assert trait in label
    assert diagnose(values, setup.geometry()) is None


def test_the_tooth_is_borne_out_and_shows_a_centre_three_pixels_off():
    measured_file("tooth.h5")
    scan = _measured_scans.read_scan("tooth")
    assert diagnose(scan.values, scan.geometry()) is None
    step = scan.nodes[1] - scan.nodes[0]
    found = diagnose(scan.values, scan_geometry(scan.angles, scan.nodes - 3 * step))
    assert (found.mistake, found.value) == ("centre", pytest.approx(295.5, abs=0.5))


@pytest.mark.parametrize(
    ("stretch", "distance", "mistake", "value"), [(1.05, None, "span", 185.9), (1, 200, "fan", 200)]
)
def test_a_half_turn_shows_a_mistake_that_it_nearly_hides(stretch, distance, mistake, value):
    angles, nodes = np.radians(np.arange(0, 180, 3.0)), np.arange(128) - 63.5
    theta, t = measured_lines(scan_geometry(stretch * angles, nodes, distance and (distance, 0)))
    discs = [(0, 0, 50, 1), (18, 8, 12, 1), (-20, -14, 8, -0.6), (-8, 28, 5, 2)]
    values = sum(
        density * np.sqrt(np.maximum(r**2 - (t - x * np.cos(theta) - y * np.sin(theta)) ** 2, 0))
        for x, y, r, density in discs
    )
    centre = find_centre(values, scan_geometry(angles, nodes))
    found = diagnose(values, scan_geometry(angles, np.arange(128) - centre))
    assert (found.mistake, found.value) == (mistake, pytest.approx(value, rel=0.02))


@pytest.mark.parametrize(
    "seed", [880000, 880279, 880099], ids=["noise alone", "short arc", "plate seen edge-on"]
)
def test_what_a_sound_scan_leaves_unexplained_draws_no_warning(seed):
    assert alarms(*draw(seed)[:2]) == []
