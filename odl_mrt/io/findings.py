"""What is wrong with a scan's readings, gathered slab by slab and told once."""

import math
from typing import Any, TypeAlias

import numpy as np

from odl_mrt._checks import Array
from odl_mrt._warnings import SamplingWarning, warn_caller
from odl_mrt.io._words import numbered
from odl_mrt.io._zingers import image_energy, streak_energy
from odl_mrt.tomography.truncation import TRUNCATED, TRUNCATED_LEVEL, end_levels

#: Counts and extremes of one slab, in JSON's types.
Findings: TypeAlias = dict[str, Any]

# More readings than these parts of all are not stray ones, and change the image.
_MOST_DEAD, MOST_SATURATED = 0.1, 0.001
# Zingers are warned of if they change a slice by more than this part. Fine cracks in a sound scan
# pass for zingers worth a few per cent.
_FAINTEST_STREAKS = 0.05
# Fewer columns at the highest count are hot pixels, or pixels of high gain.
_NARROWEST_PLATEAU = 4
# A converter's highest code is all ones, perhaps shifted to the top of 16 bits.
_FULL_SCALES = {2**bits - 1 for bits in range(8, 33)} | {2**16 - 2**shift for shift in (2, 4, 6)}
# A count piles up if it occurs so many times as often as the next lower one, and so many more.
_PILE_RATIO, _PILE_EXCESS = 4, 10
_LINES_SAMPLED = 64
# What rounding does to a second difference: of whole counts, and of others, relative to the top.
_WHOLE_ROUNDING, _ROUNDING = 2, 1e-4
# The second differences of white noise alternate 73% of the time, and a profile's well under half.
_NOISY_TURNS = 0.55


def count_dead(dead: Array) -> Findings:
    """Return the findings on a mask of (angle, row, pixel)."""
    pixels = np.flatnonzero(dead.any(axis=(0, 1))).tolist()
    rows = int(dead.all(axis=(0, 2)).sum())
    return {
        "dead": int(dead.sum()),
        "readings": dead.size,
        "dead_pixels": pixels,
        "dead_rows": rows,
    }


def measure_projections(values: Array, ends: tuple[bool, bool]) -> Findings:
    """Return the findings on line integrals of (angle, row, pixel), whose `ends` should be air."""
    sinograms = values.swapaxes(0, 1)
    return {
        "end": float(end_levels(values.swapaxes(1, 2), ends).max()),
        "peak": float(np.abs(values).max()),
        "streaks": max(map(streak_energy, sinograms)),
        "image": max(map(image_energy, sinograms)),
    }


def count_saturated(counts: Array, dead: Array) -> int:
    """Return how many of the (frame, row, pixel) pile up at the highest count, less dead pixels.

    The air of a simulation does so too. So the count must fill a converter, or cut off noise.
    """
    counts = np.where(dead | ~np.isfinite(counts), 0, counts)
    if (top := float(counts.max(initial=0))) <= 0:
        return 0
    at_top = counts == top
    count, below = int(at_top.sum()), counts.max(initial=0, where=~at_top)
    if at_top.any(axis=(0, 1)).sum() < _NARROWEST_PLATEAU:
        return 0
    piles_up = count > _PILE_RATIO * np.count_nonzero(counts == below) + _PILE_EXCESS or below == 0
    return count if top in _FULL_SCALES or (piles_up and _is_noisy(counts, top)) else 0


def _is_noisy(counts: Array, top: float) -> bool:
    """Whether the curvature is more than rounding, and changes its sign as often as noise's."""
    lines = counts.reshape(-1, counts.shape[-1])
    lines = lines[:: 1 + len(lines) // _LINES_SAMPLED].astype(float)
    values = lines[(lines != top) & (lines != 0)]
    if len(second := np.diff(values, 2)) < 2:
        return False
    turns = second[1:] * second[:-1]
    rounding = _WHOLE_ROUNDING if np.all(values % 1 == 0) else _ROUNDING * top
    return bool(np.median(np.abs(second)) > rounding and np.mean(turns < 0) > _NOISY_TURNS)


def warn_of_saturation(what: str, share: float) -> None:
    """Warn if this share of some readings is too many to have hit the detector's limit."""
    if share > MOST_SATURATED:
        message = f"{share:.1%} of the {what} are saturated, so the line integrals will be wrong"
        warn_caller(message, SamplingWarning)


def tell(parts: list[Findings], *, padded: bool = False) -> tuple[str, ...]:
    """Warn of what spoils an image, and return notes; refuse a scan that is all dead."""

    def total(key: str) -> int:
        return sum(part.get(key, 0) for part in parts)

    def highest(key: str) -> float:
        return max(part.get(key, 0) for part in parts)

    count, readings = total("dead"), total("readings")
    if count == readings:
        raise ValueError("every reading is dead: none is finite, or above the dark field")
    if count > _MOST_DEAD * readings and any("end" in part for part in parts):
        message = f"{count / readings:.0%} of the readings are dead, too many to interpolate well"
        warn_caller(message, SamplingWarning)
    if rows := total("dead_rows"):
        message = f"{rows} of the detector's rows measured nothing at all, and read as zeros"
        warn_caller(message, SamplingWarning)
    # Against the fullest slice, as any streak is large beside a slice of air.
    if highest("streaks") > _FAINTEST_STREAKS**2 * highest("image") > 0:
        harm = math.sqrt(highest("streaks") / highest("image"))
        message = (
            "lone readings stand far out from all around them, as zingers do; their streaks change "
            f"a slice by about {harm:.0%} or more. Set them to NaN to have them interpolated"
        )
        warn_caller(message, SamplingWarning)
    warn_of_saturation("counts", total("saturated") / max(total("counts"), 1))
    if highest("end") > TRUNCATED_LEVEL * highest("peak"):
        outcome = "; they were padded, but" if padded else ", so"
        message = f"{TRUNCATED}{outcome} an image's values will be biased, most of all at its rim"
        warn_caller(message, SamplingWarning)
    pixels = sorted({pixel for part in parts for pixel in part["dead_pixels"]})
    note = f"Masked {count} of {readings} readings as dead, at {numbered('pixel', pixels)}."
    return (note,) if count else ()
