import numpy as np
import pytest

import odl_mrt as mrt
from odl_mrt.reconstruction import JointReconstruction, TotalVariationReconstruction
from tests.support import square
from tests.theory.users import Unwrap, leave_folded

RAY = mrt.ray_transform(square(12), mrt.parallel_geometry(12, 0.03, 35))
READINGS = mrt.fold(mrt.phantoms.Gaussian(0.2).sinogram(RAY.geometry), 0.1)
TV = TotalVariationReconstruction(RAY, tolerance=0.2)
FBP = mrt.FilteredBackProjection(RAY)


@pytest.mark.parametrize(
    "operator", [FBP, TV, RAY.adjoint, FBP * mrt.LowPass(RAY.range, 30)], ids=range(4)
)
def test_a_result_stands_for_its_values_and_a_doubtful_one_warns(operator):
    sound = Unwrap(RAY.range, 0.1).solve(READINGS)
    assert np.array_equal(operator(sound).data, operator(sound.values).data)

    doubtful = mrt.unfold(READINGS, 0.1, geometry=RAY.geometry, method=leave_folded)
    with pytest.warns(mrt.UnfoldingWarning) as caught:
        operator(doubtful)
    [warning] = [each for each in caught if each.category is mrt.UnfoldingWarning]
    assert doubtful.reason in str(warning.message)
    assert warning.filename == __file__


def test_a_joint_result_is_told_to_choose():
    result = JointReconstruction(TV, Unwrap(RAY.range, 0.1)).solve(READINGS)
    with pytest.raises(TypeError, match="pass its `values` or `image`"):
        FBP(result)
