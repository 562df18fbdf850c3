"""From line integrals to photon counts, and back."""

import numpy as np

from odl_mrt._basics.checks import Array, Values, real_array
from odl_mrt._basics.operators import ArrayOperator, Element, LinearArrayOperator, Space, array_in
from odl_mrt.geometry import detector_axis


def per_pixel(name: str, values: Values, shape: tuple[int, ...], axis: int) -> Array:
    """Return a read-only copy of one number, or of one for each pixel or each reading.

    The readings have `shape`, and the detector spans their axes from `axis` on.
    """
    array = real_array(name, values)
    if array.ndim and array.shape not in [shape[start:] for start in range(axis + 1)]:
        raise ValueError(
            f"`{name}` has shape {array.shape}; it must be a number, or have the detector's shape "
            f"{shape[axis:]} or the readings' shape {shape}"
        )
    return real_array(name, array.astype(float))


def flat_and_dark(
    flat: Values, dark: Values, shape: tuple[int, ...], axis: int
) -> tuple[Array, Array]:
    """Return both fields as `per_pixel` does, after checking that `flat` exceeds `dark`."""
    flat, dark = per_pixel("flat", flat, shape, axis), per_pixel("dark", dark, shape, axis)
    if (blind := flat <= dark).any():
        raise ValueError(f"`flat` must be above `dark`, but is not{_where(blind)}")
    return flat, dark


def summary(field: Array) -> str:
    """Return a number as it is, and an array as its shape and range."""
    if field.ndim == 0:
        return repr(float(field))
    return f"<{list(field.shape)} from {field.min():.6g} to {field.max():.6g}>"


def _where(mask: Array) -> str:
    first = tuple(np.argwhere(mask)[0].tolist())
    return f" in {mask.sum()} of {mask.size} entries, first at index {first}" * (mask.ndim > 0)


class BeerLambert(ArrayOperator):
    r"""The counts that a detector expects behind given line integrals.

    ``Modulo * BeerLambert * ray`` is what a detector that folds its counts measures.

    Parameters
    ----------
    space
        Domain and range.
    flat, dark
        The counts in the open beam, and with no beam: each a number, an array of the detector's
        shape, or one of the space's shape. `flat` must be above `dark` everywhere.

    Notes
    -----
    .. math:: p \mapsto \text{dark} + (\text{flat} - \text{dark})\, e^{-p}

    Examples
    --------
    >>> import odl
    >>> beam = BeerLambert(odl.rn(3), flat=[900, 1100, 500], dark=100)
    >>> counts = beam(np.log([1, 2, 4]))
    >>> counts.data.round(9).tolist()
    [900.0, 600.0, 200.0]
    >>> np.exp(beam.inverse(counts).data).round(9).tolist()
    [1.0, 2.0, 4.0]
    """

    def __init__(self, space: Space, flat: Values, dark: Values = 0.0) -> None:
        super().__init__(space)
        self._flat, self._dark = flat_and_dark(flat, dark, space.shape, detector_axis(space))

    @property
    def flat(self) -> Array:
        """The counts in the open beam."""
        return self._flat

    @property
    def dark(self) -> Array:
        """The counts with no beam."""
        return self._dark

    @property
    def inverse(self) -> "FlatFieldCorrection":
        """From counts to line integrals. It refuses counts that are not above `dark`."""
        return FlatFieldCorrection(self)

    def derivative(self, point: Element) -> "Scaling":
        """Return the multiplication by ``-(flat - dark) * exp(-point)``."""
        return Scaling(self.domain, -self._transmitted(array_in(self.domain, point, "point")))

    def _transmitted(self, line_integrals: Array) -> Array:
        with np.errstate(over="ignore"):
            counts = (self.flat - self.dark) * np.exp(-line_integrals.astype(float))
        if counts.max() > np.finfo(self.range.dtype).max:
            raise ValueError(
                f"the line integral {line_integrals.min():.3g} gives more counts than "
                f"{self.range.dtype} holds"
            )
        return counts

    def _apply(self, values: Array) -> Array:
        return self.dark + self._transmitted(values)

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, flat={summary(self.flat)}, dark={summary(self.dark)})"


class FlatFieldCorrection(ArrayOperator):
    """The inverse of a `BeerLambert`: ``-log((counts - dark) / (flat - dark))``."""

    def __init__(self, beam: BeerLambert) -> None:
        super().__init__(beam.range)
        self._beam = beam

    @property
    def inverse(self) -> BeerLambert:
        """The operator of which this is the inverse."""
        return self._beam

    def derivative(self, point: Element) -> "Scaling":
        """Return the multiplication by ``-1 / (point - dark)``."""
        return Scaling(self.domain, -1 / self._transmitted(array_in(self.domain, point, "point")))

    def _transmitted(self, counts: Array) -> Array:
        transmitted = counts.astype(float) - self._beam.dark
        if (unlit := transmitted <= 0).any():
            raise ValueError(
                f"the counts are not above `dark`{_where(unlit)}, so they have no line integral; "
                "unfold them if they are folded, or raise those with no photons to half a photon "
                "above `dark`"
            )
        return transmitted

    def _apply(self, values: Array) -> Array:
        return np.log((self._beam.flat - self._beam.dark) / self._transmitted(values))

    def __repr__(self) -> str:
        return f"{self._beam!r}.inverse"


class Scaling(LinearArrayOperator):
    """The multiplication of each entry by its own factor.

    `odl.MultiplyOperator` cannot take its place: it claims to be self-adjoint, which is wrong in a
    Sobolev space, and it accepts NaN and elements of other spaces.
    """

    def __init__(self, space: Space, factors: Array) -> None:
        super().__init__(space)
        self._factors = factors

    def _apply(self, values: Array) -> Array:
        return values * self._factors

    _transpose = _apply
