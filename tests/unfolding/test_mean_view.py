"""What the mean of many views shows, and what it must not excuse. The period is 1."""

import numpy as np
import pytest
from scipy.special import j1

import odl_mrt as mrt
from odl_mrt.unfolding.models.rows import RowModel
from odl_mrt.unfolding.models.spectrum import Spectrum
from tests.unfolding.scans import disc_sinogram, geometry_for, judged, noisy


@pytest.mark.parametrize("rate", [0.2, 0.5, 0.85])
@pytest.mark.parametrize("deviation", [1e-4, 0.05])
def test_the_noise_is_measured_beside_a_far_louder_band(rate, deviation):
    places = np.arange(-60, 61)
    heights = np.random.default_rng(0).normal(0, 20, (30, len(places)))
    rows = heights @ np.sinc(rate * np.arange(-200, 201) - places[:, None])
    model = RowModel(Spectrum(rate * np.pi), rows.shape[1])
    assert model.noise_in(noisy(rows, deviation)) == pytest.approx(deviation, rel=0.1)


def low_passed_disc(peak, rate, views=120):
    """Return a centred disc of 14 Nyquist intervals, from its spectrum J1(ω) / ω."""
    omega = (np.arange(2000) + 0.5) / 2000 * rate * np.pi
    view = j1(7 * omega / rate) / omega @ np.cos(np.outer(omega, np.arange(-80, 81)))
    return np.tile(peak * view / view.max(), (views, 1))


@pytest.mark.parametrize("seed", range(3))
def test_views_that_are_each_too_noisy_settle_their_counts_together(seed):
    values, bandwidth = noisy(low_passed_disc(3, 0.7), 0.03, seed), 0.7 * np.pi
    assert not judged(values[:1], geometry=None, spacing=1.0, bandwidth=bandwidth).reliable
    assert judged(values, bandwidth=bandwidth).reliable


@pytest.mark.parametrize("bump", [[1, 2, 1], [1, 3, 3, 1], [-1, -4, -6, -4, -1]])
def test_a_bump_that_hides_in_the_noise_of_each_view_shows_in_their_mean(bump):
    values = noisy(low_passed_disc(3, 0.7), 0.03)
    values[:, 78 : 78 + len(bump)] += bump
    assert not judged(values, bandwidth=0.7 * np.pi).reliable_rows.any()


SHELL = [(1, 0.7, 0.06, 0), (-0.9, 0.62, 0.06, 0)]


def test_a_thin_shell_is_confirmed_by_its_slow_passage_from_pixel_to_pixel():
    truth = noisy(disc_sinogram(3, SHELL, shape=(120, 200), blur=0.7), 0.04)
    assert judged(truth).reliable


def test_a_period_that_is_missed_along_a_moving_edge_is_not_averaged_away():
    truth = noisy(disc_sinogram(3, SHELL, shape=(120, 200), blur=0.7), 0.04)
    assert not judged(truth - (truth > 1)).reliable


@pytest.mark.parametrize("seed", range(4))
def test_a_noisy_disc_whose_edge_rises_by_whole_periods_is_right_or_doubted(seed):
    fine = disc_sinogram(11.8, [(1, 0.7613, 0, 0)], shape=(24, 512), reach=1 - 1 / 512, blur=1.39)
    truth = noisy(fine.reshape(24, 128, 4).mean(axis=-1), 0.05, seed)
    result = mrt.unfold(mrt.fold(truth, 0.5), 0.5, geometry=geometry_for(truth))
    assert not result.reliable or np.allclose(result.values, truth)
