import functools

import numpy as np
import odl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import odl_mrt as mrt
from odl_mrt import theory
from odl_mrt.phantoms import Bernstein, shepp_logan
from tests.support import seeded

pytestmark = pytest.mark.filterwarnings("ignore::odl_mrt.UnfoldingWarning")


def low_passed(rows, rate):
    return mrt.LowPass(odl.uniform_discr([0, 0], rows.shape, rows.shape), rate * np.pi)(rows).data


def is_exact(result, truth, threshold):
    return np.abs(result.values - truth).max() < threshold / 2


@functools.cache
def harsh_rows(rate, reach):
    """Low-passed rows of peak 1 on [-1, 1]: a box and random signs have all the energy allowed."""
    spacing = rate * np.pi / 300
    offsets = spacing * np.arange(-int(reach / spacing), int(1.1 / spacing))
    signs = np.random.default_rng(0).choice([-1, 1], len(offsets))
    head = shepp_logan().radon(0.4, offsets) / 0.555
    rows = np.array([np.ones_like(offsets), signs, np.cos(280 * offsets), head])
    return low_passed(rows * (abs(offsets) < 1 - spacing), rate), spacing


@pytest.mark.parametrize(
    ("compression", "rate", "bits"),
    [(10, 0.7, None), (10, 0.35, 8), (10, 0.17, 4), (1000, 0.6, None), (1000, 0.235, 8)],
)
def test_proven_and_exact_near_nyquist(compression, rate, bits):
    threshold = 1 / (2 * compression)
    noise = threshold / 2**bits if bits else 0
    clean, spacing = harsh_rows(rate, reach=10 if compression == 10 else 400)
    noisy = clean + noise * np.random.default_rng(1).choice([-1, 1], clean.shape)
    known = {"spacing": spacing, "bandwidth": 300, "norm": 2**0.5, "noise": noise}
    result = mrt.unfold(mrt.fold(noisy, threshold), threshold, method="guaranteed", **known)
    assert result.proven, result.reason
    assert result.reliable
    assert np.abs(result.values - noisy).max() < 1e-12
    assert all(
        words in result.reason for words in ("band-limited to 300", "1.41421", "do not fold")
    )


@settings(seeded, max_examples=14)
@given(
    st.floats(0, 2),
    st.sampled_from([None, 3, 5, 8, 12]),
    st.sampled_from(["float32", "float64"]),
    st.floats(0.5, 1),
    st.integers(0, 2**32),
)
def test_within_the_hypotheses_results_are_proven_and_right(
    log_compression, bits, dtype, share, seed
):
    rng, threshold = np.random.default_rng(seed), 0.5 / 10**log_compression
    plan = mrt.sampling_plan(1, threshold, bound=1, norm=3, noise=0, bits=bits, dtype=dtype)
    spacing = plan.spacing * (1 if seed % 2 else share)
    promise = mrt.recovery_guarantee(1, threshold, spacing, 3, plan.guarantee.noise, dtype=dtype)
    # Random bursts, a spike and the signal that is worst for the filter, all with the full norm.
    rows = np.zeros((4, 2**12))
    rows[:2, -900:-300] = rng.normal(size=(2, 600))
    rows[2, -500] = 1
    rows[3, -500 : -500 + len(promise.weights)] = promise.weights[::-1]
    rows = low_passed(rows, spacing / np.pi)
    clean = low_passed(
        3 * rows / np.sqrt(spacing * (rows**2).sum(1, keepdims=True)), spacing / np.pi
    )
    signs = rng.choice([-1.0, 1.0], clean.shape)
    signs[3, -500 : -500 + len(promise.weights)] = np.sign(promise.weights[::-1])
    noisy = (clean + promise.noise * signs).astype(dtype)
    quiet = np.abs(noisy[:, : promise.quiet_samples]).max(axis=1, initial=0) < threshold
    known = {"spacing": spacing, "bandwidth": 1, "norm": 3, "noise": promise.noise}
    readings = mrt.fold(noisy[quiet], threshold)
    result = mrt.unfold(readings, threshold, method="guaranteed", **known)
    assert result.proven, result.reason
    assert is_exact(result, noisy[quiet], threshold)


@pytest.mark.parametrize(
    ("rate", "noise", "dtype"),
    [(0.73, 0, "float64"), (0.53, 0, "float32"), (0.177, 1 / 16, "float64")],
)
def test_the_bound_is_attained(rate, noise, dtype):
    promise = mrt.recovery_guarantee(300, 0.05, rate * np.pi / 300, 2**0.5, noise / 20, dtype=dtype)
    check = theory.check_recovery_guarantee(promise)
    assert check.outcome == "holds"
    rounding = promise.rounding * np.abs(promise.weights).sum()
    assert check.left == pytest.approx(promise.error_bound - rounding, rel=0.005)
    beyond = theory.check_recovery_guarantee(promise, overload=1.02 * 0.05 / check.left)
    assert beyond.outcome == "hypotheses not met"
    assert not beyond.claims[1].holds


def test_the_check_on_a_users_function_and_solver():
    promise = mrt.recovery_guarantee(20, 0.01, 0.05, norm=0.2, noise=1e-5)
    check = functools.partial(theory.check_recovery_guarantee, promise, Bernstein(20))
    assert check().outcome == "holds"
    assert check(unfolding=lambda readings, threshold: readings).outcome == "violated"
    assert [h.statement for h in check(overload=1.5).hypotheses if not h.met] == [
        "‖p‖₂ ≤ E",
        "|noise| ≤ η",
    ]
    assert "nothing to unfold" in str(check(overload=1e-3))
    assert "nothing to unfold" not in str(check())


@pytest.mark.parametrize("option", [{"norm": 2}, {"dtype": "float32"}])
def test_a_plan_by_the_papers_rules_refuses_what_it_would_ignore(option):
    with pytest.raises(ValueError, match=f"`{next(iter(option))}` is for the guarantee"):
        mrt.sampling_plan(30, 0.05, bound=1, **option)


PULSE = 3 * np.sinc(0.05 * (np.arange(600) - 300.3)) ** 4  # Of the bandwidth 0.2π and the norm 9.3.
KNOWN = {"spacing": 1, "bandwidth": 0.2 * np.pi}


def guaranteed(values, **options):
    known = KNOWN | {"norm": 10} | options
    return mrt.unfold(mrt.fold(values, 0.1), 0.1, method="guaranteed", **known)


def test_contradictions_are_not_proven():
    noise = np.random.default_rng(0).uniform(-1, 1, 600)
    assert guaranteed(PULSE).proven
    for result, cause in [
        (guaranteed(PULSE, norm=9), "exceeds the `norm`"),
        (guaranteed(PULSE + 1e-4 * noise, noise=1e-6), "predictions err"),
        (guaranteed(PULSE, noise=0.04), "not below λ"),
        (guaranteed(PULSE, anchor=0.4), "needs them quiet"),
        (guaranteed(PULSE + 0.21 * (1 - np.tanh(np.arange(-15, 15, 0.05))) / 2, norm=20), "air"),
    ]:
        assert not result.proven
        assert cause in result.reason


def test_a_start_on_a_plateau_is_not_proven():
    spacing = 0.06 * np.pi / 40
    geometry = mrt.parallel_geometry(1, spacing, 600)
    row = low_passed(mrt.phantoms.disc(0.9).sinogram(geometry).data, 0.06)[0]
    known = {"spacing": spacing, "bandwidth": 40, "method": "guaranteed", "norm": 2, "noise": 0.005}
    assert mrt.unfold(mrt.fold(row[:800], 0.1), 0.1, **known).proven
    for first, last in [(590, 795), (590, 1200), (560, 820)]:
        assert not mrt.unfold(mrt.fold(row[first:last], 0.1), 0.1, **known).proven


def test_an_estimated_threshold_has_no_proof():
    assert not mrt.unfold(
        mrt.fold(PULSE, 0.1), method="guaranteed", norm=10, noise=1e-3, **KNOWN
    ).proven


def test_a_start_inside_the_object_is_never_proven_and_wrong():
    for first in range(270, 312, 3):
        result = guaranteed(PULSE[first:])
        assert not result.proven or is_exact(result, PULSE[first:], 0.1)
    assert guaranteed(PULSE[:300]).proven  # The far end may fold.


@pytest.mark.parametrize("method", ["differences", "unlimited-sampling"])
def test_the_papers_algorithms_are_proven_where_their_theorems_apply(method):
    def run(values=PULSE, **options):
        known = KNOWN | {"bound": 3} | options
        return mrt.unfold(mrt.fold(values, 0.1), 0.1, method=method, **known)

    result = run()
    assert result.proven
    assert is_exact(result, PULSE, 0.1)
    assert "band-limited to 0.628319" in result.reason
    assert run(PULSE.astype("float32")).proven
    assert run(PULSE / 40, bound=0.08, bandwidth=None, order=0).proven
    assert not run(order=result.order - 1).proven
    assert not run(bandwidth=None).proven
    assert not run(bound=2.5).proven
    assert not run(PULSE + 1e-5 * (-1) ** np.arange(600), order=12).proven
    loud_end = PULSE[290:] if method == "differences" else PULSE[:305]
    assert not run(loud_end).proven


def test_algorithm_1_as_printed_has_no_proof_where_its_window_is_too_short():
    def proven(paper_rate):
        spacing = paper_rate / (20 * np.e)
        truth = Bernstein(20).radon(0, spacing * np.arange(-400, 401))
        known = {"spacing": spacing, "bandwidth": 20, "bound": 0.4, "order": "paper"}
        return mrt.unfold(mrt.fold(truth, 0.02), 0.02, method="unlimited-sampling", **known).proven

    assert (proven(0.5), proven(0.75)) == (True, False)


def test_a_planned_scan_is_proven():
    plan = mrt.sampling_plan(40, 0.01, shepp_logan(), bits=6)
    wide = shepp_logan().sinogram(mrt.parallel_geometry(40, plan.spacing, plan.left))
    truth = mrt.LowPass(wide.space, 40)(wide).data[:, : plan.left + plan.right + 1]
    step = 0.02 / 2**6
    readings = step * (np.floor(mrt.fold(truth, 0.01) / step) + 0.5)
    promise, space = plan.guarantee, mrt.sinogram_space(plan.geometry())
    known = {"bandwidth": 40, "norm": promise.norm, "noise": promise.noise}
    unfolding = mrt.GuaranteedUnfolding(space, 0.01, **known)
    assert unfolding.guarantee.margin == pytest.approx(promise.margin)
    assert unfolding.solve(readings).proven
    assert np.abs(unfolding(readings).data - truth).max() <= 0.5001 * step


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"norm": None}, "`norm`"),
        ({"bandwidth": None}, "`bandwidth`"),
        ({"air": 1.0}, "`air`"),
        ({"noise": -1}, "`noise`"),
        ({"dead": np.arange(600) == 5}, "`dead`"),
    ],
)
def test_refusals(options, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        guaranteed(PULSE, **options)
    with pytest.raises(ValueError, match="too few samples"):
        guaranteed(PULSE[:4])


UNIT_PULSE = np.sinc(np.arange(-200, 200) / 40) ** 4


@pytest.mark.parametrize(
    ("options", "height", "own"),
    [
        ({"method": "differences", "bound": 0.9}, 0.9, ["within 0.9", "free of noise"]),
        (
            {"method": "differences", "bound": 9},
            9,
            ["within 9 over the whole line", "to 0.32", "1 apart", "free of noise", "first 2"],
        ),
        (
            {"method": "unlimited-sampling", "bound": 9},
            9,
            ["free of noise", "last sample does not"],
        ),
        (
            {"method": "guaranteed", "norm": 50, "noise": 0.0123456},
            9,
            ["50 over the whole line", "to 0.32", "1 apart", "noise is at most 0.0123456", "first"],
        ),
    ],
)
def test_a_proof_lists_every_hypothesis(options, height, own):
    result = mrt.unfold(mrt.fold(height * UNIT_PULSE, 1), 1, spacing=1, bandwidth=0.32, **options)
    assert result.proven
    hypotheses = result.reason.partition("provided that")[2]
    for words in (*own, "rounding of float64", "ideally at λ = 1", "offset"):
        assert words in hypotheses


def test_a_stack_lists_the_hypotheses_of_each_order():
    steps = np.arange(-600, 600)
    stack = 8 * np.sinc(steps / 300) ** 4 * np.cos(np.array([[[0.1]], [[0.27]]]) * steps)
    known = {"spacing": 1, "bandwidth": 0.32, "method": "differences", "bound": 9, "order": "data"}
    together, *apart = (mrt.unfold(mrt.fold(x, 1), 1, **known) for x in (stack, *stack))
    assert together.proven
    assert apart[0].order != apart[1].order
    assert all(each.reason.partition("provided that")[2] in together.reason for each in apart)
