import numpy as np
import odl
import pytest

import odl_mrt as mrt
from odl_mrt import theory
from tests.support import square


class Pair(odl.Operator):
    """Two linear operators, of which the second is offered as the adjoint of the first."""

    def __init__(self, forward, backward):
        super().__init__(forward.domain, forward.range, linear=True)
        self.forward, self.backward = forward, backward

    def _call(self, x):
        return self.forward(x)

    @property
    def adjoint(self):
        return self.backward


@pytest.mark.parametrize(
    "operator",
    [
        mrt.ray_transform(square(16), mrt.parallel_geometry(5, 0.1, 15)),
        mrt.LowPass(odl.uniform_discr(0, 9, 90, dtype="float32"), 5),
        odl.Gradient(square(8)),
        odl.ScalingOperator(odl.cn(9), 2 + 1j),
    ],
    ids=["weighted", "float32", "product", "complex"],
)
def test_true_adjoints_pass_and_a_gain_is_measured(operator):
    assert theory.check_adjoint(operator)
    wrong = Pair(operator, 0.99 * operator.adjoint)
    check = theory.check_adjoint(wrong)
    assert (check.outcome, check.left) == ("violated", pytest.approx(0.01, rel=1e-3))
    assert theory.check_adjoint(wrong, tolerance=0.02).summary == "holds to within 0.02"


def test_a_missing_conjugate_or_a_zero_is_found():
    turn = odl.ScalingOperator(odl.cn(9), 1j)
    assert not theory.check_adjoint(Pair(turn, turn))
    assert not theory.check_adjoint(Pair(0 * turn, turn))
    assert theory.check_adjoint(Pair(0 * turn, 0 * turn))


@pytest.mark.parametrize("size", [10, 100_000])
def test_a_random_fault_does_not_fade_with_size(size):
    space = odl.rn(size, dtype="float32")
    gains = 1 + 0.02 * np.random.default_rng(size).choice([-1, 1], size)
    wrong = Pair(odl.IdentityOperator(space), odl.MultiplyOperator(space.element(gains)))
    checks = [theory.check_adjoint(wrong, seed=seed) for seed in range(5)]
    assert not any(checks)
    assert 0.01 < np.median([check.left for check in checks]) < 0.04


@pytest.mark.parametrize(
    ("operator", "cause"),
    [
        (np.eye(3), "must be an ODL operator"),
        (mrt.Modulo(odl.rn(3), 1), "not linear"),
        (odl.InnerProductOperator(odl.rn(3).one()), "inner products"),
    ],
)
def test_what_has_no_adjoint_is_refused(operator, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        theory.check_adjoint(operator)


def test_between_a_complex_and_a_real_space_the_real_parts_count():
    space = odl.cn(5)
    assert theory.check_adjoint(odl.RealPart(space))
    assert theory.check_adjoint(odl.ComplexEmbedding(space.real_space, 1 + 2j))
