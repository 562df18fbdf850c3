"""Pixels and frames that measured nothing. Inner functions take (angle, row, pixel)."""

import numpy as np

from odl_mrt._basics.checks import Array, Values, positive
from odl_mrt.preprocessing.slab import frames_of, shaped_like

#: A frame with less than this part of the usual beam was taken with none.
NO_BEAM = 0.1
_WIDEST_STUCK_RUN = 3
_FEWEST_VIEWS = 8  # In fewer, a sound pixel may keep its value by chance.
# Shares of the views: a stuck pixel changes in fewer than the first, and one with noise in more
# than the second.
_STUCK, _NOISY = 0.05, 0.8
# A failing pixel drops out in over this share of the views, and so many times as often as those
# beside it.
_FAILING, _WORSE_THAN_NEIGHBOURS = 0.05, 4
# A frame is judged by this share of its readings, the brightest, so that hot pixels do not count.
_BRIGHTEST = 0.05
# The beam is taken to be on in at least this share of the frames.
_FEWEST_LIT = 0.25
# A beam is lost or back within so many frames; a wide plate that turns edge-on darkens slowly.
_SUDDEN = 2
# A view with this much more of its row dead than is usual has lost a part of its frame.
_TORN = 0.25


def find_dead(values: Values, *, stuck: float = _STUCK, failing: float = _FAILING) -> Array:
    """Return the mask of the readings that are not finite, or lie in a stuck or failing pixel.

    Parameters
    ----------
    values
        Line integrals, as (angle, pixel) or (angle, pixel, row).
    stuck
        A pixel is stuck if it changes in less than this share of the views, between neighbours
        that nearly always change.
    failing
        A pixel is failing if it is not finite in more than this share of the views, and four
        times as often as both of its neighbours.

    Examples
    --------
    >>> values = np.random.default_rng(0).normal(size=(20, 5))
    >>> values[:, 3] = 7
    >>> find_dead(values).all(axis=0).tolist()
    [False, False, False, True, False]
    """
    frames = frames_of("values", values, check_finite=False)
    dead = ~np.isfinite(frames)
    dead |= failing_pixels(dead, positive("failing", failing))
    return shaped_like(dead | stuck_pixels(frames, positive("stuck", stuck)), values)


def fill_dead(values: Values, dead: Values) -> Array:
    """Return line integrals in which the readings of the mask `dead` are interpolated.

    Readings that are not finite count as dead too. They are interpolated along the detector's
    row, or between views where a view has lost a quarter of its row more than most have.

    Examples
    --------
    >>> fill_dead([[1.0, 9.0, 2.0]], [[False, True, False]]).tolist()
    [[1.0, 1.5, 2.0]]
    """
    frames, mask = frames_of("values", values, check_finite=False).copy(), frames_of("dead", dead)
    if mask.shape != frames.shape:
        raise ValueError(f"`dead` must have the shape of `values`, got {np.shape(dead)}")
    fill(frames, (mask != 0) | ~np.isfinite(frames))
    return shaped_like(frames, values)


def stuck_pixels(readings: Array, share: float = _STUCK) -> Array:
    """Return the (row, pixel) that hardly ever change, between neighbours that nearly always do."""
    from scipy.ndimage import binary_closing

    if len(readings) < _FEWEST_VIEWS:
        return np.zeros(readings.shape[1:], bool)
    changes = np.mean(readings[1:] != readings[:-1], axis=0)
    run = np.ones((1, _WIDEST_STUCK_RUN + 1), bool)
    return (changes < share) & binary_closing(changes > _NOISY, run)


def failing_pixels(invalid: Array, least: float = _FAILING) -> Array:
    """Return the (row, pixel) that often drop out while both neighbours hardly do.

    Their other readings are not to be trusted either. A shadow too dark to count in is wider.
    """
    share = invalid.mean(axis=0)
    beside = np.pad(share, ((0, 0), (1, 1)))
    neighbours = np.maximum(beside[:, :-2], beside[:, 2:])
    return (share > least) & (share > _WORSE_THAN_NEIGHBOURS * neighbours)


def unlit_frames(lines: Array, *, counted: bool) -> Array:
    """Return the frames of line integrals whose brightest part is far darker than most others'.

    `counted` says that they come from counts, so that their unit is known.
    """
    lines = np.where(np.isfinite(lines), lines, np.inf).reshape(len(lines), -1)
    floors = np.quantile(lines, _BRIGHTEST, axis=1, method="lower")
    usual = np.quantile(floors, _FEWEST_LIT, method="lower")
    if np.isinf(usual):
        return np.zeros(0, int)
    allowed = -np.log(NO_BEAM)
    if not counted:  # In any unit, no beam is darker than all of the object.
        sound = lines[floors <= usual]
        allowed = max(allowed, np.ptp(sound[np.isfinite(sound)]))
    is_dark = floors > usual + allowed
    lost: list[int] = []
    for start, stop in np.flatnonzero(np.diff(is_dark, prepend=False, append=False)).reshape(-1, 2):
        around = floors[max(start - _SUDDEN, 0) : stop + _SUDDEN]
        if floors[[start, stop - 1]].max() > around.min() + allowed / 2:
            lost += range(start, stop)
    return np.array(lost, int)


def unlit_folded_frames(above_dark: Array) -> Array:
    """Return the frames of folded counts that read the dark field all over, as no shadow does."""
    brightest = np.quantile(np.abs(np.nan_to_num(above_dark)), 1 - _BRIGHTEST, axis=(1, 2))
    return np.flatnonzero(brightest < NO_BEAM * np.median(brightest))


def fill(values: Array, dead: Array) -> None:
    """Replace dead readings by interpolating along their row; much of a row, between views."""
    is_torn = torn_rows(dead)
    _interpolate(values, dead & ~is_torn)
    _interpolate(values.T, (dead & is_torn).T)


def torn_rows(dead: Array) -> Array:
    """Return the (angle, row, 1) that have lost far more of their readings than most views."""
    share = dead.mean(axis=2, keepdims=True)
    return (share == 1) | (share > np.median(share, axis=0) + _TORN)


def _interpolate(lines: Array, gaps: Array) -> None:
    """Fill the gaps along the last axis; a line with nothing else becomes zero."""
    places = np.arange(lines.shape[-1])
    for index in zip(*np.nonzero(gaps.any(axis=-1)), strict=True):
        line, gap = lines[index], gaps[index]
        line[gap] = 0 if gap.all() else np.interp(places[gap], places[~gap], line[~gap])
