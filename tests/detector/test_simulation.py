import numpy as np
import odl
import pytest

import odl_mrt as mrt
from tests.support import relative_error, square

SPACE = odl.rn(200_000)
RAMP = np.linspace(0, 7.3, SPACE.size)


def error_of(**faults):
    return mrt.fold(mrt.ModuloDetector(SPACE, 1, **faults)(RAMP).data - RAMP, 1)


@pytest.mark.parametrize(
    ("faults", "deviation", "overshoots"),
    [
        ({"noise": 0.1}, 0.1, False),
        ({"readout_noise": 0.1}, 0.1, True),
        ({"uniform_noise": 0.3}, 0.3 / 3**0.5, False),
        ({"uniform_readout_noise": 0.3}, 0.3 / 3**0.5, True),
        ({"bits": 4}, 2 / 16 / 12**0.5, False),
        ({"outliers": 0.25}, (0.25 / 3) ** 0.5, False),
        ({"photons": 1e6}, np.sqrt(np.mean(np.exp(RAMP)) / 1e6), False),
    ],
    ids=str,
)
def test_each_fault_has_its_size(faults, deviation, overshoots):
    assert error_of(**faults).std() == pytest.approx(deviation, rel=0.02)
    assert (np.abs(mrt.ModuloDetector(SPACE, 1, **faults)(RAMP).data).max() > 1) == overshoots


def test_offset_threshold_error_and_late_folds():
    def read(**faults):
        return mrt.ModuloDetector(odl.rn(6), 1, **faults)([0, 1.1, 1.3, 0.9, 0.7, 5]).data

    assert read(offset=1) == pytest.approx([1, 0.1, 0.3, 1.9, 1.7, 0])
    assert read(threshold_error=0.2) == pytest.approx([0, 1.1, -1.1, 0.9, 0.7, 0.2])
    assert read(late_folds=0.2) == pytest.approx([0, 1.1, -0.7, -1.1, 0.7, -1])


def test_counts_have_the_mean_and_variance_of_amplified_photons():
    space, gain, dark = odl.rn((50_000, 3)), np.array([0.5, 1, 3]), np.array([10, 20, 30])
    photons = np.broadcast_to([400.0, 4.0, 100.0], space.shape)
    faults = {"poisson": True, "gain": gain, "dark": dark}
    counts = mrt.ClippingDetector(space, 0, 1e6, **faults)(photons).data
    assert counts.mean(axis=0) == pytest.approx([210, 24, 330], rel=0.002)
    assert counts.var(axis=0) == pytest.approx([100, 4, 900], rel=0.03)
    folding = mrt.ModuloDetector(space, 32, **faults)
    assert np.array_equal(folding(photons).data, (counts + 32) % 64 - 32)
    assert np.array_equal(folding.derivative(photons)(space.one()).data[0], gain)
    assert "poisson=True, gain=<[3] from 0.5 to 3>" in repr(folding)
    clipped = mrt.ClippingDetector(space, 0, 200, **faults)(photons).data
    assert np.array_equal(clipped, np.minimum(counts, 200))
    with pytest.raises(ValueError, match="expected numbers of photons"):
        folding(-photons)


def test_the_seed_decides_the_draws():
    assert np.array_equal(error_of(noise=0.1, seed=4), error_of(noise=0.1, seed=4))
    assert abs(np.corrcoef(error_of(noise=0.1, seed=4), error_of(noise=0.1, seed=5))[0, 1]) < 0.01


@pytest.mark.parametrize(
    "faults",
    [
        *({"noise": -1}, {"bits": 0}, {"outliers": 2}, {"photons": 0}, {"late_folds": -1}),
        *({"gain": -1}, {"gain": [1, 2]}, {"dark": np.nan}, {"poisson": True, "photons": 9}),
    ],
)
def test_bad_faults(faults):
    with pytest.raises(ValueError, match=next(iter(faults))):
        mrt.ModuloDetector(SPACE, 1, **faults)


def test_with_equal_bits_folding_beats_clipping_and_a_full_range():
    ray = mrt.ray_transform(square(96), mrt.parallel_geometry(100, 0.004, 330))
    projections = mrt.LowPass(ray.range, 100)(mrt.phantoms.shepp_logan().sinogram(ray.geometry))
    low, peak = float(projections.data.min()), float(projections.data.max())
    fbp = mrt.FilteredBackProjection(ray, 100)
    unfolding = mrt.AutoUnfolding(ray.range, peak / 20, bandwidth=100)
    modulo, clipped, full = (
        relative_error((fbp * chain)(projections), fbp(projections))
        for chain in (
            unfolding * mrt.ModuloDetector(ray.range, peak / 20, bits=6),
            mrt.ClippingDetector(ray.range, 0, peak / 10, bits=6),
            mrt.ClippingDetector(ray.range, low, peak, bits=6),
        )
    )
    assert modulo < full / 8 < clipped / 80
