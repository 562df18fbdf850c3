"""What commit 520a89a pickled still works. Never regenerate released.pickle.

It holds operators, each with an input and the output that it gave then; phantoms, each with its
``radon(0.3, 0.2)``; a sampling plan; and a report.
"""

import importlib
import pickle
import sys
from pathlib import Path

import numpy as np
import pytest

import odl_mrt as mrt
from odl_mrt._basics.old_paths import MOVED


@pytest.fixture(scope="module")
def released():
    return pickle.loads(Path(__file__).with_name("released.pickle").read_bytes())


def test_operators_give_what_they_gave(released):
    assert len(released["operators"]) == 6
    for name, (operator, x, expected) in released["operators"].items():
        assert np.allclose(operator(x).data, expected, rtol=0, atol=1e-9), name


def test_modules_that_have_moved_import_under_their_old_names():
    from odl_mrt.theory.norms import sobolev_space

    assert sobolev_space is mrt.theory.sobolev_space
    for old, new in MOVED.items():
        assert importlib.import_module(old) is sys.modules[new]
        assert sys.modules[new].__spec__.name == new


def test_phantoms_give_what_they_gave(released):
    phantoms, expected = zip(*released["phantoms"], strict=True)
    assert np.allclose([phantom.radon(0.3, 0.2) for phantom in phantoms], expected)


def test_a_plan_and_a_report_print(released):
    assert str(released["plan"]) == str(mrt.sampling_plan(30, 0.05, bound=1))
    assert str(released["report"]).startswith("1 of 1 checks came out as expected")
