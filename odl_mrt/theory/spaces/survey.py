"""Finding the support and the singularities of a user's function f(x, y), from its values alone.

The function is evaluated on several grids, and more finely around each sharp peak. The points at
which it is not zero are the probes. Groups of probes that lie far apart become separate parts, so
that each part can be sampled on a grid of its own size.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import ndimage

from odl_mrt._basics.checks import Array

#: Values at arrays of x and y, of one shape.
Planar: TypeAlias = Callable[[Array, Array], Array]

#: A callable has to vanish beyond this, in x and in y.
SEARCHED_RADIUS = 16.0
_COARSE_RADII = (256.0, 64.0, 2.0, 0.125, 0.005)  # Half-widths of the squares searched first.
_COARSER = 4  # Every grid but the main search's has this many times fewer points a side.
_STRIPS = 32  # A grid is evaluated in so many parts, to bound the callable's memory.
_NEGLIGIBLE = 1e-10  # A value below this share of the peak is zero, and so is a length below it.
# Grids are shifted by this share of a cell, so that no probe lands on a pole at a round number.
_JITTER = 0.1 * (math.sqrt(5) - 1)
# Around _MOST_PEAKS peaks of a grid, the spacing is divided by _ZOOM, _ZOOMS times over.
_MOST_PEAKS, _ZOOMS, _ZOOM = 32, 12, 4
# A pole's exponent is fitted over the last _MEASURED_ZOOMS refinements, and the values must still
# be rising over the last _RISING_ZOOMS.
_MEASURED_ZOOMS, _RISING_ZOOMS = 6, 2
_MOST_SPLITS = 4  # The depth of the bisection, so a function has up to 16 parts.
# A peak is a pole if it grows at least like distance^(-_SLOWEST_GROWTH), as a logarithm does here.
_SLOWEST_GROWTH = 0.01
# A value is missed if it lies outside the range of the 4 x 4 samples around it, by more than this
# share of that range. The tip of a cone reaches 0.5, and a Gaussian 0.6 at a width of 0.75 cells.
_OVERSHOOT, _FAINTEST_MISS = 0.6, 1e-6


@dataclass(frozen=True)
class Square:
    """A square, by its centre and half its side."""

    centre: Array
    half: float

    def nodes(self, size: int, shift: float = 0.0) -> tuple[Array, Array]:
        """Return x and y of the middles of ``size²`` cells, moved by a share of a cell."""
        steps = self.half * (2 * (np.arange(size) + 0.5 + shift) / size - 1)
        x, y = np.broadcast_arrays(self.centre[0] + steps[:, None], self.centre[1] + steps)
        return x, y


@dataclass(frozen=True)
class Probes:
    """Points at which a function does not vanish, its values there, and the grid's spacing."""

    points: Array
    values: Array
    spacings: Array

    def where(self, chosen: Array) -> "Probes":
        """Return some of the probes."""
        return Probes(self.points[chosen], self.values[chosen], self.spacings[chosen])

    def __add__(self, other: "Probes") -> "Probes":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Probes(*map(np.concatenate, pairs))

    def cover(self) -> Square:
        """Return a square that holds the probes and the cells next to them."""
        low = np.array([(axis - 2 * self.spacings).min() for axis in self.points.T])
        high = np.array([(axis + 2 * self.spacings).max() for axis in self.points.T])
        return Square((low + high) / 2, float((high - low).max()) / 2)


@dataclass(frozen=True)
class Pole:
    """A point near which a function grows like the distance to the power ``-growth``."""

    point: Array
    growth: float
    #: 2 if the point is alone, and 1 if it lies on a curve of such points.
    codimension: int


@dataclass(frozen=True)
class Part:
    """A piece of a function that lies apart from the rest, and is zero outside `square`."""

    function: Planar
    square: Square
    probes: Probes

    def missed_by(self, size: int) -> Array | None:
        """Return a probe whose value a grid of ``size²`` samples would miss, if there is one.

        A spike that a sample happens to hit is missed by the staggered grid.
        """
        corner = self.square.centre - self.square.half
        for shift in (0.0, 0.5):
            samples = self.function(*self.square.nodes(size, shift))
            cells = (self.probes.points - corner) * size / (2 * self.square.half) + 0.5 - shift
            around = tuple(np.clip(cells.astype(int), 0, size - 1).T)
            low = ndimage.minimum_filter(samples, 4)[around]
            high = ndimage.maximum_filter(samples, 4)[around]
            beyond = np.maximum(self.probes.values - high, low - self.probes.values)
            excess = beyond - _OVERSHOOT * (high - low)
            if excess.max() > _FAINTEST_MISS * np.abs(self.probes.values).max():
                return self.probes.points[excess.argmax()]
        return None


class Survey:
    """A search of the plane on grids of up to ``size²`` points, refined around sharp peaks.

    Attributes
    ----------
    parts
        The separate parts of the function, which add up to all that the search has seen of it.
    pole
        The strongest singularity, or None if the function is bounded.
    """

    def __init__(self, function: Planar, size: int) -> None:
        self._function, self._size, self._zero_level = function, size, 0.0
        self.pole: Pole | None = None
        found = Probes(np.empty((0, 2)), np.empty(0), np.empty(0))
        for radius in _COARSE_RADII:
            found += self._probe(function, Square(np.zeros(2), radius), size // _COARSER)
        if self._farthest(found) < SEARCHED_RADIUS:
            found += self._probe(function, Square(np.zeros(2), SEARCHED_RADIUS), size)
        if not 0 < self._farthest(found) < SEARCHED_RADIUS * (1 - 4 / size):
            raise ValueError(
                f"`function` must vanish within {SEARCHED_RADIUS:g} of the origin, but not "
                "everywhere; sample it with `space.element`, or write a Phantom subclass"
            )
        found = found.where(np.abs(found.values) > self._zero_level)
        self.parts = list(self._split(function, found, _MOST_SPLITS))

    def _farthest(self, found: Probes) -> float:
        return float(np.abs(found.points[np.abs(found.values) > self._zero_level]).max(initial=0))

    def _probe(self, function: Planar, square: Square, size: int) -> Probes:
        x, y = square.nodes(size, _JITTER)
        strips = zip(np.array_split(x, _STRIPS), np.array_split(y, _STRIPS), strict=True)
        values, spacing = np.vstack([function(*strip) for strip in strips]), 2 * square.half / size
        sizes = np.abs(values)
        self._zero_level = max(self._zero_level, _NEGLIGIBLE * sizes.max())
        seen, peaks = sizes > self._zero_level, _candidate_peaks(values)
        points, heights = self._refine_peaks(function, np.c_[x[peaks], y[peaks]], spacing)
        points, values = np.r_[np.c_[x[seen], y[seen]], points], np.r_[values[seen], heights]
        return Probes(points, values, np.full(len(values), spacing))

    def _refine_peaks(self, function: Planar, points: Array, spacing: float) -> tuple[Array, Array]:
        """Return the positions and values of the maxima near some points, and record any pole."""
        offsets = np.stack(Square(np.zeros(2), spacing).nodes(2 * _ZOOM, _JITTER), -1)
        rows, levels = np.arange(len(points)), []
        for zoom in range(_ZOOMS):
            near = points[:, None] + offsets.reshape(-1, 2) / _ZOOM**zoom
            values = function(near[..., 0], near[..., 1])
            best = np.abs(values).argmax(axis=1)
            points, heights = near[rows, best], values[rows, best]
            # Unlike the largest value, the upper quartile hardly depends on the grid's offset.
            levels.append(np.quantile(np.abs(values), 0.75, axis=1))
        floor = max(self._zero_level, np.finfo(float).tiny)
        last, lately, before = np.maximum(levels[::-1], floor)[[0, _RISING_ZOOMS, _MEASURED_ZOOMS]]
        growth = np.log(last / before) / (_MEASURED_ZOOMS * math.log(_ZOOM))
        # Only a pole is still rising at the end, where a narrow bump has long levelled off.
        growth[last < lately * _ZOOM**_SLOWEST_GROWTH] = 0
        if growth.max() > (self.pole.growth if self.pole else _SLOWEST_GROWTH):
            on_curve = np.count_nonzero(growth > _SLOWEST_GROWTH) > _MOST_PEAKS / 2
            self.pole = Pole(points[growth.argmax()], float(growth.max()), 1 if on_curve else 2)
        return points, heights

    def _split(self, function: Planar, found: Probes, splits: int) -> Iterator[Part]:
        """Shrink the square to the probes, and cut it in two wherever they leave a wide gap."""
        square, size = found.cover(), self._size // _COARSER
        while True:
            finer = self._probe(function, square, size)
            found += finer.where(np.abs(finer.values) > self._zero_level)
            spacing = 2 * square.half / size
            found = Probes(found.points, found.values, np.minimum(found.spacings, spacing))
            wider, square = square, found.cover()
            if square.half > wider.half / 2 or square.half < _NEGLIGIBLE:
                break
        for axis in (0, 1) if splits else ():
            places = np.unique(found.points[:, axis])
            gaps = np.diff(places, append=places[-1])
            if gaps.max() > square.half / 2:
                cut = places[gaps.argmax()] + gaps.max() / 2
                for side in (-1, 1):
                    beside = found.where(side * (found.points[:, axis] - cut) > 0)
                    yield from self._split(
                        _restricted(function, axis, cut, side), beside, splits - 1
                    )
                return
        yield Part(function, square, found)


def _restricted(function: Planar, axis: int, cut: float, side: int) -> Planar:
    return lambda *point: np.where(side * (point[axis] - cut) > 0, function(*point), 0.0)


def _candidate_peaks(values: Array) -> tuple[Array, Array]:
    """Return the indices of the largest value, and of the most sharply localised features.

    A mixed fourth difference leaves little of a smooth background. What remains counts however
    small it is, as it may be the foot of a bump between the probes.
    """
    bends = np.pad(np.abs(np.diff(np.diff(values, 2, axis=0), 2, axis=1)), 3)
    rows, columns = np.nonzero((bends > 0) & (bends == ndimage.maximum_filter(bends, 3)))
    ring = itertools.product((-2, 0, 2), repeat=2)
    spread = sum(bends[rows + i, columns + j] for i, j in ring) / bends[rows, columns]
    chosen = np.argsort(spread)[:_MOST_PEAKS]
    row, column = np.unravel_index(np.abs(values).argmax(), values.shape)
    return np.r_[rows[chosen] - 2, row], np.r_[columns[chosen] - 2, column]
