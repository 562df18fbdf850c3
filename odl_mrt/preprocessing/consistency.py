"""One check of a scan's set-up: does any image explain these data in this geometry?"""

import math
from dataclasses import dataclass

import numpy as np
import odl
from odl.applications import tomo

from odl_mrt._checks import Values, real_array
from odl_mrt._rays import Rays
from odl_mrt.geometry import node_spacing
from odl_mrt.preprocessing._consistency_fit import Fit, Scanner, Slopes
from odl_mrt.preprocessing._mistakes import HARMLESS, best_mistake, is_gross, wider

_CIRCULAR = (
    tomo.Parallel2dGeometry,
    tomo.Parallel3dAxisGeometry,
    tomo.FanBeamGeometry,
    tomo.ConeBeamGeometry,
)
# Lengths agree to this share of the detector's width, and directions to this angle in radians.
_ALIGNED = 1e-5
# With fewer views or pixels, or fewer slopes between masks and ends, a fit can succeed by chance.
_FEWEST_VIEWS, _FEWEST_PIXELS, _FEWEST_SLOPES = 8, 16, 64
# So many rows are looked at. One sees the object if it varies by this share of the most varied.
_MOST_ROWS, _FAINTEST_ROW = 17, 0.25
# The rows of a cone pass for fans up to this angle from the source's plane.
_WIDEST_CONE = math.radians(3)


@dataclass(frozen=True)
class Diagnosis:
    """Why a scan's data do not bear out its geometry.

    Attributes
    ----------
    mistake, value
        The mistake that explains the data, and the value that fits them:

        - ``"centre"``: the fractional pixel index of the axis of rotation, from 0.
        - ``"span"``: the degrees from the first view to the last.
        - ``"direction"``, if the scan turns the other way, and ``"fan"``, if the beam diverges
          otherwise than was stated: the distance from the source to the detector.
        - ``"tilt"``: the degrees by which the axis leans towards higher pixels in higher rows.
        - ``"unknown"``: None, as none of these explains the data.
    message
        The same in plain sentences, for a warning.
    """

    mistake: str
    value: float | None
    message: str


def inconsistency(values: Values, geometry: tomo.Geometry, *, dead: Values = None) -> float:
    """Return the share of the data that no image explains in this geometry, from 0 to 1.

    Sound measured scans give 0.005 to 0.03, and a wrong geometry mostly over 0.1. Noise raises the
    share and a nearly round object lowers it, so leave the verdict to `diagnose`.

    Parameters
    ----------
    values
        Line integrals, as (angles, pixels) or (angles, pixels, rows). They may be truncated.
    geometry
        A parallel, fan or cone beam that turns about one axis, with a flat detector.
    dead
        True at each reading to leave out, in the shape of `values`.

    Notes
    -----
    With g the data and R the ray transform, the result is

    .. math:: \\min_f \\|D (R f - g)\\|_2 \\,/\\, \\|D g\\|_2,

    where D differentiates along the detector and blurs by a Gaussian. The derivative weighs the
    edges, which show a geometry best, and ignores an offset in each view. The blur's standard
    deviation is about a 27th of the detector's width, or a 18th if the object is cut off, and at
    least 2 pixels; a coarse image f then suffices. The norms cover at most 64 views, and leave out
    what lies near a cut-off end or a wide mask.

    Of a volume, at most three rows that see the object are used, so the cost does not grow with
    the rows. Of a cone, it is the one nearest to the source's plane, which is treated as a fan.

    Examples
    --------
    >>> import odl_mrt as mrt
    >>> half_turn = mrt.parallel_geometry(40, spacing=0.04, right=26)
    >>> full_turn = mrt.parallel_geometry(40, spacing=0.04, right=26, full_turn=True)
    >>> values = mrt.phantoms.shepp_logan().sinogram(half_turn)
    >>> inconsistency(values, half_turn) < 0.05 < 0.2 < inconsistency(values, full_turn)
    True
    """
    layout = _Layout.of(geometry)
    rows = list(_rows(values, geometry, dead, layout).values())
    if not rows:
        raise ValueError(
            f"`values` show too little to be judged: that takes {_FEWEST_VIEWS} views of "
            f"{_FEWEST_PIXELS} pixels or more that are not dead, and not all alike"
        )
    fits = [wider(Fit(row, layout.scanner)) for row in rows[: 1 if layout.scanner.fan else None]]
    return float(np.sqrt(np.mean([fit.unexplained**2 for fit in fits])))


def diagnose(values: Values, geometry: tomo.Geometry, *, dead: Values = None) -> Diagnosis | None:
    """Return what is wrong with a scan's geometry, or None if the data do not contradict it.

    The fit of `inconsistency` is repeated with another centre, span of the angles, direction of
    rotation and divergence of the beam, and with a tilted axis. A mistake is named if mending it
    explains the data clearly better and moves the rays by over half a pixel. Noise, stripes and
    beam hardening are allowed for. The arguments are those of `inconsistency`.

    None is no proof. A short arc, a truncated half turn or fewer than 8 views can be explained in
    many geometries, and no data show the scale of a fan, or which way a parallel beam turns.

    Examples
    --------
    >>> import odl_mrt as mrt
    >>> geometry = mrt.parallel_geometry(40, spacing=0.04, right=26)
    >>> values = mrt.phantoms.shepp_logan().sinogram(geometry)
    >>> diagnose(values, geometry) is None
    True
    >>> found = diagnose(values, mrt.parallel_geometry(40, spacing=0.04, right=23, left=29))
    >>> found.mistake, round(found.value)
    ('centre', 26)
    """
    layout = _Layout.of(geometry)
    if not (rows := _rows(values, geometry, dead, layout)):
        return None
    (first, slopes), *others = rows.items()
    given = Fit(slopes, layout.scanner)
    wrong, best = best_mistake(given)
    if wrong in (None, "centre") and others:
        outer = [best_mistake(Fit(row, best.scanner), only_centre=True) for _, row in others]
        centres = [fit.scanner.centre for _, fit in [(wrong, best), *outer]]
        if any(name for name, _ in outer) and np.ptp(centres) > HARMLESS:
            return _tilt(list(rows), centres, layout)
    if wrong:
        return _named(wrong, given, best, layout)
    # The rays of a row that lies off the source's plane pass through other slices than its own.
    is_plane = abs((first - layout.level) * layout.scanner.fan) * slopes.radius < 1
    if is_plane and is_gross(best) and is_gross(wider(best)):
        message = (
            f"no image explains {given.unexplained:.0%} of the data in this geometry, and no other "
            "centre, span of the angles or fan does; check that the views are in order, that the "
            "object kept still, and that the values are line integrals"
        )
        return Diagnosis("unknown", None, message)
    return None


def _named(wrong: str, given: Fit, best: Fit, layout: "_Layout") -> Diagnosis:
    old, new = given.scanner, best.scanner
    if wrong == "centre":
        mistake, value = "centre", new.centre
        finding = f"the centre of rotation seems to be at pixel {value:.1f}, not {old.centre:.1f}"
    elif wrong == "stretch":
        mistake, value = "span", new.stretch * layout.span
        finding = (
            f"the angles seem to span {value:.1f} degrees from the first view to the last, not "
            f"{layout.span:.1f}"
        )
    else:
        value = layout.spacing / abs(new.fan) if new.fan else math.inf
        mistake = "direction" if new.fan * old.fan < 0 else "fan"
        source = f"the source seems to be {value:.3g} from the detector"
        unit = f"in units in which a pixel is {layout.spacing:.3g} wide"
        if not old.fan:
            finding = f"the beam seems to be a fan, not parallel: {source}, {unit}"
            finding += ", and the angles need negating" * (new.fan < 0)
        elif abs(new.fan) * given.slopes.radius**2 < HARMLESS:
            mistake, value, finding = "fan", math.inf, "the beam seems to be parallel, not a fan"
        elif mistake == "direction":
            finding = "the scan seems to turn the other way, so the angles need negating"
        else:
            finding = f"{source}, not {layout.spacing / abs(old.fan):.3g}, {unit}"
    if wrong != "centre" and abs(new.centre - old.centre) > HARMLESS:
        finding += f"; the centre of rotation is then at pixel {new.centre:.1f}"
    shares = f"from {given.unexplained:.1%} to {best.unexplained:.1%}"
    message = f"{finding}. That lowers the share of the data that no image explains {shares}"
    return Diagnosis(mistake, value, message)


def _tilt(rows: list[int], centres: list[float], layout: "_Layout") -> Diagnosis:
    degrees = math.degrees(math.atan(np.polyfit(rows, centres, 1)[0] / layout.aspect))
    (_, low), *_, (_, high) = sorted(zip(rows, centres, strict=True))
    message = (
        f"the axis of rotation seems to be tilted by {degrees:.2f} degrees against the detector's "
        f"columns, as the centre moves from pixel {low:.1f} to {high:.1f} across the rows"
    )
    return Diagnosis("tilt", degrees, message)


@dataclass(frozen=True)
class _Layout:
    """A geometry as plain numbers."""

    scanner: Scanner
    #: The degrees from the first view to the last, a pixel's width, and its height over that.
    span: float
    spacing: float
    aspect: float
    #: The fractional index of the row that is level with the source; in parallel beam, the middle.
    level: float

    @classmethod
    def of(cls, geometry: tomo.Geometry) -> "_Layout":
        if not isinstance(geometry, _CIRCULAR):
            raise TypeError(
                "`geometry` must be a parallel, fan or cone beam about one axis, got "
                f"{type(geometry).__name__}"
            )
        detector, is_3d = geometry.det_partition, geometry.ndim == 3
        grid = odl.uniform_grid(detector.min_pt, detector.max_pt, (3, 2)[: detector.ndim])
        rays = Rays(geometry, grid)
        starts, ways = rays.lines()
        # As the scanner sees them, each view's rays must be the same, and the pixels on a line.
        turns = np.reshape(geometry.rotation_matrix(geometry.angles), (-1, *[geometry.ndim] * 2))
        own = np.array([starts - geometry.translation, ways]) @ turns
        starts, ways = np.pad(own[:, 0], [(0, 0), (0, 0), (0, 3 - geometry.ndim)])
        pixels = (starts if rays.sources is None else starts + ways).reshape(3, -1, 3)
        axis, corner = geometry.axis if is_3d else np.eye(3)[2], pixels[0, 0]
        width = detector.extent[0]
        across, up = (pixels[2, 0] - corner) / width, pixels[0, -1] - corner
        ahead = ways[0] if rays.sources is None else (starts[0] @ axis) * axis - starts[0]
        ahead = ahead / (np.linalg.norm(ahead) or 1)
        hand = np.cross(across, ahead) @ axis
        bends = [
            np.ptp(own, axis=1),
            pixels[1, 0] - corner - across * width / 2,
            np.cross(up, axis),
        ]
        skews = [
            across @ axis,
            across @ ahead,
            abs(hand) - 1,
            *(np.abs(b).max() / width for b in bends),
        ]
        if not np.abs(skews).max() < _ALIGNED:
            raise ValueError(
                "`geometry` must have a circular orbit and a flat, upright detector that faces "
                "the axis, with no shifts that change from view to view"
            )
        spacing, last = node_spacing(detector, 0), detector.ndim - 1
        height, inset = node_spacing(detector, last), detector.grid.min_pt - detector.min_pt
        fan, level = 0.0, (detector.shape[1] - 1) / 2 if is_3d else 0.0
        if rays.sources is not None:
            fan = hand * spacing / (ways[0] @ ahead)
            level = (-ways[0] @ up / detector.extent[1] - inset[1]) / height if is_3d else 0.0
        scanner = Scanner(float(-corner @ across - inset[0]) / spacing, float(fan))
        return cls(scanner, math.degrees(np.ptp(geometry.angles)), spacing, height / spacing, level)


def _rows(
    values: Values, geometry: tomo.Geometry, dead: Values, layout: _Layout
) -> dict[int, Slopes]:
    """Return the slopes of the rows that see the object: the most central, then the outermost."""
    # An array is not converted as a whole, so that only the rows that are used cost any time.
    data = (
        values
        if isinstance(values, np.ndarray)
        else real_array("values", values, check_finite=False)
    )
    shape = geometry.partition.shape
    if data.shape != shape:
        raise ValueError(f"`values` has shape {data.shape}, but `geometry` has {shape}")
    mask = np.broadcast_to(False, shape) if dead is None else np.asarray(dead)
    if mask.shape != shape or mask.dtype != bool:
        raise ValueError(
            f"`dead` must hold booleans of shape {shape}, got {mask.dtype} {mask.shape}"
        )
    data, mask = np.atleast_3d(data), np.atleast_3d(mask)
    slope = abs(layout.scanner.fan) * layout.aspect
    reach = math.tan(_WIDEST_CONE) / slope if slope else layout.level
    spread = np.linspace(
        *np.clip(layout.level + np.array([-reach, reach]), 0, data.shape[2] - 1), _MOST_ROWS
    )
    found = {}
    for row in (
        np.unique(np.r_[spread, np.clip(layout.level, *spread[[0, -1]])].round())
        .astype(int)
        .tolist()
    ):
        sinogram, gaps = (
            real_array("values", data[..., row], check_finite=False),
            mask[..., row].copy(),
        )
        if not np.isfinite(live := sinogram[~gaps]).all():
            raise ValueError("`values` must be finite wherever `dead` is not set")
        if np.count_nonzero(~gaps.all(axis=1)) >= _FEWEST_VIEWS and shape[1] >= _FEWEST_PIXELS:
            found[row] = float(live.std(dtype=float)), sinogram, gaps
    most = max((variation for variation, _, _ in found.values()), default=0)
    seeing = [row for row in found if found[row][0] > _FAINTEST_ROW * most]
    central = sorted(seeing, key=lambda row: abs(row - layout.level))
    chosen = dict.fromkeys(central[:1] + seeing[:1] + seeing[-1:])
    rows = {row: Slopes(*found[row][1:], geometry.angles, layout.scanner) for row in chosen}
    return {
        row: one for row, one in rows.items() if one.norm and len(one.columns) >= _FEWEST_SLOPES
    }
