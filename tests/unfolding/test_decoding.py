"""The steps of the compiled search along one row."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from odl_mrt.unfolding.models.decoding import _ranked_odds
from tests.support import seeded


@seeded
@given(st.lists(st.integers(0, 9), min_size=1, max_size=30))  # Few values, so many ties.
def test_selection_agrees_with_sorting(odds):
    children, count = np.array([*odds, -1], float)[:, None], len(odds)  # The last row is unused.
    ranked = [_ranked_odds.py_func(children, count, k, np.empty(count)) for k in range(count + 1)]
    assert ranked == [*sorted(odds), np.inf]


def test_a_step_has_no_entry_point_for_python():
    with pytest.raises(TypeError, match="only from a kernel"):
        _ranked_odds(np.ones((1, 1)), 1, 0, np.ones(1))
