"""Unfolding near an estimate that the user gives. Values are in periods."""

import numpy as np
import pytest

import odl_mrt as mrt
from odl_mrt.phantoms import disc
from tests.unfolding.scans import noisy
from tests.unfolding.test_image_guided import (
    BODY,
    PARALLEL,
    SOLID,
    STACK,
    is_exact,
    scan,
    unfolded,
)

SPACE = mrt.sinogram_space(PARALLEL)


def earlier(values):
    return noisy(values, 0.05, seed=1)


@pytest.mark.parametrize("method", ["auto", "native", "differences"])
def test_an_earlier_scan_unfolds_far_beyond_the_usual_reach(method):
    values = noisy(scan(100), 0.05)
    result = unfolded(values, prior=earlier(scan(100)), method=method)
    assert (is_exact(result, values), result.method) == (True, "prior")


def test_an_image_can_bear_out_what_the_prior_gave():
    values = scan(12)
    result = unfolded(values, prior=earlier(values), method="native")
    assert (is_exact(result, values), result.reliable) == (True, True)


def test_a_noisy_prior_unfolds_a_signal_that_is_smoother_but_for_its_edges():
    signal = 30 * np.sqrt(np.maximum(0.5 - np.linspace(-1, 1, 200) ** 2, 0))
    assert not is_exact(unfolded(signal, None, method="native"), signal)
    assert is_exact(unfolded(signal, None, method="native", prior=earlier(signal)), signal)


def test_a_prior_exposes_a_fold_that_one_signal_hides():
    signal = 20 * np.sqrt(np.maximum(0.5 - np.linspace(-1, 1, 120) ** 2, 0))
    result = unfolded(signal, None, method="native", prior=earlier(signal))
    assert is_exact(result, signal) or not result.reliable


def test_a_prior_unfolds_a_stack():
    values = scan(100, STACK, SOLID)
    assert is_exact(unfolded(values, STACK, prior=earlier(values), method="native"), values)


def test_a_prior_unfolds_photon_counts():
    counts = 100 * np.exp(-scan(2))
    assert is_exact(unfolded(counts, prior=earlier(counts), air=100, method="native"), counts)


def test_an_operator_takes_an_element_in_the_users_units_and_keeps_a_copy():
    values = 0.02 * scan(100)
    prior = SPACE.element(0.02 * earlier(scan(100)))
    operator = mrt.NativeUnfolding(SPACE, 0.01, prior=prior)
    prior.data[:] = 0
    assert is_exact(operator.solve(mrt.fold(values, 0.01)), values)


@pytest.mark.parametrize(
    "prior",
    [scan(9, phantom=disc(0.5)), scan(4, phantom=BODY.shifted((0.02, 0))), noisy(scan(4), 0.14)],
    ids=["another object", "shifted", "noisy"],
)
def test_a_poor_prior_changes_nothing_where_none_is_needed(prior):
    result = unfolded(scan(4), prior=prior)
    assert (is_exact(result, scan(4)), result.reliable, result.method) == (True, True, "native")


def test_a_useless_prior_is_named_in_the_reason():
    result = unfolded(scan(10)[0], None, prior=noisy(np.zeros(64), 3), method="native")
    assert not result.reliable
    assert "The `prior` was not used" in result.reason


def with_a_patch(values):
    values = values.copy()
    values[10:20, 25:35] += 1
    return values


def test_a_dispute_between_the_prior_and_a_sound_result_stands_with_an_image_too():
    values = scan(4)
    readings, prior = SPACE.element(mrt.fold(values, 0.5)), with_a_patch(values)
    disputed, imaged = (
        mrt.unfold(readings, 0.5, prior=prior, geometry=g) for g in (None, PARALLEL)
    )
    assert np.array_equal(np.flatnonzero(~disputed.reliable_rows), range(10, 20))
    assert "the `prior` fits the readings with other fold counts" in disputed.reason
    assert (is_exact(disputed, values), is_exact(imaged, values)) == (True, True)
    assert np.array_equal(imaged.reliable_rows, disputed.reliable_rows)


WRONG_PRIORS = {
    "shifted": lambda values: scan(10, phantom=BODY.shifted((0.03, 0))),
    "rotated": lambda values: scan(10, phantom=BODY.rotated(0.1)),
    "scaled": lambda values: 1.15 * values,
    "a period off in a patch": with_a_patch,
    "a period off in a disc": lambda values: values + (disc(0.3).sinogram(PARALLEL).data > 0),
    "a period off inside the outline": lambda values: values - (values > 1),
}


@pytest.mark.parametrize("name", WRONG_PRIORS)
@pytest.mark.slow
def test_a_wrong_prior_gives_no_wrong_result_that_is_trusted(name):
    values = scan(10)
    result = unfolded(values, prior=WRONG_PRIORS[name](values), method="native")
    assert is_exact(result, values) or not result.reliable


@pytest.mark.parametrize("geometry", [PARALLEL, None], ids=["with an image", "without"])
def test_a_prior_that_lost_a_fold_at_a_round_edge_is_not_believed(geometry):
    values = scan(10, phantom=disc(0.7))
    readings = SPACE.element(mrt.fold(values, 0.5))
    result = mrt.unfold(readings, 0.5, geometry=geometry, prior=values - (values > 1))
    assert is_exact(result, values) or not result.reliable


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        (np.zeros((64, 64)), r"`prior` must be an estimate .* of shape \(36, 64\)"),
        (np.zeros(64), r"`prior` must be an estimate .* of shape \(36, 64\)"),
        (np.full((36, 64), np.nan), "`prior` .*NaN"),
    ],
)
def test_a_bad_prior_is_refused(prior, message):
    with pytest.raises(ValueError, match=message):
        unfolded(scan(4), prior=prior)
    with pytest.raises(ValueError, match=message):
        mrt.AutoUnfolding(SPACE, 0.5, prior=prior)


def test_a_prior_may_be_unknown_where_the_readings_are_dead():
    values, dead = scan(100), np.arange(SPACE.shape[1]) == SPACE.shape[1] // 2
    prior = np.where(dead, np.nan, earlier(values))
    result = unfolded(values, prior=prior, dead=dead, method="native")
    assert np.allclose(result.values[:, ~dead], values[:, ~dead])
    with pytest.raises(ValueError, match="prior"):
        unfolded(values, prior=prior, dead=np.roll(dead, 1), method="native")
