"""One check of a scan's set-up: does any image explain these data in this geometry?"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from odl.applications import tomo

from odl_mrt._basics.checks import Values, real_array
from odl_mrt._basics.warnings import GeometryWarning, warn_caller
from odl_mrt._execution.threads import serial_blas
from odl_mrt.preprocessing._consistency_fit import Fit, Scanner, Slopes
from odl_mrt.preprocessing._mistakes import (
    HARMLESS,
    LIMITED_ARC,
    best_mistake,
    is_gross,
    is_near_end,
    is_suspect,
    refined,
    wider,
)
from odl_mrt.preprocessing.rows import sampled_rows
from odl_mrt.preprocessing.scanner import Setup, circular_scan
from odl_mrt.preprocessing.slab import Slab

# With fewer views or pixels, a fit can succeed by chance; so it can with fewer slopes in all.
_FEWEST_VIEWS, _FEWEST_PIXELS, _FEWEST_SLOPES = 8, 16, 64
# So many rows are read. One sees the object if it varies by this share of the most varied.
_ROWS_READ, _FAINTEST_ROW = 9, 0.25
# The rows of a cone are treated as fans up to so many degrees from the source's plane.
_WIDEST_CONE = 3
_OPTIONS = {
    "centre": "`centre`",
    "span": "`angles` and `angle_unit`",
    "direction": "`angles`",
    "fan": "`source_to_axis`, `source_to_detector` and `spacing`",
    "tilt": "`rows`, with a `centre` for each part",
}


@dataclass(frozen=True)
class Diagnosis:
    """Why a scan's data contradict its geometry.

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

    Sound measured scans give 0.005 to 0.03, and a wrong geometry several times as much. Noise
    raises the share and a nearly round object lowers it, so leave the verdict to `diagnose`.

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
    deviation is about a 27th of the detector's width, or an 18th if the object is cut off, and at
    least 2 pixels; a wide fan adds up to a half. A coarse image f then suffices. The norms cover
    at most 65 views, and leave out what lies near a cut-off end or a wide mask.

    Of a volume, at most three rows that see the object are used, so the cost does not grow with
    the rows. Of a cone, it is the one nearest to the source's plane, which is treated as a fan;
    that row must lie within 3 degrees of the plane.

    Examples
    --------
    >>> import odl_mrt as mrt
    >>> geometry = mrt.parallel_geometry(40, spacing=0.01, right=100, full_turn=True)
    >>> shifted = mrt.parallel_geometry(40, spacing=0.01, right=97, left=103, full_turn=True)
    >>> values = mrt.phantoms.shepp_logan().sinogram(geometry)
    >>> round(inconsistency(values, geometry), 2), round(inconsistency(values, shifted), 1)
    (0.01, 0.3)
    """
    _, scanner, rows = _given(values, geometry, dead)
    if not rows:
        raise ValueError(
            f"`values` show too little to be judged: that takes {_FEWEST_VIEWS} views of "
            f"{_FEWEST_PIXELS} pixels or more that are not dead and not all alike, and in cone "
            f"beam a row within {_WIDEST_CONE} degrees of the source's plane"
        )
    used = [*rows.values()][: 1 if scanner.fan else None]
    with serial_blas:
        fits = [wider(Fit(row, scanner)) for row in used]
    return float(np.sqrt(np.mean([fit.unexplained**2 for fit in fits])))


def diagnose(values: Values, geometry: tomo.Geometry, *, dead: Values = None) -> Diagnosis | None:
    """Return what is wrong with a scan's geometry, or None if the data do not contradict it.

    The fit of `inconsistency` is repeated with another centre, span of the angles, direction of
    rotation and divergence of the beam, and with a tilted axis. A mistake is named if mending it
    explains the data clearly better and moves the rays by over half a pixel. Noise, stripes and
    beam hardening are allowed for. The arguments are those of `inconsistency`.

    None is no proof. A short arc or a truncated half turn can be explained in many geometries, a
    half acquisition with a narrow overlap hides its centre from so coarse a fit, and no data show
    the distance from the source to the axis, or which way a parallel beam turns. The result is
    also None for data that `inconsistency` refuses as showing too little.

    Examples
    --------
    >>> import odl_mrt as mrt
    >>> geometry = mrt.parallel_geometry(24, spacing=0.01, right=100, full_turn=True)
    >>> shifted = mrt.parallel_geometry(24, spacing=0.01, right=97, left=103, full_turn=True)
    >>> values = mrt.phantoms.shepp_logan().sinogram(geometry)
    >>> diagnose(values, geometry) is None
    True
    >>> found = diagnose(values, shifted)
    >>> found.mistake, round(found.value)
    ('centre', 100)
    """
    with serial_blas:
        return _diagnosis(*_given(values, geometry, dead))


def check_geometry(read: Callable[[range], Slab], setup: Setup, rows: range) -> bool:
    """Warn if the trusted line integrals of some rows contradict their geometry; return if so."""
    if not _usable_rows(setup, rows):
        message = (
            f"the geometry was not checked, as none of these rows lies within {_WIDEST_CONE} "
            "degrees of the source's plane; check it on `rows` that do, and `disable` the check "
            "for the others"
        )
        warn_caller(message, GeometryWarning)
        return False
    scanner = Scanner.of(setup)
    with serial_blas:  # NumPy and SciPy bring a thread pool each, and the two spin on one another.
        found = _diagnosis(setup, scanner, _slopes(read, setup, scanner, rows))
    if found:
        advice = f"; see {_OPTIONS[found.mistake]}" if found.mistake in _OPTIONS else ""
        warn_caller(found.message + advice, GeometryWarning)
    return found is not None


def _given(
    values: Values, geometry: tomo.Geometry, dead: Values
) -> tuple[Setup, Scanner, dict[int, Slopes]]:
    """Validate a user's arguments, and return them as `_diagnosis` takes them."""
    (setup, direction, _), shape = circular_scan(geometry), geometry.partition.shape
    # An array is not converted as a whole, so that only the rows that are used cost any time.
    if not isinstance(values, np.ndarray):
        values = real_array("values", values, check_finite=False)
    if values.shape != shape:
        raise ValueError(f"`values` has shape {values.shape}, but `geometry` has {shape}")
    dead = np.broadcast_to(False, shape) if dead is None else np.asarray(dead)
    if dead.shape != shape or dead.dtype != bool:
        raise ValueError(
            f"`dead` must be booleans of shape {shape}, got {dead.dtype} of {dead.shape}"
        )

    def read(rows: range) -> Slab:
        slab = Slab(setup.as_frames(values), setup.as_frames(dead)).rows(rows)
        frames = real_array("values", slab.values, check_finite=False)
        if not np.isfinite(frames[~slab.dead]).all():
            raise ValueError("`values` must be finite wherever `dead` is not set")
        return Slab(frames, slab.dead)

    scanner = Scanner.of(setup, direction)
    return setup, scanner, _slopes(read, setup, scanner, range(setup.num_rows or 1))


def _usable_rows(setup: Setup, rows: range) -> range:
    """Return those of the rows that are parallel or fan beams, or nearly so."""
    if setup.num_rows is None or setup.source_to_detector is None:
        return rows
    height = math.tan(math.radians(_WIDEST_CONE)) * setup.source_to_detector
    reach, level = max(height / setup.row_spacing, 0.5), setup.centre_row
    start, stop = math.ceil(level - reach), math.floor(level + reach) + 1
    return range(max(rows.start, start), min(rows.stop, stop))


def _slopes(
    read: Callable[[range], Slab], setup: Setup, scanner: Scanner, rows: range
) -> dict[int, Slopes]:
    """Return the slopes of rows that see the object: the most central, then the outermost."""
    assert setup.angles is not None
    if not (rows := _usable_rows(setup, rows)):
        return {}
    sinograms, spreads, (before, after) = {}, {}, setup.unmeasured
    for row, slab in sampled_rows(read, setup, rows, _ROWS_READ).items():
        ignored = (slab.dead | (slab.doubted is not None and slab.doubted))[:, 0]
        ignored[:, :before] = ignored[:, setup.num_pixels - after :] = True
        if np.sum(~ignored.all(axis=1)) >= _FEWEST_VIEWS and setup.num_pixels >= _FEWEST_PIXELS:
            sinograms[row] = slab.values[:, 0], ignored
            spreads[row] = slab.values[:, 0][~ignored].std(dtype=float)
    seeing = [row for row in spreads if spreads[row] > _FAINTEST_ROW * max(spreads.values())]
    middle = setup.centre_row if scanner.fan else (rows[0] + rows[-1]) / 2
    central = sorted(seeing, key=lambda row: abs(row - middle))
    chosen = dict.fromkeys(central[:1] + seeing[:1] + seeing[-1:])
    slopes = {row: Slopes(*sinograms[row], setup.angles, scanner) for row in chosen}
    return {row: s for row, s in slopes.items() if s.norm and len(s.columns) >= _FEWEST_SLOPES}


def _diagnosis(setup: Setup, scanner: Scanner, rows: dict[int, Slopes]) -> Diagnosis | None:
    if not rows:
        return None
    (central, slopes), *others = rows.items()
    # A row of a cone is a plane only if its rays stay within a pixel of one slice. Otherwise it
    # fits no geometry exactly, but still shows the centre.
    is_plane = abs((central - setup.centre_row) * scanner.fan) * slopes.radius < 1
    given = Fit(slopes, scanner)
    wrong, best = best_mistake(given, ("centre", "fan", "stretch") if is_plane else ("centre",))
    if wrong in (None, "centre"):
        outer = [best_mistake(Fit(row, best.scanner), ("centre",)) for _, row in others]
        if any(name for name, _ in outer):
            fits = [refined(fit, {"centre"}) for _, fit in [(wrong, best), *outer]]
            centres = [fit.scanner.centre for fit in fits]
            if np.ptp(centres) > HARMLESS:
                return _tilt(list(rows), centres, setup)
            if abs(centres[0] - scanner.centre) > HARMLESS:
                wrong, best = "centre", fits[0]
    if wrong:
        return _described(wrong, given, best, setup)
    if is_plane and is_gross(best) and is_gross(wider(best)):
        message = (
            f"no image explains {given.unexplained:.0%} of the data in this geometry, and none of "
            "the usual mistakes accounts for that; check the angles and the centre, and that the "
            "values are line integrals, the object kept still and the axis of rotation is upright"
        )
        return Diagnosis("unknown", None, message)
    return None


def _described(wrong: str, given: Fit, best: Fit, setup: Setup) -> Diagnosis:
    old, new = given.scanner, best.scanner
    if wrong == "centre":
        mistake, value = "centre", new.centre
        finding = f"the centre of rotation seems to be at pixel {value:.1f}, not {old.centre:.1f}"
        if is_near_end(best):
            finding += ", or nearer still to an end of the detector, as in a half acquisition"
    elif wrong == "stretch":
        assert setup.angles is not None
        span = math.degrees(np.ptp(setup.angles))
        mistake, value = "span", new.stretch * span
        finding = (
            f"the angles seem to span {value:.1f} degrees from the first view to the last, not "
            f"{span:.1f}"
        )
        if math.radians(value) < LIMITED_ARC:
            finding += " (a rough figure, as so short an arc fits many spans, and other faults too)"
    else:
        value = setup.spacing / abs(new.fan) if new.fan else math.inf
        mistake = "direction" if new.fan * old.fan < 0 else "fan"
        source = f"the source seems to be {value:.3g} from the detector"
        unit = f"in units in which a pixel is {setup.spacing:.3g} wide"
        if not old.fan:
            finding = f"the beam seems to be a fan, not parallel: {source}, {unit}"
            finding += ", and the angles need negating" * (new.fan < 0)
        elif abs(new.fan) * given.slopes.radius**2 < HARMLESS:
            mistake, value, finding = "fan", math.inf, "the beam seems to be parallel, not a fan"
        elif mistake == "direction":
            finding = "the scan seems to turn the other way, so the angles need negating"
        else:
            finding = f"{source}, not {setup.spacing / abs(old.fan):.3g}, {unit}"
    if wrong != "centre" and abs(new.centre - old.centre) > HARMLESS:
        finding += f"; the centre of rotation is then at pixel {new.centre:.1f}"
    shares = f"from {given.unexplained:.1%} to {best.unexplained:.1%}"
    message = f"{finding}. That lowers the share of the data that no image explains {shares}"
    if is_suspect(best):
        message += "; since so much remains, the cause may be another, such as an object that moved"
    return Diagnosis(mistake, value, message)


def _tilt(rows: list[int], centres: list[float], setup: Setup) -> Diagnosis:
    aspect = setup.row_spacing / setup.spacing
    degrees = math.degrees(math.atan(np.polyfit(rows, centres, 1)[0] / aspect))
    (_, low), *_, (_, high) = sorted(zip(rows, centres, strict=True))
    message = (
        f"the axis of rotation seems to be tilted by {degrees:.2f} degrees against the detector's "
        f"columns, as the centre moves from pixel {low:.1f} to {high:.1f} across the rows"
    )
    return Diagnosis("tilt", degrees, message)
