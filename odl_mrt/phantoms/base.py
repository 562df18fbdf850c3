"""What every phantom in the plane offers, and the phantoms that are built from others."""

import functools
import inspect
import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from odl.applications import tomo

from odl_mrt._basics.checks import Array, Values, finite, real_array
from odl_mrt._basics.operators import Element, Space
from odl_mrt.geometry import check_curved_detector, measured_lines, sinogram_space
from odl_mrt.phantoms._shared import (
    Algebra,
    cell_averages,
    coordinates,
    per_axis,
    stretches,
    turned,
)


class Phantom(Algebra):
    """A function on the plane, with its Radon and Fourier transforms.

    Phantoms add, subtract and multiply by numbers, and move by `shifted`, `rotated` and `scaled`.
    Calling one evaluates it. The methods broadcast their arguments.

    A subclass defines `reach`, and those of `evaluate`, `radon` and `fourier` that will be used.
    They are given float arrays, and what they return is broadcast. Defining `_evaluate`, `_radon`
    and `_fourier` instead has the same effect. An override in a subclass of one of the library's
    own phantoms is called as it is.

    Examples
    --------
    >>> from odl_mrt.phantoms import disc
    >>> ring = disc(radius=1.0) - disc(radius=0.5)
    >>> float((3 * ring).shifted((2, 0)).radon(angle=0, offset=2))
    3.0
    >>> float(ring.scaled((2, 1)).rotated(np.pi / 2)(0, 1.5))
    1.0
    """

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        for name in ("evaluate", "radon", "fourier"):
            method = getattr(cls, name)  # It may come from a mixin.
            is_new = method is not getattr(Phantom, name) and not hasattr(method, "_broadcasts")
            # A class that also defines the private method is left unwrapped.
            if is_new and getattr(cls, f"_{name}") is getattr(Phantom, f"_{name}"):
                setattr(cls, name, _broadcasting(method, like=getattr(Phantom, name)))

    def _evaluate(self, x: Array, y: Array) -> Array:
        raise NotImplementedError(f"{type(self).__name__} must define `evaluate` for this")

    def _radon(self, angle: Array, offset: Array) -> Array:
        raise NotImplementedError(f"{type(self).__name__} must define `radon` for this")

    def _fourier(self, xi: Array, eta: Array) -> Array:
        raise NotImplementedError(f"{type(self).__name__} must define `fourier` for this")

    @abstractmethod
    def reach(self, level: float = 0.0) -> float:
        """Return a distance from the origin beyond which no projection exceeds `level`.

        At level zero this is the radius of the support, which may be infinite.
        """

    @property
    def band_limit(self) -> float:
        """A radius outside which the Fourier transform vanishes; infinite if there is none."""
        return math.inf

    @property
    def smoothness(self) -> float:
        """The function is in the Sobolev space H^α for every α below this."""
        return 0.0

    def __call__(self, x: Values, y: Values = None) -> Array:
        """Return f(x, y). ODL's form, with both coordinates in `x`, works too."""
        return self.evaluate(*coordinates(x, y))

    def evaluate(self, x: Values, y: Values) -> Array:
        """Return f(x, y)."""
        return _broadcast(self._evaluate, x=x, y=y)

    def radon(self, angle: Values, offset: Values) -> Array:
        """Return the integral of f over the line ``x cos(angle) + y sin(angle) = offset``."""
        return _broadcast(self._radon, angle=angle, offset=offset)

    def fourier(self, xi: Values, eta: Values) -> Array:
        """Return the integral of ``f(x, y) exp(-i (x xi + y eta))``."""
        return _broadcast(self._fourier, xi=xi, eta=eta).astype(complex)

    def sample(self, space: Space, oversampling: int = 1) -> Element:
        """Return f at a 2-D space's nodes, or its mean over ``oversampling**2`` points per cell."""
        return cell_averages(self.evaluate, space, 2, oversampling)

    def sinogram(self, geometry: tomo.Geometry, dtype: object = "float64") -> Element:
        """Return the exact line integrals that a 2-D geometry, parallel or fan, measures."""
        space = sinogram_space(geometry, dtype)
        check_curved_detector(geometry)
        return space.element(self.radon(*measured_lines(geometry)).astype(space.dtype))

    def shifted(self, shift: Sequence[float]) -> "Phantom":
        """Return the function moved by ``(dx, dy)``."""
        return _Shifted(self, per_axis("shift", shift, 2))

    def rotated(self, angle: float) -> "Phantom":
        """Return the function turned about the origin, anticlockwise and in radians."""
        return _Mapped(self, angle=finite("angle", angle))

    def scaled(self, factor: float | Sequence[float]) -> "Phantom":
        """Return the function enlarged about the origin, with its values kept.

        Two factors scale x and y separately, and a negative one mirrors its axis.
        """
        return _Mapped(self, factors=stretches(factor, 2))

    def __add__(self, other: "Phantom") -> "Phantom":
        if not isinstance(other, Phantom):
            return NotImplemented
        return _Combination(self._terms() + other._terms())

    def __mul__(self, factor: float) -> "Phantom":
        if not isinstance(factor, Real):
            return NotImplemented
        scale = finite("factor", factor)
        return _Combination(tuple((scale * weight, part) for weight, part in self._terms()))

    def _terms(self) -> tuple[tuple[float, "Phantom"], ...]:
        return ((1.0, self),)


def building_blocks(phantom: Phantom) -> list[Phantom]:
    """Return the phantoms that were added up and moved to give this one."""
    if isinstance(phantom, _Combination):
        return [block for _, part in phantom.terms for block in building_blocks(part)]
    return building_blocks(phantom.part) if isinstance(phantom, _Shifted | _Mapped) else [phantom]


def _call_part(part: Phantom, name: str, first: Array, second: Array) -> Array:
    """Call a part's method without its argument checks, which would double the time.

    If a subclass overrides the public method, that is called, checks and all.
    """
    overridden = getattr(type(part), name) is not getattr(Phantom, name)
    return getattr(part, name if overridden else f"_{name}")(first, second)


def _broadcast(function: Callable[..., Values], **arguments: Values) -> Array:
    arrays = [real_array(name, value).astype(float) for name, value in arguments.items()]
    return np.array(np.broadcast_to(function(*arrays), np.broadcast(*arrays).shape))


def _broadcasting(method: Any, like: Callable[..., Array]) -> Callable[..., Array]:
    """Return a subclass's method, with its first two arguments checked and broadcast.

    As keywords they can be given by their own names, or by those in the base method `like`.
    """
    signature = inspect.signature(method)
    own_name = dict(zip(inspect.signature(like).parameters, signature.parameters, strict=False))

    @functools.wraps(method)
    def checked(*args: Any, **kwargs: Any) -> Array:
        renamed = {
            k if k in signature.parameters else own_name.get(k, k): kwargs[k] for k in kwargs
        }
        given = signature.bind(*args, **renamed)
        names = list(given.arguments)[1:3]

        def call(*arrays: Array) -> Values:
            given.arguments.update(zip(names, arrays, strict=True))
            return method(*given.args, **given.kwargs)

        return _broadcast(call, **{name: given.arguments[name] for name in names})

    checked._broadcasts = True  # type: ignore[attr-defined]
    return checked


@dataclass(frozen=True, repr=False)
class _Combination(Phantom):
    terms: tuple[tuple[float, Phantom], ...]

    def _terms(self) -> tuple[tuple[float, Phantom], ...]:
        return self.terms

    def _evaluate(self, x: Array, y: Array) -> Array:
        return np.asarray(
            sum(weight * _call_part(part, "evaluate", x, y) for weight, part in self.terms)
        )

    def _radon(self, angle: Array, offset: Array) -> Array:
        return np.asarray(
            sum(weight * _call_part(part, "radon", angle, offset) for weight, part in self.terms)
        )

    def _fourier(self, xi: Array, eta: Array) -> Array:
        return np.asarray(
            sum(weight * _call_part(part, "fourier", xi, eta) for weight, part in self.terms)
        )

    def reach(self, level: float = 0.0) -> float:
        share = level / len(self.terms)
        return max((part.reach(share / abs(w)) for w, part in self.terms if w), default=0.0)

    @property
    def band_limit(self) -> float:
        return max(part.band_limit for _, part in self.terms)

    @property
    def smoothness(self) -> float:
        return min(part.smoothness for _, part in self.terms)

    def __repr__(self) -> str:
        words = (repr(part) if w == 1 else f"{w:g} * {part!r}" for w, part in self.terms)
        return f"({' + '.join(words)})"


@dataclass(frozen=True, repr=False)
class _Shifted(Phantom):
    part: Phantom
    shift: tuple[float, ...]

    def _evaluate(self, x: Array, y: Array) -> Array:
        return _call_part(self.part, "evaluate", x - self.shift[0], y - self.shift[1])

    def _radon(self, angle: Array, offset: Array) -> Array:
        moved = self.shift[0] * np.cos(angle) + self.shift[1] * np.sin(angle)
        return _call_part(self.part, "radon", angle, offset - moved)

    def _fourier(self, xi: Array, eta: Array) -> Array:
        phase = np.exp(-1j * (self.shift[0] * xi + self.shift[1] * eta))
        return phase * _call_part(self.part, "fourier", xi, eta)

    def reach(self, level: float = 0.0) -> float:
        return self.part.reach(level) + math.hypot(*self.shift)

    @property
    def band_limit(self) -> float:
        return self.part.band_limit

    @property
    def smoothness(self) -> float:
        return self.part.smoothness

    def __repr__(self) -> str:
        return f"{self.part!r}.shifted({self.shift})"


@dataclass(frozen=True, repr=False)
class _Mapped(Phantom):
    """A phantom that is stretched along x and y, and then turned: ``x -> part(A⁻¹ x)``."""

    part: Phantom
    factors: tuple[float, ...] = (1.0, 1.0)
    angle: float = 0.0

    @property
    def _area_ratio(self) -> float:
        return abs(math.prod(self.factors))

    def _transposed_at(self, x: Array, y: Array) -> tuple[Array, Array]:
        u, v = turned(x, y, -self.angle)
        return u * self.factors[0], v * self.factors[1]

    def _evaluate(self, x: Array, y: Array) -> Array:
        u, v = turned(x, y, -self.angle)
        return _call_part(self.part, "evaluate", u / self.factors[0], v / self.factors[1])

    def _radon(self, angle: Array, offset: Array) -> Array:
        # The line <x, θ> = t is the image of the line <u, Aᵀθ> = t.
        u, v = self._transposed_at(np.cos(angle), np.sin(angle))
        length = np.hypot(u, v)
        return (
            self._area_ratio
            / length
            * _call_part(self.part, "radon", np.arctan2(v, u), offset / length)
        )

    def _fourier(self, xi: Array, eta: Array) -> Array:
        return self._area_ratio * _call_part(self.part, "fourier", *self._transposed_at(xi, eta))

    def reach(self, level: float = 0.0) -> float:
        longest = max(map(abs, self.factors))  # No distance or chord grows by more.
        return longest * self.part.reach(level / longest)

    @property
    def band_limit(self) -> float:
        return self.part.band_limit / min(map(abs, self.factors))

    @property
    def smoothness(self) -> float:
        return self.part.smoothness

    def __repr__(self) -> str:
        scaled = f".scaled({self.factors})" if self.factors != (1, 1) else ""
        return f"{self.part!r}{scaled}" + (f".rotated({self.angle:g})" if self.angle else "")
