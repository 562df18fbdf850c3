"""The line integral of air, as the detector's ends show it."""

import numpy as np

from odl_mrt._basics.checks import Array, Values, positive
from odl_mrt._basics.warnings import TruncationWarning, warn_caller
from odl_mrt.preprocessing.slab import frames_of, shaped_like

# The parts of the values' range by which air may drift before each view gets a level of its own:
# in counts, and in line integrals, whose maker has dealt with the beam.
DRIFT_OF_COUNTS, DRIFT = 0.01, 0.05
# A level above this part of the peak is more than a slight mismatch of the flat field.
_HIGH_LEVEL = 0.1
# Air is looked for in this part of the detector at each end: so many pixels at least, if they lie
# within the outer part.
_END_PARTS, _FEWEST_END_PIXELS, _OUTER_PARTS = 50, 4, 8
# Percentiles that leave out stray readings, and stray views.
_RANGE, _NEARLY_ALL_VIEWS, _MOST_VIEWS = (1, 99.8), 98, 95
# As parts of the range: how far air lies above its low end, and how far air's slope would climb
# across the whole detector.
_HIGHEST_AIR, _STEEPEST_AIR = 0.08, 0.5
# The pixels beside an end follow its drift to within this part of it, if they too see air.
_SAME_DRIFT = 0.1
# The part by which a disc of ten detectors across rises within the detector's outer part.
_LEAST_RISE = 1e-3


def subtract_air(
    values: Values, pixels: Values = None, *, each_view: bool = False, drift: float = DRIFT
) -> Array:
    """Return line integrals less the level that air has in them.

    Parameters
    ----------
    values
        (angle, pixel) or (angle, pixel, row). The level is measured in the mean of the rows.
    pixels
        The indices of the pixels that see air in every view; each view then gets its own level.
        By default they are the ends of the detector, if those are flat and the lowest part.
    each_view
        Whether each view gets its own level in any case, as counts with no flat field need.
    drift
        Each view also gets its own level if the ends vary by more than this part of the values'
        range, and following them steadies the views' sums.

    Raises
    ------
    ValueError
        If neither end of the detector sees only air.

    Examples
    --------
    >>> bump = np.maximum(1 - np.linspace(-2, 2, 64) ** 2, 0) * np.ones((9, 1))
    >>> np.allclose(subtract_air(bump + 0.03), bump)
    True
    """
    frames = frames_of("values", values)
    if pixels is not None:
        try:
            pixels = np.arange(frames.shape[2])[pixels].ravel()
        except IndexError as error:
            raise ValueError(f"`pixels` must be indices of the detector: {error}") from None
    level, seen = air_level(frames.mean(axis=1), pixels, each_view, positive("drift", drift))
    if not len(seen):
        raise ValueError("neither end of the detector sees only air; give the `pixels` that do")
    return shaped_like(frames - level.astype(frames.dtype).reshape(-1, 1, 1), values)


def air_level(
    sinogram: Array, pixels: Array | None = None, each_view: bool = False, drift: float = DRIFT
) -> tuple[Array, Array]:
    """Return the line integral of air, for all views or each, and the pixels that show it."""
    if pixels is None:
        pixels = _steady_air(sinogram)
        if not (each_view and len(pixels)) and len(seen := _drifting_air(sinogram, drift)):
            pixels, each_view = seen, True
    else:
        each_view = True
    if not len(pixels):
        return np.zeros(()), pixels
    if each_view:
        return np.median(sinogram[:, pixels], axis=1), pixels
    level = float(np.median(sinogram[:, pixels]))
    if level > _HIGH_LEVEL * sinogram.max() > 0 and _rises_inwards(sinogram, level):
        message = (
            f"the detector's ends, at {level:.3g}, were taken for air, but may lie in an object "
            "that is wider than the detector; if so, give `air` 0"
        )
        warn_caller(message, TruncationWarning)
    return np.array(level), pixels


def end_pixels(size: int) -> list[Array]:
    """Return the pixels at each end of a detector in which to look for air."""
    width = max(1, min(size // _OUTER_PARTS, max(_FEWEST_END_PIXELS, size // _END_PARTS)))
    return [np.arange(width), np.arange(size - width, size)]


def _inner(end: Array) -> Array:
    return end + (len(end) if end[0] == 0 else -len(end))


def _steady_air(sinogram: Array) -> Array:
    """Return the pixels at the ends that are flat, and the lowest in every view."""
    low, high = np.percentile(sinogram, _RANGE)
    found = [np.zeros(0, int)]
    for end in end_pixels(sinogram.shape[1]):
        levels = np.median(sinogram[:, end], axis=1)
        # An object that reaches past the detector shows as a slope, or in some of the views.
        slope = abs(np.median(sinogram[:, _inner(end)]) - np.median(levels)) / len(end)
        steady = np.percentile(levels, _NEARLY_ALL_VIEWS) - low <= _HIGHEST_AIR * (high - low)
        if steady and slope * sinogram.shape[1] <= _STEEPEST_AIR * (high - low):
            found.append(end)
    return np.concatenate(found)


def _drifting_air(sinogram: Array, drift: float) -> Array:
    """Return the pixels at the ends that see air in a beam which changes from view to view.

    Every view sees an object's whole mass. So levelling by true air steadies the views' means,
    while levelling by a part of the object that sticks out unsettles them.
    """
    ends, masses = end_pixels(sinogram.shape[1]), sinogram.mean(axis=1)
    for chosen in (ends, ends[:1], ends[1:]):
        pixels = np.concatenate(chosen)
        levels = np.median(sinogram[:, pixels], axis=1)
        levelled, swing = sinogram - levels[:, None], np.ptp(levels)
        if swing <= drift * np.ptp(sinogram) or not np.isin(pixels, _steady_air(levelled)).all():
            continue
        # A half acquisition sees a changing part of the mass, but its air is flat in every view.
        beside = np.median(levelled[:, np.concatenate([_inner(end) for end in chosen])], axis=1)
        is_flat = np.percentile(np.abs(beside), _MOST_VIEWS) < _SAME_DRIFT * swing
        if (masses - levels).std() < masses.std() / (1 if is_flat else 2):
            return pixels
    return np.zeros(0, int)


def _rises_inwards(sinogram: Array, level: float) -> bool:
    """Whether both ends slope as a wide disc does, and by more than their noise."""
    profile, width = sinogram.mean(axis=0), max(2, sinogram.shape[1] // _OUTER_PARTS)
    for inwards in (profile[:width], profile[::-1][:width]):
        outer, inner = map(np.median, np.array_split(inwards, 2))
        if inner - outer <= max(_LEAST_RISE * level, 2 * np.median(np.abs(np.diff(inwards)))):
            return False
    return True
