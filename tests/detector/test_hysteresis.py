"""Converters whose folds are lower than their range, or take time. λ is 1."""

import numpy as np
import odl
import pytest

import odl_mrt as mrt

TIME = np.arange(200)
SPACE = odl.rn(len(TIME))


@pytest.mark.parametrize(("lag", "transient"), [(0.3, 0), (0, 1.5), (1, 2), (0.6, 0.4)])
def test_a_ramp_folds_at_the_threshold_and_steps_back_by_less(lag, transient):
    slope, height = 0.0437, 2 - lag
    crossings = (1 + height * np.arange(20)) / slope
    done = np.clip((TIME[:, None] - crossings) / (transient or 1e-9), 0, 1)
    detector = mrt.ModuloDetector(SPACE, 1, hysteresis=lag, transient=transient)
    assert np.allclose(detector(slope * TIME).data, slope * TIME - height * done.sum(axis=1))


def test_a_fold_is_undone_only_beyond_the_hysteresis():
    signal = np.array([0, 0.5, 1.1, 0.8, 0.65, 0.5, 0])
    readings = mrt.ModuloDetector(odl.rn(7), 1, hysteresis=0.4)(signal).data
    assert np.allclose(signal - readings, [0, 0, 1.6, 1.6, 1.6, 0, 0])


@pytest.mark.parametrize("faults", [{"hysteresis": 2}, {"hysteresis": -1}, {"transient": -1}])
def test_an_impossible_converter_is_refused(faults):
    with pytest.raises(ValueError, match=next(iter(faults))):
        mrt.ModuloDetector(SPACE, 1, **faults)
