import math
import pickle

import numpy as np
import pytest
from scipy.optimize import minimize

import odl_mrt as mrt
from odl_mrt.guarantee._filters import FilterDesign, band_gain
from odl_mrt.phantoms import Bernstein, Gaussian, disc

NYQUIST = np.pi / 300


@pytest.mark.parametrize("cutoff", [1e-4, 0.3, 3.0])
def test_the_gain_in_the_band_survives_cancellation(cutoff):
    # The 40th difference has the response (2 sin(w/2))^40, and weights up to 1e11.
    order = 40 if cutoff > 0.1 else 6
    weights = np.array([(-1.0) ** j * math.comb(order, j) for j in range(order + 1)])
    roots, shares = np.polynomial.legendre.leggauss(100)
    power = shares @ (2 * np.sin(cutoff * roots / 2)) ** (2 * order) * cutoff / (2 * np.pi)
    assert band_gain(weights, cutoff) == pytest.approx(math.sqrt(power), rel=1e-11, abs=0)


def test_the_filter_is_as_good_as_a_general_optimisers():
    design = FilterDesign(cutoff=0.6, signal=20, noise=0.01, taps=8)
    gram = 0.6 / np.pi * np.sinc(0.6 / np.pi * np.subtract.outer(range(8), range(8)))

    def error(parts):  # Positive and negative parts make the problem smooth.
        weights = np.r_[1, parts[:7] - parts[7:]]
        return 20 * math.sqrt(weights @ gram @ weights) + 0.01 * (1 + parts.sum())

    peer = minimize(error, np.ones(14), method="SLSQP", bounds=[(0, None)] * 14, tol=1e-12)
    assert design.worst_error(design.best(8)) == pytest.approx(peer.fun, rel=0.01)


def test_a_bound_just_under_the_threshold_is_not_printed_as_the_threshold():
    promise = mrt.sampling_plan(60, 0.025, disc(0.2), bits=6).guarantee
    printed = float(str(promise).split("at most ")[1].split()[0])
    assert 0.999 < printed < 1
    assert printed == pytest.approx(promise.error_bound / 0.025, abs=5e-4)


def test_what_a_guarantee_says():
    promise = mrt.recovery_guarantee(300, 0.05, 0.3 * NYQUIST, norm=1.5, noise=1e-4)
    assert (promise.holds, bool(promise), promise.weights[0]) == (True, True, 1)
    assert 0 < promise.margin < 0.05 - 1e-4 * np.abs(promise.weights).sum()
    assert f"first {len(promise.weights) - 1} samples do not fold" in str(promise)
    assert pickle.loads(pickle.dumps(promise)).margin == promise.margin
    with pytest.raises(ValueError, match="read-only"):
        promise.weights[1] = 0
    for unit, size in [(1e-6, 1), (1, 1e9)]:
        known = 300 / unit, 0.05 * size, 0.3 * NYQUIST * unit, 1.5 * size * unit**0.5, 1e-4 * size
        assert mrt.recovery_guarantee(*known).margin == pytest.approx(size * promise.margin)


def test_what_ends_a_guarantee():
    def holds(rate, norm=1.5, **options):
        return mrt.recovery_guarantee(300, 0.05, rate * NYQUIST, norm, **options).holds

    assert holds(0.7)
    assert not holds(0.7, dtype=np.float32)
    assert not holds(0.7, taps=16)
    assert (holds(0.75), holds(0.75, taps=128)) == (False, True)
    assert not any(holds(rate) for rate in (0.99, 1, 1000))
    assert not holds(0.01, noise=0.026)
    assert holds(2, norm=0.005)  # Nothing folds.
    assert holds(0.5, norm=1e-300)
    assert len(mrt.recovery_guarantee(300, 0.05, 0.01 * NYQUIST, 1.5).weights) < 6


@pytest.mark.parametrize(
    "bad",
    [
        {"noise": -1},
        {"norm": 0},
        {"norm": math.inf},
        {"dtype": "int16"},
        {"dtype": "nonsense"},
        {"taps": 0},
        {"taps": 10**6},
        {"spacing": 1e-300},
    ],
)
def test_bad_arguments_are_named(bad):
    with pytest.raises(ValueError, match=f"`{next(iter(bad))}`"):
        mrt.recovery_guarantee(**{"bandwidth": 1, "threshold": 1, "spacing": 1, "norm": 9, **bad})


def test_a_plan_has_the_coarsest_spacing_with_a_proof():
    plan = mrt.sampling_plan(300, 0.05, bound=1, bits=8, exceedance_radius=1.2)
    assert plan.spacing / NYQUIST == pytest.approx(0.365, abs=0.002)  # Found independently.
    assert plan.guarantee.holds
    assert not mrt.recovery_guarantee(300, 0.05, 1.003 * plan.spacing, 2**0.5, 0.05 / 256)
    assert 0 <= plan.left * plan.spacing - 1.2 - plan.quiet_margin < plan.spacing
    same = mrt.sampling_plan(300, 0.05, bound=1, bits=9, noise=0.05 / 512)
    assert same.spacing == plan.spacing

    def met(**given):
        plan = mrt.sampling_plan(300, 0.05, bound=1, bits=8, **given)
        return [each.met for each in plan.conditions if each.purpose == "guarantee"]

    assert met(spacing=0.4 * NYQUIST) == [False, None]
    assert met(exceedance_radius=1.2, left=plan.left - 1) == [True, False]
    assert mrt.sampling_plan(300, 0.05, bound=1).guarantee is None


@pytest.mark.parametrize(
    ("phantom", "squared_norm"),
    [
        (1e-5 * disc(0.01).shifted((0.5, 0)), 1e-10 * 16 / 3 * 0.01**3),
        (Gaussian(0.3), 2 * np.pi**1.5 * 0.3**3),
        (Bernstein(5, 2), (8 * np.pi / 25) ** 2 * 5 / np.pi * 8 / 15),
    ],
)
def test_a_plan_measures_the_norm(phantom, squared_norm):
    plan = mrt.sampling_plan(20, 0.01, phantom, noise=0, spacing=0.05)
    assert 1 < plan.guarantee.norm / math.sqrt(squared_norm) < 1.06


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"bits": 1}, "no spacing has a proof"), ({"noise": 1}, "reaches λ"), ({"norm": 1}, "`bits`")],
)
def test_plans_that_cannot_be_made(options, cause):
    with pytest.raises(ValueError, match=cause):
        mrt.sampling_plan(300, 0.05, bound=1, **options)
