"""The interface through which operators call a projector or a reconstruction formula."""

from typing import Protocol

from odl_mrt._basics.checks import Array


class Matrix(Protocol):
    """A matrix and its transpose, on arrays."""

    def forward(self, values: Array, /) -> Array: ...

    def transpose(self, values: Array, /) -> Array: ...
