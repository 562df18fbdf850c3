"""The flat and dark fields of a detector that folds its counts, and may have folded them too."""

from dataclasses import dataclass

import numpy as np

from odl_mrt._basics.checks import Array
from odl_mrt._basics.warnings import SamplingWarning, warn_caller
from odl_mrt.io._corrections.fields import Field
from odl_mrt.io._layout.frames import Frames
from odl_mrt.io._options import AmbiguousFileError

# Readout noise takes readings past the folded range by less than this part of its width.
_OVERSHOOT = 0.1
# A threshold that is off by this part changes the image by about as much.
_MISMATCH = 0.01
# So many readings of a signal that folds come that near to both ends of the range.
_ENOUGH_READINGS = 2000
# This part of the readings, at either extreme, may be faults.
_STRAY = 0.001
# The pixels over which gains and faults are averaged out, to leave the beam's profile.
_PROFILE_WIDTH = 9
# A level or a pixel that is further than this part of λ from its guess may be a period off.
_UNSURE = 0.8
_MOST_UNSURE = 0.01


def wrapped(values: Array, threshold: float) -> Array:
    """Fold as `odl_mrt.fold` does, but let what is not finite through as NaN."""
    with np.errstate(invalid="ignore"):
        return values - 2 * threshold * np.floor(values / (2 * threshold) + 0.5)


@dataclass(frozen=True, eq=False, kw_only=True)
class _Unfolded(Frames):
    """Folded frames, each read as the counts that are nearest to a profile."""

    profile: Array
    threshold: float

    def read(self, rows: range) -> Array:
        profile = self.profile[rows.start : rows.stop].astype(float)
        return profile + wrapped(super().read(rows) - profile, self.threshold)


def unfolded_fields(
    flat: Field,
    dark: Field,
    sample: tuple[Array, range],
    threshold: float,
    beam: float | None,
    notes: list[str],
) -> tuple[Field, Field]:
    """Return the fields of folded counts, unfolded if they lie within the readings' range."""
    readings, rows = sample
    _check_range(readings, threshold)
    top = _extremes(readings)[0] + 2 * threshold * (1 + _OVERSHOOT)
    flats_fold = isinstance(flat, Frames) and _extremes(flat.read(rows))[1] <= top
    if isinstance(dark, Frames):
        low, high = _extremes(dark.read(rows)) / (2 * threshold)
        # Counts are not negative, and no dark field spans a whole period.
        wraps = low < -_OVERSHOOT or high - low > 1 - _OVERSHOOT
        if (flats_fold or wraps) and 2 * threshold * high <= top:
            # A dark level is taken to lie in the first period, or by noise just below it.
            dark = _unfolded(dark, (1 - _OVERSHOOT) * threshold, threshold)
    if isinstance(flat, Frames) and flats_fold:
        flat = _unfolded_flats(flat, rows, threshold, beam, notes)
    return flat, dark


def _unfolded_flats(
    flat: Frames, rows: range, threshold: float, beam: float | None, notes: list[str]
) -> Frames:
    if beam is None:
        raise AmbiguousFileError(
            "the flats lie within the folded range, so they may be folded too; give the rough "
            f"count in the open beam, to within {threshold:.4g}, as `beam`; or, if these are "
            "folded line integrals, `kind` as 'folded'"
        )
    flat = _unfolded(flat, beam, threshold)
    counts = flat.read(rows)
    unsure = np.abs(counts - flat.profile[rows.start : rows.stop]) > _UNSURE * threshold
    if unsure.mean() > _MOST_UNSURE:
        raise ValueError(
            f"the folded flats vary by about λ = {threshold:.4g} or more between pixels or "
            "frames, so they cannot be unfolded; give unfolded ones as `flat`"
        )
    level = float(np.median(flat.profile))
    notes.append(f"Unfolded the flats to a median of {level:.6g}, the nearest to `beam`.")
    if abs(level - beam) > _UNSURE * threshold:
        other = level + np.copysign(2 * threshold, beam - level)
        message = f"`beam` is about as near to {other:.6g} as to the {level:.6g} that was taken"
        warn_caller(message, SamplingWarning)
    return flat


def _check_range(readings: Array, threshold: float) -> None:
    """Compare the threshold with the range of the readings, which folded counts fill."""
    low, high = _extremes(readings)
    filled = (high - low) / (2 * threshold)
    found = f"the counts run from {low:.6g} to {high:.6g}"
    stated = f"a `threshold` of {threshold:.6g}, which is half the width of their range"
    if filled > 1 + 2 * _OVERSHOOT:
        raise ValueError(f"{found}, so they were not folded at {stated}")
    with np.errstate(invalid="ignore"):
        steps = np.abs(np.diff(readings.astype(float)))
    folds = np.mean(steps > (1 - _OVERSHOOT) * (high - low)) > _STRAY
    if abs(filled - 1) > _MISMATCH and folds and readings.size >= _ENOUGH_READINGS:
        warn_caller(f"{found}; unless that is noise, it does not fit {stated}", SamplingWarning)


def _extremes(values: Array) -> Array:
    sound = values[np.isfinite(values)]
    return np.quantile(sound, [_STRAY, 1 - _STRAY]) if sound.size else np.full(2, np.nan)


def _unfolded(frames: Frames, level: float, threshold: float) -> _Unfolded:
    """Unfold a smooth field, so that its median over the whole detector is nearest to `level`."""
    from scipy.ndimage import uniform_filter1d

    count, height, _ = frames.shape
    # As points on a circle, folded values can be averaged.
    phasors: Array = np.zeros(frames.shape[1:], complex)
    for index in range(count):
        frame = frames.decode(range(height), slice(index, index + 1))[0].astype(float)
        with np.errstate(invalid="ignore"):
            phasors += np.nan_to_num(np.exp(1j * np.pi / threshold * frame))
    phases = np.angle(uniform_filter1d(phasors, _PROFILE_WIDTH))
    profile, period = threshold / np.pi * np.unwrap(phases), 2 * threshold
    slips = np.rint(np.median(np.diff(profile, axis=0), axis=1) / period)
    profile[1:] -= period * np.cumsum(slips)[:, None]
    profile += period * np.rint((level - np.median(profile)) / period)
    stored = (frames.source, frames.axes, frames.picked, frames.flipped)
    return _Unfolded(*stored, profile=profile.astype("f4"), threshold=threshold)
