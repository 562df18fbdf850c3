"""One check of a scan's set-up: does any image explain these data in this geometry?"""

import math
from dataclasses import dataclass

import numpy as np
from odl.applications import tomo

from odl_mrt._checks import Values
from odl_mrt.preprocessing._consistency_fit import Fit
from odl_mrt.preprocessing._consistency_rows import FEWEST_PIXELS, FEWEST_VIEWS, WIDEST_CONE, Layout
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
    layout = Layout.of(geometry)
    rows = list(layout.rows(values, dead).values())
    if not rows:
        raise ValueError(
            f"`values` show too little to be judged: that takes {FEWEST_VIEWS} views of "
            f"{FEWEST_PIXELS} pixels or more that are not dead and not all alike, and in cone "
            f"beam a row within {WIDEST_CONE} degrees of the source's plane"
        )
    fits = [wider(Fit(row, layout.scanner)) for row in rows[: 1 if layout.scanner.fan else None]]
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
    >>> geometry = mrt.parallel_geometry(40, spacing=0.01, right=100, full_turn=True)
    >>> shifted = mrt.parallel_geometry(40, spacing=0.01, right=97, left=103, full_turn=True)
    >>> values = mrt.phantoms.shepp_logan().sinogram(geometry)
    >>> diagnose(values, geometry) is None
    True
    >>> found = diagnose(values, shifted)
    >>> found.mistake, round(found.value)
    ('centre', 100)
    """
    layout = Layout.of(geometry)
    if not (rows := layout.rows(values, dead)):
        return None
    (central, slopes), *others = rows.items()
    # A row of a cone is a plane only if its rays stay within a pixel of one slice. Otherwise it
    # fits no geometry exactly, but still shows the centre.
    is_plane = abs((central - layout.level) * layout.scanner.fan) * slopes.radius < 1
    given = Fit(slopes, layout.scanner)
    wrong, best = best_mistake(given, ("centre", "fan", "stretch") if is_plane else ("centre",))
    if wrong in (None, "centre"):
        outer = [best_mistake(Fit(row, best.scanner), ("centre",)) for _, row in others]
        if any(name for name, _ in outer):
            fits = [refined(fit, {"centre"}) for _, fit in [(wrong, best), *outer]]
            centres = [fit.scanner.centre for fit in fits]
            if np.ptp(centres) > HARMLESS:
                return _tilt(list(rows), centres, layout)
            if abs(centres[0] - layout.scanner.centre) > HARMLESS:
                wrong, best = "centre", fits[0]
    if wrong:
        return _named(wrong, given, best, layout)
    if is_plane and is_gross(best) and is_gross(wider(best)):
        message = (
            f"no image explains {given.unexplained:.0%} of the data in this geometry, and none of "
            "the usual mistakes accounts for that; check the angles and the centre, and that the "
            "values are line integrals, the object kept still and the axis of rotation is upright"
        )
        return Diagnosis("unknown", None, message)
    return None


def _named(wrong: str, given: Fit, best: Fit, layout: Layout) -> Diagnosis:
    old, new = given.scanner, best.scanner
    if wrong == "centre":
        mistake, value = "centre", new.centre
        finding = f"the centre of rotation seems to be at pixel {value:.1f}, not {old.centre:.1f}"
        if is_near_end(best):
            finding += ", or nearer still to an end of the detector, as in a half acquisition"
    elif wrong == "stretch":
        span = math.degrees(np.ptp(layout.angles))
        mistake, value = "span", new.stretch * span
        finding = (
            f"the angles seem to span {value:.1f} degrees from the first view to the last, not "
            f"{span:.1f}"
        )
        if math.radians(value) < LIMITED_ARC:
            finding += " (a rough figure, as so short an arc fits many spans, and other faults too)"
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
    if is_suspect(best):
        message += "; since so much remains, the cause may be another, such as an object that moved"
    return Diagnosis(mistake, value, message)


def _tilt(rows: list[int], centres: list[float], layout: Layout) -> Diagnosis:
    degrees = math.degrees(math.atan(np.polyfit(rows, centres, 1)[0] / layout.aspect))
    (_, low), *_, (_, high) = sorted(zip(rows, centres, strict=True))
    message = (
        f"the axis of rotation seems to be tilted by {degrees:.2f} degrees against the detector's "
        f"columns, as the centre moves from pixel {low:.1f} to {high:.1f} across the rows"
    )
    return Diagnosis("tilt", degrees, message)
