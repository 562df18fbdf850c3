"""The usual mistakes in a scan's set-up, and the search for the one that explains a sinogram."""

from collections.abc import Iterator
from dataclasses import replace
from operator import attrgetter

import numpy as np

from odl_mrt.preprocessing._consistency_fit import EXACT, Fit, Scanner, Slopes, rough_score

#: In pixels, as a root mean square. Rays that move less leave an image as it is, to the eye.
HARMLESS = 0.5
# Another geometry must lower the misfit by this factor, and so explain over half of its square.
_CLEAR_GAIN = 1.5
# A gain on noise is beyond chance at so many standard deviations.
_DEVIATIONS = 6
# Sound measured scans stay below the first misfit, which widens the search. A hardened beam stays
# below the second, which is reported even if no mistake explains it.
_SUSPECT, _GROSS = 0.03, 0.1
# To count, either misfit must also be so many times what the noise leaves.
_TIMES_NOISE = 2
# Once a mistake leaves less than this, as good measured scans do, others are not searched widely.
_SOLVED = 0.01
# A search ends after so many steps, or once the next is expected to keep this share of the misfit.
_MOST_STEPS, _CONVERGED = 8, 0.95
# Spans are mistaken by these factors: a half turn for a full turn, and degrees for radians.
_USUAL_STRETCHES = (2, 1 / 2, 180 / np.pi, np.pi / 180)
# Over a half turn, a shifted centre hides most of a span that is a few per cent wrong, and steps
# from the given span stall. So a search also starts from these factors.
_NEAR_STRETCHES = (0.93, 0.965, 1.035, 1.07)
# The spans that scans have, and those from which a wide search starts.
_SPAN_RANGE, _SPANS = np.radians([30, 400]), np.radians(np.arange(90, 361, 30))
# The tangents of the half angles of the fans from which a wide search starts.
_FANS = (-0.45, -0.15, 0.15, 0.45)
# Short of this arc, few rays have an opposite and a wide fan nearly passes for a parallel beam, so
# those fans are always tried. Beyond it they would only fit the stripes of a half acquisition.
_FAN_HIDING_ARC = np.radians(270)
# A search finds a centre that is within so many widths of the blur.
_BASIN = 1.5
# An axis nearer than so many widths to a cut-off end has no opposite rays, and so fits anything.
_LEAST_OVERLAP = 3
#: Short of this arc, some directions are unseen, and an object may be much deeper than it is wide.
LIMITED_ARC = np.radians(170)
# The factor by which such an object, or one that is cut off, may exceed the usual image.
_WIDER = 2

_score = attrgetter("score")


def wider(fit: Fit) -> Fit:
    """Return the fit of a larger image, if the object may be larger and that fits better."""
    is_bounded = not fit.slopes.is_cut and np.ptp(fit.slopes.angles) > LIMITED_ARC
    if is_bounded or fit.unexplained < EXACT:
        return fit
    return min(fit, Fit(fit.slopes, fit.scanner, _WIDER), key=_score)


def best_mistake(given: Fit, numbers: tuple[str, ...]) -> tuple[str | None, Fit]:
    """Return which of a scanner's numbers is clearly and harmfully wrong, and the better fit.

    The centre comes first. It is also free while each other number is tried, as a centre that was
    found in the wrong geometry is itself wrong.
    """
    name, best, centred = None, given, given
    for number in numbers:
        if best.misfit < EXACT:
            break
        # A wide search is slow, so it is made only if something is known to be wrong.
        widely = is_suspect(best) or (name is not None and best.misfit > _SOLVED)
        bases = dict.fromkeys([given.scanner, centred.scanner][: 1 + given.slopes.is_cut])
        starts = [one for base in bases for one in _starts(number, base, given.slopes, widely)]
        # The misfit often has a minimum on either side of the given value, so both are searched.
        fits, value = [centred], getattr(given.scanner, number)
        for is_above in (False, True):
            side = (one for one in starts if (getattr(one, number) > value) == is_above)
            scores = {one: rough_score(given.slopes, one) for one in side}
            if scores and (widely or min(scores.values()) < given.score):
                fits.append(Fit(given.slopes, min(scores, key=scores.__getitem__)))
        found = min((refined(fit, {"centre", number}) for fit in fits), key=_score)
        # A second number is freed only for a clear gain. Other explanations compete as equals.
        is_better = _clearly_better(found, best) if best is centred else found.score < best.score
        if is_better and _clearly_better(found, given):
            name, best = number, found
            centred = found if number == "centre" and not is_near_end(found) else centred
    if name not in (None, "centre"):
        undone = replace(best.scanner, **{name: getattr(given.scanner, name)})
        name = name if _ray_shift(best, undone) > HARMLESS else "centre"
    if name is None or _ray_shift(best, given.scanner) < HARMLESS:
        return None, best
    return (name, best) if _clearly_better(best, wider(given)) else (None, given)


def is_gross(fit: Fit) -> bool:
    """Whether a fit leaves more than noise, stripes and a hardened beam do."""
    # What a pixel has in common across the views may be a stripe, which is no fault of geometry.
    samples = np.nonzero(fit.slopes.kept)[1]
    stripes = np.bincount(samples, fit.residual)[samples] / np.bincount(samples)[samples]
    misfit = float(np.linalg.norm(fit.residual - stripes))
    return _exceeds(fit, misfit, _GROSS, fit.slopes.most_noise)


def is_near_end(fit: Fit) -> bool:
    """Whether the axis is as near to a cut-off end as a search may put it."""
    return bool(np.isclose(fit.scanner.centre, _centres(fit.slopes)).any())


def is_suspect(fit: Fit) -> bool:
    """Whether a fit leaves more than sound scans usually do."""
    return _exceeds(fit, fit.misfit, _SUSPECT, fit.slopes.least_noise)


def _exceeds(fit: Fit, misfit: float, share: float, noise: float) -> bool:
    return bool(misfit > max(share, _TIMES_NOISE * noise * fit.gains[0]))


def _clearly_better(fit: Fit, other: Fit) -> bool:
    """Whether one fit is clearly better than another, be that one's misfit noise or stripes."""
    as_noise, as_stripes = other.misfit / other.gains / fit.levels
    if as_stripes > _CLEAR_GAIN:
        # The more degrees of freedom the noise has, the smaller a gain is beyond chance.
        chance = _DEVIATIONS / np.sqrt(min(fit.freedom, other.freedom))
        # Aliasing is no white noise, so a small gain counts only on a misfit that noise and a good
        # scanner would not leave.
        sound = np.hypot(other.slopes.least_noise * other.gains[0], _SOLVED)
        return bool(as_noise > (1 + chance if other.misfit > sound else _CLEAR_GAIN))
    # Stripes are ruled out by a gross misfit. The other geometry then has to explain all of it.
    return bool(as_noise > _CLEAR_GAIN and is_gross(other) and not is_suspect(fit))


def _starts(number: str, scanner: Scanner, slopes: Slopes, widely: bool) -> Iterator[Scanner]:
    """Yield the scanners from which to search for one number, if it is far from the given one."""
    size, span = slopes.values.shape[1], np.ptp(slopes.angles)
    values: list[float] = []
    if number == "centre" and widely:
        low, high = _centres(slopes)
        grid = np.linspace(low, high, 1 + int(abs(high - low) / (_BASIN * slopes.blur)))
        values = list(grid) if slopes.is_cut else [scanner.centre]
    elif number == "fan":
        fans = _FANS if widely or (scanner.fan == 0 and span < _FAN_HIDING_ARC) else ()
        values = [-scanner.fan] * (scanner.fan != 0) + [2 * fan / size for fan in fans]
    elif number == "stretch":
        values = [*_USUAL_STRETCHES, *_NEAR_STRETCHES] + list(_SPANS / span) * widely
        values = [value for value in values if _SPAN_RANGE[0] < value * span < _SPAN_RANGE[1]]
    for value in values:
        start = replace(scanner, **{number: float(value)})
        yield _centred_by_mass(start, slopes) if widely and not slopes.is_cut else start


def _centres(slopes: Slopes) -> tuple[float, float]:
    """Return the range of the centres that the data can put to the test."""
    margin = _LEAST_OVERLAP * slopes.blur * slopes.is_cut
    return margin, slopes.values.shape[1] - 1 - margin


def _centred_by_mass(scanner: Scanner, slopes: Slopes) -> Scanner:
    """Return the scanner with the centre about which the views' centres of mass swing."""
    values, angles = slopes.values, scanner.stretch * slopes.angles
    swing = np.c_[np.ones(len(angles)), np.cos(angles), np.sin(angles)]
    moments = values @ np.arange(values.shape[1])
    centre = float(np.linalg.lstsq(swing * values.sum(axis=1)[:, None], moments)[0][0])
    return replace(scanner, centre=centre) if 0 < centre < values.shape[1] else scanner


def refined(fit: Fit, numbers: set[str]) -> Fit:
    """Return the best fit that Gauss-Newton steps in some of the scanner's numbers lead to."""
    low, high = _centres(fit.slopes)
    for _ in range(_MOST_STEPS):
        scanner, expected = fit.step(sorted(numbers))
        if not low <= scanner.centre <= high:
            scanner = replace(scanner, centre=fit.scanner.centre)
        remaining = np.hypot(expected, EXACT) / np.hypot(fit.misfit, EXACT)
        if remaining > _CONVERGED or scanner.stretch <= 0:
            break
        if (trial := Fit(fit.slopes, scanner)).misfit >= fit.misfit:
            break
        fit = trial
    return fit


def _ray_shift(fit: Fit, other: Scanner) -> float:
    """Return how far the shadows of the field of view move if another scanner is assumed."""
    points = fit.points[np.abs(fit.points) < fit.slopes.values.shape[1] / 2]
    ours, theirs = (one.shadows(points, fit.slopes.angles)[0] for one in (fit.scanner, other))
    return float(np.sqrt(np.mean((ours - theirs) ** 2)))
