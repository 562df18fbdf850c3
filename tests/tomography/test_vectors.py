"""The vector kernels against scalar loops."""

import os
import platform
import re
import subprocess
import sys

import numba
import numpy as np
import odl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from odl.applications import tomo

from odl_mrt.tomography._kernels import lines as _lines
from odl_mrt.tomography._kernels.shadows import back_project
from odl_mrt.tomography._kernels.vectors import MARGIN, VECTOR_BYTES, padded_rows, ramp, store
from odl_mrt.tomography._projectors.cone import ConeProjector
from odl_mrt.tomography._projectors.fan import FanProjector, shadow_maps
from odl_mrt.tomography._projectors.general import GeneralProjector
from odl_mrt.tomography._projectors.joseph import joseph_projector
from tests.support import ROOT, seeded
from tests.tomography.scans import panel, turn

DTYPES = st.sampled_from(["float32", "float64"])
# Log-uniform, plus the steps at which the kernels switch from one loop to another.
STEPS = st.floats(-4, 4).map(np.exp) | st.sampled_from(
    [0.5, 2 / 3, 14 / 15, 1.0, 28 / 15, 2.0, 1e-30, 1e9]
)
SEEDS = st.integers(0, 2**16)


@numba.njit(error_model="numpy", boundscheck=True)
def along_rows(rows, start, step, values, resampled, spread, interpolated):
    _lines.add_resampled(rows[0], rows[1], (0.3, 0.9), start, step, resampled)
    _lines.add_spread(spread[0], spread[1], (0.3, 0.9), start, step, values)
    if step < 100:  # Forced beyond two, the windows may lie anywhere.
        first, windows = int(np.floor(start)), max(3, _lines.windows_for(1 + 16 * step, values))
        offsets = ramp(values) * step + (start - first)
        store(interpolated, 0, _lines.interpolate(rows[0], first, offsets, windows))


def random_rows(shape, dtype, seed):
    rows = padded_rows(shape, np.dtype(dtype))
    rows[..., : shape[-1]] = np.random.default_rng(seed).uniform(-1, 1, shape)
    return rows


def check_rows(dtype, size, count, step, middle, seed):
    rows, values = random_rows((2, size), dtype, seed), random_rows((count,), dtype, seed + 1)
    resampled, spread, vector = (padded_rows(s, rows.dtype) for s in [(count,), (2, size), (16,)])
    start = middle * size - (count // 2) * step
    along_rows(rows, start, step, values, resampled, spread, vector)

    def matrix(number):
        return np.maximum(1 - np.abs(start + step * np.arange(number)[:, None] - range(size)), 0)

    def assert_close(actual, expected, terms=1):
        rounding = (5e-6 if dtype == "float32" else 1e-12) * max(1, min(step, 100))
        assert np.abs(actual - expected).max() < rounding * terms**0.5

    assert_close(resampled[:count], matrix(count) @ ([0.3, 0.9] @ rows[:, :size]))
    assert_close(spread[:, :size], np.outer([0.3, 0.9], values[:count] @ matrix(count)), count)
    assert not resampled[-MARGIN:].any()
    assert not spread[:, -MARGIN:].any()
    if step < 100:
        lanes = VECTOR_BYTES // rows.itemsize
        assert_close(vector[:lanes], matrix(lanes) @ rows[0, :size])


@settings(seeded, max_examples=250)
@given(DTYPES, st.integers(1, 100), st.integers(1, 100), STEPS, st.floats(-1, 2), SEEDS)
def test_along_rows(dtype, size, count, step, middle, seed):
    check_rows(dtype, size, count, step, middle, seed)


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="these are x86's")
@pytest.mark.parametrize(("size", "features"), [(16, "+sse2"), (32, "+avx2,+fma")])
@pytest.mark.slow
def test_along_rows_with_shorter_vectors(size, features):
    if size >= VECTOR_BYTES:
        pytest.skip("this processor's own vectors are no longer")
    script = f"""
from tests.tomography.test_vectors import *
assert VECTOR_BYTES == {size}
for seed, step in enumerate(np.geomspace(0.03, 30, 200)):
    check_rows("float32", 1 + seed % 61, 1 + seed % 47, step, seed % 7 / 5, seed)
"""
    settings = {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": features}
    subprocess.run([sys.executable, "-c", script], check=True, cwd=ROOT, env=os.environ | settings)


def test_a_permutation_is_one_instruction():
    """If LLVM stopped seeing the pattern, the kernels would stay right and lose their speed."""
    if VECTOR_BYTES == 16:
        pytest.skip("this processor has no such instruction")
    check_rows("float32", 9, 9, 1.0, 0.5, 0)
    (signature,) = (s for s in along_rows.signatures if s[0].dtype == numba.float32)
    assembly = along_rows.inspect_asm(signature)
    # Two for each of the 1 + 2 + 1 windows of `add_resampled`, at least 2 + 3 + 3 for the taps of
    # `add_spread`, and two for `interpolate`.
    assert len(re.findall(r"vperm(?:[it]2)?(?:ps|d)\b", assembly)) >= 18


@settings(seeded, max_examples=60)
@given(DTYPES, st.tuples(st.integers(1, 70), st.integers(1, 70)), STEPS, st.floats(0, 0.99), SEEDS)
def test_shadows(dtype, shape, step, nearness, seed):
    rng, step = np.random.default_rng(seed), min(step, 100)
    rows, maps = random_rows((3, 150), dtype, seed), rng.uniform(-1, 1, (3, 2, 3))
    maps[:, 0, :2] *= nearness / np.multiply(shape, 2)
    maps[:, 0, 2], maps[:, 1] = 1, maps[:, 1] * [step, step, 100] + [0, 0, 75]
    depths, shadows = np.tensordot(maps, [*np.indices(shape), np.ones(shape)], 1).swapaxes(0, 1)
    expected = sum(
        np.interp(shadow / depth, np.arange(-1, 151), np.r_[0, row[:150], 0]) / depth**2
        for row, depth, shadow in zip(rows, depths, shadows, strict=True)
    )
    rounding = (1e-4 if dtype == "float32" else 1e-12) * max(1, step) / depths.min() ** 3
    assert np.abs(back_project(rows, maps, shape) - expected).max() < rounding


def assert_same_matrix(fast, space, geometry, seed):
    scalar, rng = GeneralProjector(space, geometry), np.random.default_rng(seed)
    for method, shape in (("forward", space.shape), ("transpose", geometry.partition.shape)):
        values = rng.uniform(0, 1, shape).astype(space.dtype)
        values.flags.writeable = False
        actual, expected = (getattr(projector, method)(values) for projector in (fast, scalar))
        tolerance = 3e-4 if space.dtype == np.float32 else 1e-9
        assert np.abs(actual - expected).max() <= tolerance * max(expected.max(), 0.1)
        assert actual.min() >= 0


@settings(seeded, max_examples=100)
@given(
    dtype=DTYPES,
    shape=st.tuples(st.integers(1, 70), st.integers(1, 70)),
    detector=st.tuples(st.floats(-4, 0), st.floats(0.01, 4), st.integers(1, 300)),
    source=st.sampled_from([None, 3.5, 9, 1e4]),
    tilt=st.sampled_from([0, 0.3]),
    seed=SEEDS,
)
def test_the_fan_is_the_general_projector(dtype, shape, detector, source, tilt, seed):
    space = odl.uniform_discr([-1, -0.8], [0.9, 1], shape, dtype=dtype)
    cells, axis = (turn(8, first=seed % 3), odl.uniform_partition(*detector)), (-1, tilt)
    if source is None:
        geometry = tomo.Parallel2dGeometry(*cells, det_axis_init=axis)
    else:
        geometry = tomo.FanBeamGeometry(*cells, source, 1, det_axis_init=axis)
    fast = FanProjector(space, shadow_maps(space, geometry), detector[2])
    assert_same_matrix(fast, space, geometry, seed)


@settings(seeded, max_examples=40)
@given(
    dtype=DTYPES,
    shapes=st.lists(st.integers(1, 40), min_size=5, max_size=5),
    curved=st.booleans(),
    axis=st.sampled_from([1, -1]),
    seed=SEEDS,
)
def test_the_cone_is_the_general_projector(dtype, shapes, curved, axis, seed):
    # Slices thick enough that no ray runs along z, where the two sample differently.
    height = max(shapes[2] / min(shapes[:2]), 1)
    space = odl.uniform_discr([-1, -1, -height], [1, 1, height], shapes[:3], dtype=dtype)
    half = 0.4 if curved else 2
    detector = panel(shapes[3:], (-half, -2), (half, 1.9))
    curvature = (5, None) if curved else None
    geometry = tomo.ConeBeamGeometry(turn(20, 500), detector, 3, 2, curvature, 0.4, (0, 0, axis))
    fast = joseph_projector(space, geometry)
    assert isinstance(fast, ConeProjector)
    assert_same_matrix(fast, space, geometry, seed)
