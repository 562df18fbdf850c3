"""What commit 520a89a pickled still works. Never regenerate released.pickle.

It holds operators, each with an input and the output that it gave then; phantoms, each with its
``radon(0.3, 0.2)``; a sampling plan; and a report.
"""

import pickle
from pathlib import Path

import numpy as np
import pytest

import odl_mrt as mrt


@pytest.fixture(scope="module")
def released():
    return pickle.loads(Path(__file__).with_name("released.pickle").read_bytes())


def test_operators_give_what_they_gave(released):
    assert len(released["operators"]) == 6
    for name, (operator, x, expected) in released["operators"].items():
        assert np.allclose(operator(x).data, expected, rtol=0, atol=1e-9), name


def test_phantoms_give_what_they_gave(released):
    phantoms, expected = zip(*released["phantoms"], strict=True)
    assert np.allclose([phantom.radon(0.3, 0.2) for phantom in phantoms], expected)


def test_a_plan_and_a_report_print(released):
    assert str(released["plan"]) == str(mrt.sampling_plan(30, 0.05, bound=1))
    assert str(released["report"]).startswith("1 of 1 checks came out as expected")
