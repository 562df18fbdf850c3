"""Linear operators as plain matrices on arrays, free of the spaces' weights and checks."""

import numpy as np
import odl

from odl_mrt._basics.checks import Array
from odl_mrt._basics.operators import Space, StrictOperator, inner_product_weights


class OperatorMatrix:
    """The matrix of a linear ODL operator. Its products have the precision of the images."""

    def __init__(self, operator: odl.Operator) -> None:
        self._operator, self._adjoint = operator, operator.adjoint
        self._on_arrays = isinstance(operator, StrictOperator) and hasattr(operator, "_transpose")
        self._dtype, self._range_dtype = operator.domain.dtype, operator.range.dtype
        self._image_weights = inner_product_weights(operator.domain)
        #: The weight of each entry of the result, in the inner product of the range.
        self.weights = inner_product_weights(operator.range)

    def forward(self, image: Array) -> Array:
        """Return the product with an image, as a new array."""
        if self._on_arrays:
            return self._operator._apply(image).astype(self._dtype, copy=False)
        # Both are copies, as a user's operator may overwrite its input or reuse its output.
        return self._operator(image.astype(self._dtype)).data.astype(self._dtype)

    def transpose(self, values: Array) -> Array:
        """Return the product of the transposed matrix with `values`, as a new array."""
        values = values.astype(self._range_dtype, copy=False)
        if self._on_arrays:
            return self._operator._transpose(values).astype(self._dtype, copy=False)
        unit = self._image_weights.mean()
        image = self._adjoint(values * (unit / self.weights).astype(values.dtype)).data
        return image * (self._image_weights / unit).astype(image.dtype)

    def magnitudes(self, values: Array) -> Array:
        """Return the terms of the result's L¹ norm."""
        return np.abs(values)


class GradientMatrix:
    """The matrix of ``odl.Gradient(space, pad_mode="symmetric")``, with the axes first."""

    def __init__(self, space: Space) -> None:
        self.weights, self._sides = inner_product_weights(space), space.cell_sides.tolist()

    def forward(self, image: Array) -> Array:
        """Return the forward differences, which are zero at the far border."""
        gradient = np.zeros((image.ndim, *image.shape), image.dtype)
        for axis, side in enumerate(self._sides):
            lines, out = image.swapaxes(0, axis), gradient[axis].swapaxes(0, axis)
            np.subtract(lines[1:], lines[:-1], out=out[:-1])
            out /= side
        return gradient

    def transpose(self, values: Array) -> Array:
        """Return the negative divergence."""
        image = np.zeros(values.shape[1:], values.dtype)
        for axis, side in enumerate(self._sides):
            lines, out = (values[axis] / side).swapaxes(0, axis)[:-1], image.swapaxes(0, axis)
            out[1:] += lines
            out[:-1] -= lines
        return image

    def magnitudes(self, values: Array) -> Array:
        """Return the gradient's length in each pixel."""
        return np.sqrt(np.einsum("i...,i...->...", values, values))


def noise_gain(operator: odl.Operator) -> float:
    """Return the root mean square of the adjoint applied to white noise of unit variance."""
    white = np.random.default_rng(0).choice([-1.0, 1.0], operator.range.shape)
    image = operator.adjoint(white.astype(operator.range.dtype)).data
    return float(np.sqrt(np.mean(np.square(image, dtype=float))))
