"""The least-squares fit of a coarse image to the blurred slopes of one sinogram.

The image is a lattice of point masses. Once they are blurred more widely than the lattice is
spaced, their projections can stand for those of any object. There are so few unknowns that the fit
is solved directly, so two geometries are compared with no error from an unfinished iteration.
All lengths are in detector pixels, as seen at the axis of rotation.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from odl_mrt._basics.checks import Array
from odl_mrt.preprocessing.scanner import Setup
from odl_mrt.tomography.truncation import TRUNCATED_LEVEL

#: The lattice alone leaves about this share of exact data, so a lower misfit shows nothing.
EXACT = 0.003
# The image's points across, which set the cost. An object that the detector cuts off is taken to
# be up to twice as wide as the detector, and gets more.
_POINTS_ACROSS, _POINTS_ACROSS_IF_CUT = 32, 44
# Twice the points across, so that the slopes outnumber the unknowns. The number is odd, so that
# the views that are taken from a full turn lie opposite each other.
_MOST_VIEWS = 65
# The blur's standard deviation in lattice steps, at which the lattice misses under 0.1% of a point.
_BLUR_IN_STEPS = 1.2
# A fan magnifies the lattice near its source. The blur grows with it, up to this factor.
_MOST_MAGNIFIED = 1.5
# In pixels. A narrower blur would let through the aliasing of sharp edges.
_NARROWEST_BLUR = 2.0
# A Gaussian is negligible beyond so many standard deviations.
_TAIL = 6
# A blurred slope is left out if more than this share of its weight is on unmeasured pixels.
_MOST_UNMEASURED = 0.005
# Relative to the normal equations' diagonal. It bars images that fit by huge oscillations.
_DAMPING = 1e-5
# So many draws of white noise, and of stripes, measure how much of each a geometry leaves.
_NOISE_DRAWS = 4
# Noise is measured on so many bins to the blur's width, a scale at which an object is faint.
_NOISE_BINS = 8
# An end is cut off only if it also stands out from the noise by so many median deviations.
_DEVIATIONS = 6
# Derivatives are taken over a change that moves the image's rim by this share of the blur.
_NUDGE = 0.02


@dataclass(frozen=True)
class Scanner:
    """The three numbers of a circular scan on a flat detector that the data can contradict."""

    #: The fractional index of the pixel on which the axis is projected.
    centre: float
    #: The pixel size over the distance from source to detector; 0 in parallel beam. A scan that
    #: turns the other way sees the mirror image, which is the same as changing this sign.
    fan: float
    #: The factor by which the true angles are spread wider than the given ones.
    stretch: float = 1.0

    @classmethod
    def of(cls, setup: Setup, direction: int = 1) -> "Scanner":
        """Return the numbers that a scan claims."""
        return cls(setup.axis, direction * setup.spacing / (setup.source_to_detector or math.inf))

    def shadows(self, points: Array, angles: Array) -> tuple[Array, Array]:
        """Return the pixel on which each point x + iy falls in each view, and its weight there."""
        turned = points * np.exp(-1j * self.stretch * angles)[:, None]
        magnification = 1 / (1 + self.fan * turned.imag)
        offsets = turned.real * magnification
        return self.centre + offsets, magnification * np.sqrt(1 + (self.fan * offsets) ** 2)

    def changed(self, steps: dict[str, float]) -> "Scanner":
        """Return the scanner with these amounts added to its numbers."""
        return replace(self, **{name: getattr(self, name) + by for name, by in steps.items()})


class Slopes:
    """The derivative of a sinogram along the detector, blurred by a Gaussian and sampled."""

    def __init__(self, values: Array, dead: Array, angles: Array, scanner: Scanner) -> None:
        from scipy.ndimage import binary_opening

        live, pixels = np.flatnonzero(~dead.all(axis=1)), np.arange(values.shape[1])
        ends = np.where(dead[:, [0, -1]], 0, values[:, [0, -1]])
        views = live[np.linspace(0, len(live) - 1, min(len(live), _MOST_VIEWS)).round().astype(int)]
        values = np.array([np.interp(pixels, pixels[~dead[v]], values[v, ~dead[v]]) for v in views])
        peak = np.abs(values).max() or 1
        #: The views that are used, with dead readings interpolated and a peak of 1.
        self.values = values = values / peak
        self.angles = angles[views] - (angles[0] + angles[-1]) / 2

        air = max(TRUNCATED_LEVEL, _DEVIATIONS * np.median(_roughness(values, 1)))
        # One view is enough, as between the parts of a sparse object an end can see air.
        cut = np.abs(np.r_[values[:, [0, -1]], ends / peak]).max(axis=0) > air
        self.is_cut = bool(cut.any())
        longer_side = max(scanner.centre, pixels[-1] - scanner.centre) + 0.5
        self.radius = max(longer_side, self.is_cut * len(pixels))
        across = _POINTS_ACROSS_IF_CUT if self.is_cut else _POINTS_ACROSS
        self._step = max(2 * self.radius / across, _NARROWEST_BLUR / _BLUR_IN_STEPS)
        magnified = min(1 + abs(scanner.fan) * longer_side, _MOST_MAGNIFIED)
        self.blur = blur = _BLUR_IN_STEPS * self._step * magnified
        self._places = np.arange(-blur, pixels[-1] + 1.5 * blur, blur)

        # Beyond an end that sees air the slope is zero; beyond one that is cut off it is unknown.
        margin = int(_TAIL * blur)
        gaps = binary_opening(dead[views], np.ones((1, 1 + int(blur)), bool))
        unknown = np.pad(gaps, [(0, 0), (margin, margin)], constant_values=[(0, 0), cut])
        weights = self._gaussian(np.arange(-margin, len(pixels) + margin))
        self.kept = unknown @ weights < _MOST_UNMEASURED * weights.sum(axis=0)

        draws = np.random.default_rng(0).normal(size=(_NOISE_DRAWS, *values.shape))
        stripes = np.broadcast_to(draws[:, :1], draws.shape)
        layers = np.concatenate([[values, values**2], draws, stripes])
        #: As columns: the slopes of the data, of their square, of white noise and of stripes.
        self.columns = (np.diff(layers) @ self._gaussian(pixels[1:] - 0.5))[:, self.kept].T
        self.norm = float(np.linalg.norm(self.columns[:, 0]))
        # Binning first keeps in view the noise that neighbouring pixels share.
        rough = _roughness(values, math.ceil(blur / _NOISE_BINS))
        #: Bounds on the noise's standard deviation: the second takes the edges for noise too.
        self.least_noise, self.most_noise = float(np.median(rough)), math.sqrt(np.mean(rough**2))

    def _gaussian(self, pixels: Array) -> Array:
        return np.exp(
            -0.5 * np.minimum(np.abs(pixels[:, None] - self._places) / self.blur, _TAIL) ** 2
        )

    def lattice(self, fan: float, reach: float) -> Array:
        """Return the image's points as x + iy, out to `reach` times the usual radius."""
        step = self._step
        count = round(reach * self.radius / step) + 1
        line = np.arange(-count, count + 1)
        points = (line[:, None] + 1j * line).ravel()
        # The outermost ray of a fan passes the axis closer than it meets the detector.
        return points[np.abs(points) <= count] * step / np.hypot(1, fan * count * step)

    def of_points(self, scanner: Scanner, points: Array, dtype: type = float) -> Array:
        """Return the matrix that takes masses at the points to the slopes that are kept."""
        shadows, weights = scanner.shadows(points, self.angles)
        matrix: Array = np.empty((len(self.columns), len(points)), dtype)
        start = 0
        for shadow, weight, kept in zip(
            shadows / self.blur, weights.astype(dtype), self.kept, strict=True
        ):
            # Single precision is several times as quick here.
            apart = np.subtract(shadow, self._places[kept, None] / self.blur, dtype=np.float32)
            np.clip(apart, -_TAIL, _TAIL, out=apart)
            rows = matrix[start : (start := start + len(apart))]
            np.multiply(apart * np.exp(-0.5 * apart * apart), weight, out=rows)
        return matrix


def _roughness(values: Array, binning: int) -> Array:
    """Return third differences, scaled so that white noise keeps its standard deviation."""
    binned = np.add.reduceat(values, np.arange(0, values.shape[1], binning), axis=1)[:, :-1]
    return np.abs(np.diff(binned, 3)) / np.sqrt(20 * binning)


def rough_score(slopes: Slopes, scanner: Scanner) -> float:
    """Return a fit's score from single precision, which takes half as long and ranks fits alike."""
    try:
        return Fit(slopes, scanner, dtype=np.float32).score
    except np.linalg.LinAlgError:  # Rounding has outweighed the damping.
        return Fit(slopes, scanner).score


class Fit:
    """What the best image leaves of some slopes in one geometry, as shares of their norm."""

    def __init__(
        self, slopes: Slopes, scanner: Scanner, reach: float = 1.0, dtype: type = float
    ) -> None:
        from scipy.linalg import cho_factor

        self.slopes, self.scanner = slopes, scanner
        self.points = slopes.lattice(scanner.fan, reach)
        self._matrix = matrix = slopes.of_points(scanner, self.points, dtype)
        self._is_wide = matrix.shape[1] > matrix.shape[0]
        gram = matrix @ matrix.T if self._is_wide else matrix.T @ matrix
        gram[np.diag_indices_from(gram)] += _DAMPING * gram.diagonal().max()
        self._factor = cho_factor(gram.T, overwrite_a=True, check_finite=False)

        # Adding some of the data's square undoes beam hardening. Only the part that is orthogonal
        # to the data is added, so that no misfit can be lowered by shrinking them.
        columns = slopes.columns / slopes.norm
        columns[:, 1] -= (columns[:, 0] @ columns[:, 1]) * columns[:, 0]
        masses, left = self._solve(columns.astype(dtype))
        amount = np.linalg.lstsq(left[:, 1:2], -left[:, 0])[0][0]
        hardening = np.array([1, max(amount, 0)])
        self._masses, self._squares = masses[:, :2] @ hardening, left[:, 1:2]
        self._is_hardened = amount > 0
        self.unexplained = float(np.linalg.norm(left[:, 0]))
        #: What is left of each slope once a hardened beam is allowed for, and the norm of that.
        self.residual = left[:, :2] @ hardening
        self.misfit = float(np.linalg.norm(self.residual))
        #: The misfits that white noise and stripes of unit variance would cause.
        self.gains = np.sqrt(np.sum(left[:, 2:] ** 2, axis=0).reshape(2, -1).mean(axis=1))
        #: The residual's degrees of freedom.
        self.freedom = len(left) * self.gains[0] ** 2 / np.sum(columns[:, 2] ** 2)
        #: The misfit as a level of noise, and of stripes. Geometries are compared by these, as a
        #: short arc leaves less of any fault than a full turn does, and must gain nothing by that.
        self.levels = np.hypot(self.misfit, EXACT) / self.gains
        self.score = float(np.sqrt(self.levels.prod()))

    def _solve(self, columns: Array) -> tuple[Array, Array]:
        from scipy.linalg import cho_solve

        if self._is_wide:
            masses = self._matrix.T @ cho_solve(self._factor, columns, check_finite=False)
        else:
            masses = cho_solve(self._factor, self._matrix.T @ columns, check_finite=False)
        return masses, columns - self._matrix @ masses

    def step(self, names: list[str]) -> tuple[Scanner, float]:
        """Return the scanner after a Gauss-Newton step in some numbers, and the misfit expected."""
        slopes, scanner = self.slopes, self.scanner
        radius = slopes.radius
        levers = {"centre": 1, "fan": radius**2, "stretch": radius * np.ptp(slopes.angles)}
        nudges = {name: _NUDGE * slopes.blur / levers[name] for name in names}
        nudged = [scanner.changed({name: by}) for name, by in nudges.items()]
        moved = np.array([slopes.of_points(one, self.points) @ self._masses for one in nudged])
        changes = self._solve((moved - self._matrix @ self._masses).T)[1]
        changes = np.c_[changes, self._squares] if self._is_hardened else changes
        amounts = np.linalg.lstsq(changes, self.residual)[0]
        expected = np.linalg.norm(self.residual - changes @ amounts)
        steps = {name: float(nudges[name] * amounts[k]) for k, name in enumerate(names)}
        return scanner.changed(steps), float(expected)
