import pickle
from pathlib import Path

import numpy as np
import odl
import pytest

import odl_mrt as mrt

GEOMETRY = mrt.parallel_geometry(4, 0.1, 10)
ZEROS = np.zeros((4, 21))


@pytest.mark.parametrize(
    ("readings", "options", "cause"),
    [
        (ZEROS + np.nan, {}, "NaN or infinity"),
        (ZEROS + 5, {}, "far outside"),
        (np.linspace(-2, 2, 100), {}, "far outside"),
        (ZEROS, {"threshold": 0}, "`threshold` must be positive"),
        (ZEROS, {"spacing": 1, "bandwidth": -3}, "`bandwidth` must be positive"),
        (ZEROS, {"bandwidth": 3}, "without a `spacing`"),
        (ZEROS, {"method": "magic"}, "unknown `method`"),
        (ZEROS.T, {"geometry": GEOMETRY}, "has shape"),
        (ZEROS, {"geometry": GEOMETRY, "spacing": 0.2}, "the detector's is 0.1"),
        (odl.uniform_discr([0, 0], [1, 1], (4, 21)).zero(), {"geometry": GEOMETRY}, "another"),
        ([], {}, "too few samples"),
        ([0.1], {}, "too few samples"),
        (ZEROS, {"anchor": (30, 1.0)}, "`anchor` index"),
        (ZEROS, {"anchor": [1.0, 2.0]}, "one per projection"),
        (ZEROS, {"dead": np.zeros(4, bool)}, "`dead` must have the shape"),
    ],
)
def test_bad_input_names_its_cause(readings, options, cause):
    with pytest.raises(ValueError, match=cause):
        mrt.unfold(readings, **{"threshold": 1, **options})


def test_an_option_of_another_method_is_refused():
    with pytest.raises(TypeError, match="'auto' has no option `order`"):
        mrt.unfold(ZEROS, 1, order=3)


def test_an_element_brings_its_spacing():
    space = odl.uniform_discr(-5, 5, 400)
    truth = 30 * np.exp(-(space.meshgrid[0] ** 2))
    readings = space.element(mrt.fold(truth, 1))
    result = mrt.unfold(readings, 1, bandwidth=12, method="differences", bound=30)
    assert result.order == 3  # (2 sin 0.15)^3 * 30 = 0.8
    assert np.allclose(result.values, truth)


BUMP = 7 * np.exp(-(np.linspace(-5, 5, 200) ** 2))


def unwrap(readings, threshold, extra=0):
    return np.unwrap(readings, period=2 * threshold) + extra * (np.arange(200) == 90)


class Unwrap(mrt.Unfolding):
    def unfold_sinogram(self, readings):
        return unwrap(readings, self.threshold)


@pytest.mark.parametrize("method", [unwrap, Unwrap])
@pytest.mark.parametrize("rows", [(), (3,), (2, 3)])
def test_a_users_own_method_is_run_and_judged(method, rows):
    truth = np.broadcast_to(BUMP, (*rows, 200))
    result = mrt.unfold(mrt.fold(truth, 1), 1, method=method)
    assert (result.reliable, result.method) == (True, method.__name__)
    assert np.allclose(result.values, truth)


def test_a_users_own_method_gets_its_options_and_keeps_its_errors():
    result = mrt.unfold(mrt.fold(BUMP, 1), 1, method=unwrap, extra=2)
    assert not result.reliable
    assert np.flatnonzero(np.abs(result.values - BUMP) > 1).tolist() == [90]
    assert np.flatnonzero(result.suspect).tolist() == [90]


def test_what_a_users_own_method_must_not_do():
    with pytest.raises(ValueError, match=r"must return shape \(200,\)"):
        mrt.unfold(mrt.fold(BUMP, 1), 1, method=lambda readings, _: readings[1:])
    with pytest.raises(TypeError, match="pass its class"):
        mrt.unfold(mrt.fold(BUMP, 1), 1, method=Unwrap(odl.rn(200), 1))


def test_a_result_displays_in_a_notebook_with_users_text_as_text():
    def method(readings, threshold):
        return readings

    method.__name__ = "<b>mine</b>"
    html = mrt.unfold(mrt.fold(BUMP, 1), 1, method=method)._repr_html_()
    assert "&lt;b&gt;mine&lt;/b&gt;" in html
    assert "doubtful" in html
    assert "0 of 1" in html


def test_what_the_release_pickled_still_unfolds():
    # Made by commit 520a89a, from this bump at a threshold of 1. Never regenerate it.
    released = pickle.loads(Path(__file__).with_name("released.pickle").read_bytes())
    bump = 7 * np.exp(-(np.linspace(-4.975, 4.975, 200) ** 2))
    assert len(released["operators"]) == 7
    for operator in released["operators"]:
        assert np.allclose(operator.solve(mrt.fold(bump, 1)).values, bump), operator
    assert released["result"].reliable
    assert not released["result"].proven
