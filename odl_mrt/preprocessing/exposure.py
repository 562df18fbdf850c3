"""Counts beyond the detector's range: saturated ones, and rays that no beam came through.

Arrays are (angle, row, pixel).
"""

import numpy as np

from odl_mrt._basics.checks import Array
from odl_mrt._basics.warnings import StarvationWarning, warn_caller
from odl_mrt.preprocessing.dead import torn_rows

# Fewer columns at the highest count are hot pixels, or pixels of high gain. Fewer columns that
# are always unlit are dead pixels.
_NARROWEST_PLATEAU = 4
# A converter's highest code is all ones, perhaps shifted to the top of 16 bits.
_FULL_SCALES = {2**bits - 1 for bits in range(8, 33)} | {2**16 - 2**shift for shift in (2, 4, 6)}
# A count is clipped if it occurs so many times as often as the next lower one, and so many more.
_CLIPPED_RATIO, _CLIPPED_EXCESS = 4, 10
_LINES_SAMPLED = 64
# What rounding does to a second difference: of whole counts, and of others, relative to the top.
_WHOLE_ROUNDING, _ROUNDING = 2, 1e-4
# The second differences of white noise alternate 73% of the time, and a profile's well under half.
_NOISY_TURNS = 0.55
# Against the counts, those of noise and uneven gain stay below this. Fine grains give larger ones.
_ROUGHEST_NOISE = 0.15
# Counts are often clipped to a small positive value. The lowest count of a row is taken for such
# a floor if less than this part of the beam came through.
_FLOOR = 1e-3
# A dark field that is a little too low leaves a floor with noise on it. Its readings lie within the
# first number of deviations of the lowest one. A level that is over the second number of them
# above zero is a faint beam that was well measured.
_FLOOR_WIDTH, _HIGHEST_FLOOR = 6, 10
_DEVIATIONS_PER_STEP = 1.05  # Of normal noise, per median step between two readings.
# Unlit readings are counted in squares of this side. One line of the square may be a pixel or a
# frame that dropped out, and scattered dropouts would fill it as well with less than this chance.
_SQUARE, _BY_CHANCE = 5, 1e-3


def saturated_counts(counts: Array, dead: Array) -> Array:
    """Return the mask of the counts that are clipped at the highest one, less the `dead` pixels.

    Simulated air is constant too. So that count must be a converter's limit, or cut off noise.
    """
    counts = np.where(dead | ~np.isfinite(counts), 0, counts)
    top = float(counts.max(initial=0))
    at_top = (counts == top) & (top > 0)
    if at_top.any(axis=(0, 1)).sum() < _NARROWEST_PLATEAU:
        return np.zeros_like(at_top)
    count, below = int(at_top.sum()), counts.max(initial=0, where=~at_top)
    expected = _CLIPPED_RATIO * np.count_nonzero(counts == below) + _CLIPPED_EXCESS
    is_clipped = count > expected or below == 0
    return at_top & (top in _FULL_SCALES or (is_clipped and _is_noisy(counts, top)))


def _is_noisy(counts: Array, top: float) -> bool:
    """Whether the curvature is more than rounding, and changes its sign as often as noise's."""
    lines = counts.reshape(-1, counts.shape[-1])
    lines = lines[:: 1 + len(lines) // _LINES_SAMPLED].astype(float)
    values = lines[(lines != top) & (lines != 0)]
    if len(second := np.diff(values, 2)) < 2:
        return False
    turns = second[1:] * second[:-1]
    rounding = _WHOLE_ROUNDING if np.all(values % 1 == 0) else _ROUNDING * top
    is_faint = rounding < np.median(np.abs(second)) < _ROUGHEST_NOISE * np.median(values)
    return bool(is_faint and np.mean(turns < 0) > _NOISY_TURNS)


def starved_rays(transmitted: Array, counts: Array) -> Array:
    """Return the mask of the unlit readings that lie together, as they do in a shadow.

    Those of dead pixels, torn frames and scattered dropouts are left out.
    """
    from scipy.ndimage import binary_opening, uniform_filter
    from scipy.special import pdtrc

    if not (unlit := transmitted < _FLOOR).any():
        return unlit
    lowest = np.where(transmitted > 0, counts, np.inf).min(axis=(0, 2), keepdims=True)
    unlit &= (transmitted <= 0) | (counts == lowest) | _on_noisy_floor(transmitted)
    unlit &= ~torn_rows(unlit)
    always = unlit.sum(axis=0) >= unlit.any(axis=2, keepdims=True).sum(axis=0).clip(len(unlit) / 2)
    unlit &= ~always | binary_opening(always, np.ones((1, _NARROWEST_PLATEAU), bool))

    area, total = _SQUARE**2, unlit.sum(axis=(0, 2))[np.nonzero(unlit)[1]]
    density = uniform_filter(unlit, (_SQUARE, 1, _SQUARE), np.float32, "constant")
    near = np.rint(area * density[unlit])
    chance = total * pdtrc(near - 2, (area - 1) * total / unlit[:, 0].size)
    unlit[unlit] = (near > _SQUARE) & ((chance < _BY_CHANCE) | (near > area / 2))
    return unlit


def _on_noisy_floor(transmitted: Array) -> Array:
    """Return the mask of the faint readings that noise does not tell from their row's lowest."""
    on_floor = (transmitted > 0) & (transmitted < _FLOOR)
    for row in range(transmitted.shape[1]):
        values, faint = transmitted[:, row], on_floor[:, row]
        pairs = faint[1:] & faint[:-1]
        if not pairs.any():
            faint[:] = False
            continue
        lowest = values[faint].min()
        # Only steps at the bottom are noise; higher up they cross the edge of the shadow.
        before, after = values[:-1][pairs], values[1:][pairs]
        level = before + after
        steps = np.abs(after - before)[level <= np.median(level)]
        noise = _DEVIATIONS_PER_STEP * np.median(steps)
        faint &= (values < lowest + _FLOOR_WIDTH * noise) & (lowest < _HIGHEST_FLOOR * noise)
    return on_floor


def warn_of_starved(count: int) -> None:
    """Warn if there are any readings that no beam came through."""
    if count:
        message = (
            f"no beam came through in {count} readings that lie together, as behind metal; the "
            "densest parts will be too light in the image, with streaks around them"
        )
        warn_caller(message, StarvationWarning)
