"""The methods that papers compare against."""

import numpy as np
import pytest

import odl_mrt as mrt
from odl_mrt.unfolding.methods.b2r2 import _RIDGES, counts_from_the_ends

TIME = np.arange(-128, 128)


def pulses(seed, rate, compression):
    rng = np.random.default_rng(seed)
    signal = np.sinc(rate * (TIME[:, None] - rng.uniform(-40, 40, 5))) @ rng.standard_normal(5)
    return compression * signal / np.abs(signal).max()


def unfolded(method, signal, rate):
    return mrt.unfold(mrt.fold(signal, 1), 1, spacing=1, bandwidth=rate * np.pi, method=method)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("rate", "compression"), [(0.1, 3), (0.1, 6), (0.5, 10)])
def test_b2r2_is_exact_on_clean_pulses(seed, rate, compression):
    signal = pulses(seed, rate, compression)
    result = unfolded("b2r2", signal, rate)
    assert result.method == "b2r2"
    assert np.allclose(result.values, signal)


@pytest.mark.parametrize("noise", [0, 0.3])
def test_b2r2_agrees_with_projected_gradient_descent_even_where_both_fail(noise):
    signal = 6 * np.sinc(0.2 * TIME) + np.random.default_rng(0).normal(0, noise, len(TIME))
    readings, ridge, stretch = signal - np.rint(signal), 0.01, np.arange(108, 148)
    outside = np.pi / 256 * (np.arange(256) - 4) > 0.2 * np.pi
    cosines = np.cos(np.pi / 256 * np.outer(np.arange(256)[outside], np.arange(256) + 0.5))
    high_pass, counts = cosines.T @ cosines / 128, np.zeros(256)
    for left in (stretch[n : len(stretch) - n] for n in range(len(stretch) // 2)):
        for end in (-1, 0):
            fit, block = np.zeros(len(left)), high_pass[np.ix_(left, left)]
            pull = high_pass[left] @ (readings + counts)
            for _ in range(1000):
                fit -= pull + block @ fit + ridge * fit
            counts[left[end]], left = np.rint(fit[end]), np.delete(left, end)
    assert np.array_equal(
        next(counts_from_the_ends(readings[None], 0.2 * np.pi, stretch, (ridge,)))[0], counts
    )


@pytest.mark.parametrize("size", [100, 101])
@pytest.mark.parametrize("seed", range(3))
def test_fourier_prony_is_exact_on_a_polynomial_with_a_dozen_folds(seed, size):
    rng = np.random.default_rng(seed)
    shape = np.fft.irfft(np.append(0, rng.standard_normal((5, 2)) @ [1, 1j]), size)
    signals = (height * shape / np.abs(shape).max() for height in np.arange(1, 9, 0.01))
    signal = next(x for x in signals if np.count_nonzero(np.diff(np.rint(x / 2))) >= 12)
    assert np.ptp(unfolded("fourier-prony", signal, 10 / size).values - signal) < 1e-9


def test_fourier_prony_needs_no_more_samples_than_its_theorem():
    # A polynomial of degree P with M folds is determined by 2 (P + M + 1) samples.
    rng, exact = np.random.default_rng(0), []
    while len(exact) < 20:
        degree, size = rng.integers(2, 6), rng.integers(12, 40)
        signal = np.fft.irfft(np.append(0, rng.standard_normal((degree, 2)) @ [1, 1j]), size)
        signal *= rng.uniform(1.5, 5) / np.abs(signal).max()
        counts = np.rint(signal / 2)
        if 0 <= size - 2 * (degree + np.count_nonzero(counts - np.roll(counts, 1)) + 1) <= 3:
            result = unfolded("fourier-prony", signal, 2 * degree / size)
            exact.append(np.ptp(result.values - signal) < 1e-9)
    assert all(exact)


def test_b2r2_does_as_well_under_noise_as_if_it_were_told_where_the_folds_are():
    rng, told, found = np.random.default_rng(0), 0, 0
    for _ in range(12):
        signal = 8 * np.sinc(0.1 * TIME) ** 2 + rng.normal(0, 0.15, len(TIME))
        folded = np.flatnonzero(counts := np.rint(signal / 2))
        known = 0.2 * np.pi, np.arange(folded[0], folded[-1] + 1), _RIDGES
        fits = counts_from_the_ends((signal / 2 - counts)[None], *known)
        told += any(np.array_equal(fit[0], counts) for fit in fits)
        found += np.allclose(unfolded("b2r2", signal, 0.2).values, signal)
    assert found >= told >= 6


def test_omp_weights_the_spectrum_by_the_power_of_the_noise():
    # Weighted by the noise's amplitude, the pursuit recovers only four of these.
    signals = [pulses(seed, 0.3, 3) for seed in range(10)]
    assert sum(np.allclose(unfolded("omp", x, 0.3).values, x) for x in signals) >= 7


@pytest.mark.parametrize("method", ["b2r2", "fourier-prony"])
def test_what_a_baseline_cannot_take_is_refused(method):
    band, readings = {"spacing": 1, "bandwidth": 1, "method": method}, mrt.fold(np.arange(7000), 1)
    with pytest.raises(ValueError, match="needs the `bandwidth`"):
        mrt.unfold(readings[:50], 1, method=method)
    with pytest.raises(ValueError, match="cannot skip `dead`"):
        mrt.unfold(readings[:50], 1, dead=np.arange(50) == 3, **band)
    with pytest.raises(ValueError, match="too few samples"):
        mrt.unfold(readings[:4], 1, **band)
    with pytest.raises(ValueError, match="takes up to"):
        mrt.unfold(readings, 1, **band)
