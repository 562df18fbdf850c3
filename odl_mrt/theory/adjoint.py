"""The test of a linear operator against its adjoint."""

import numpy as np
import odl

from odl_mrt._basics.checks import integer, optional_positive
from odl_mrt._basics.operators import Element, Space
from odl_mrt.theory._agreement import NUFFT_ERROR, SINGLE_ERROR
from odl_mrt.theory.result import Check, Claim, describe

# With four pairs of random vectors, the mismatch is underestimated tenfold once in 3000 seeds.
_PAIRS = 4


def check_adjoint(
    operator: odl.Operator, *, tolerance: float | None = None, seed: int = 0
) -> Check:
    r"""Check that ``operator.adjoint`` is the adjoint, in the inner products of its two spaces.

    Parameters
    ----------
    operator
        Any linear ODL operator between real, complex or product spaces.
    tolerance
        The relative mismatch to allow: by default 1e-8, or 1e-3 if a space has single precision.
    seed
        The seed of the random vectors.

    Notes
    -----
    For independent white noise x and y, `left` is the root mean square of

    .. math:: \langle Ax, y \rangle - \langle x, A^* y \rangle

    divided by that of the larger of the two terms. It estimates the adjoint's relative error in the
    Frobenius norm, so it does not shrink as the spaces grow.

    Between a real and a complex space, the real parts of the inner products are compared.

    Examples
    --------
    >>> gradient = odl.Gradient(odl.uniform_discr([0, 0], [1, 2], (8, 8)))
    >>> print(check_adjoint(gradient).outcome)
    holds
    """
    if not isinstance(operator, odl.Operator):
        raise TypeError(f"`operator` must be an ODL operator, got {type(operator).__name__}")
    name = type(operator).__name__
    if not operator.is_linear:
        raise ValueError(f"{name} is not linear, so it has no adjoint; check its `derivative(x)`")
    if not all(isinstance(space, odl.LinearSpace) for space in (operator.domain, operator.range)):
        raise TypeError(f"the domain and the range of {name} must be spaces with inner products")
    tolerance, seed = optional_positive("tolerance", tolerance), integer("seed", seed, 0)
    claim = adjointness(operator, tolerance=tolerance, seed=seed)
    return Check("Adjoint test", describe(name, seed=seed), [], [claim])


def adjointness(
    operator: odl.Operator, name: str = "A", tolerance: float | None = None, seed: int = 0
) -> Claim:
    """Return the claim that ``operator.adjoint`` is the true adjoint."""
    rng, adjoint, products = np.random.default_rng(seed), operator.adjoint, []
    for _ in range(_PAIRS):
        x, y = _random(operator.domain, rng), _random(operator.range, rng)
        # Copies, in case the operator under test writes into its argument.
        products.append((operator(x.copy()).inner(y), x.inner(adjoint(y.copy()))))
    forward, backward = np.array(products, complex).T
    if not (_is_complex(operator.domain) and _is_complex(operator.range)):
        forward, backward = forward.real, backward.real  # It is linear over the reals only.
    size = max(np.linalg.norm(forward), np.linalg.norm(backward))
    mismatch = float(np.linalg.norm(forward - backward) / (size or 1))
    if tolerance is None:
        single = _is_single(operator.domain) or _is_single(operator.range)
        tolerance = SINGLE_ERROR if single else NUFFT_ERROR
    return Claim(f"⟨{name}x, y⟩ = ⟨x, {name}*y⟩", mismatch, 0, tolerance)


def _random(space: Space, rng: np.random.Generator) -> Element:
    if isinstance(space, odl.ProductSpace):
        return space.element([_random(part, rng) for part in space])
    values = rng.normal(size=space.shape)
    if space.is_complex:
        values = values + 1j * rng.normal(size=space.shape)
    return space.element(values.astype(space.dtype))


def _is_complex(space: Space) -> bool:
    return space.field == odl.ComplexNumbers()


def _is_single(space: Space) -> bool:
    if isinstance(space, odl.ProductSpace):
        return any(map(_is_single, space))
    return np.finfo(space.dtype).bits < 64
