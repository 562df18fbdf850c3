"""Flat and dark fields: their mean without its outliers, and its change during a scan."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from odl_mrt._checks import Array
from odl_mrt.io._frames import Frames

# No noise reaches this many deviations, and a zinger below them is diluted in the mean.
_OUTLIER = 8
#: A frame with less than this part of the usual beam was taken with none.
NO_BEAM = 0.1
# No beam grows to this many times its usual level; such a frame is a fault of the detector.
_FLASH = 2
# In a lone flat, a spike below this part of the beam could be gain that a sharp edge hides.
_FAINTEST_ZINGER = 0.2
# A beam that changes by less than this between flats counts as steady.
_STEADY = 0.005
# Groups have fewer frames to average, so a guess at them must gain at least this factor.
_CLEARLY_STEADIER = 0.8
_BLOCKS = 8  # Across the detector; their means show a change of the beam's shape, but no noise.
_USUAL_BEAM = 0.9  # This quantile of the flats' levels is lit, even if most of them are not.
_DEVIATIONS_PER_MEDIAN = 1.5  # Of the size of normal noise.
_ZINGER_WINDOW = 5  # In pixels; its median passes over a zinger that is two wide.


def robust_mean(frames: Array, *, flickers: bool) -> Array:
    """Return the mean over axis 0, less what is not finite or far from the pixel's other values.

    Each row is judged by itself. If the source `flickers`, a frame may differ as a whole.
    """
    mean = np.empty(frames.shape[1:])
    for row in range(len(mean)):
        values = frames[:, row].astype(float)
        sound = np.isfinite(values)
        values[~sound] = np.nan
        if len(values) > 1 and sound.any():
            # The lower median, as zingers are bright. NaN sorts last.
            middle = np.maximum(sound.sum(axis=0, keepdims=True) - 1, 0) // 2
            usual = np.take_along_axis(np.sort(values, axis=0), middle, axis=0)
            residuals = np.where(sound, values - usual, 0)
            if flickers:  # The factor that fits most pixels.
                with np.errstate(all="ignore"):
                    ratios = np.nan_to_num(residuals / usual, posinf=0, neginf=0)
                residuals -= np.median(ratios, axis=1, keepdims=True) * np.nan_to_num(usual)
            steps = np.abs(np.diff(residuals[sound.any(axis=1)], axis=0))
            # The median step between frames is about one deviation; whole counts may make it 0.
            noise = max(np.median(steps) if steps.size else 0, frames.dtype.kind != "f")
            sound &= ~(np.abs(residuals) > _OUTLIER * noise) | (values == usual)
        with np.errstate(invalid="ignore"):
            mean[row] = np.where(sound, values, 0).sum(axis=0) / sound.sum(axis=0)
    return mean


@dataclass(frozen=True, eq=False)
class Flats:
    """Open-beam frames, in groups that were taken at different times."""

    frames: Frames
    groups: tuple[Array, ...]
    #: For each stored projection, its fractional place among the groups, if there are several.
    places: Array | None = None

    def beam(self, dark: Array, rows: range, projections: Array | None = None) -> Array:
        """Return the flat less the dark field, as one frame or one for each stored projection.

        It fades exponentially between groups. The `projections`, less the dark, show its zingers.
        """
        frames = self.frames.read(rows)
        beams = [robust_mean(frames[group], flickers=True) - dark for group in self.groups]
        beams = [np.where(beam > 0, beam, np.nan) for beam in beams]
        for beam, group in zip(beams, self.groups, strict=True):
            if len(group) == 1 and (projections is None or len(projections) > 1):
                _mend_zingers(beam, projections)
        if self.places is None:
            return beams[0][None]
        faded = np.empty((len(self.places), *beams[0].shape))
        for frame, place in zip(faded, self.places, strict=True):
            before = min(int(place), len(beams) - 2)
            frame[:] = beams[before] * (beams[before + 1] / beams[before]) ** (place - before)
        return faded

    @classmethod
    def of(cls, frames: Frames, beams: Array, notes: list[str]) -> "Flats":
        """Return one group of the frames that saw a beam; `beams` are some rows, less the dark."""
        levels = np.median(np.nan_to_num(beams, posinf=0, neginf=0), axis=(1, 2))
        is_lit = levels > NO_BEAM * np.quantile(levels, _USUAL_BEAM)
        usual = np.median(levels[is_lit]) if is_lit.any() else 0
        lit = np.flatnonzero(is_lit & (levels < _FLASH * usual))
        if 0 < len(lit) < len(levels):
            count = len(levels) - len(lit)
            notes.append(f"Left out {count} of {len(levels)} flats, with no beam or far too much.")
        return cls(frames, (lit if len(lit) else np.arange(len(levels)),))

    def in_time(self, beams: Array, times: Array | None, masses: Array) -> "Flats":
        """Return the flats in groups, if the beam changed between them.

        `times` counts the projections before each flat. If that is unknown, the groups are taken
        to be spread over the scan in whichever way, if any, makes the projections' `masses`
        steadiest: their mean line integrals under one group, which an object keeps constant.
        """
        [lit], count = self.groups, len(masses)
        profiles = _profiles(beams[lit])
        if times is not None:
            moments = np.unique(times[lit])
            groups = [np.flatnonzero(times[lit] == moment) for moment in moments]
            change = np.ptp([np.median(profiles[group], axis=0) for group in groups], axis=0)
            return self._placed(groups, moments, count) if change.max() > _STEADY else self

        steps, known = np.abs(np.diff(profiles, axis=0)).max(axis=1), np.isfinite(masses)
        if not np.any(steps > _STEADY) or not known.any():
            return self
        best, least = self, masses[known].std()
        for cuts in ([steps.argmax() + 1], np.flatnonzero(steps > _STEADY) + 1):
            forwards = [np.arange(*ends) for ends in pairwise([0, *cuts, len(lit)])]
            for groups in (forwards, forwards[::-1]):  # By name, "after" comes before "before".
                moments = np.linspace(0, count, len(groups))
                levels = [profiles[group].mean() for group in groups]
                spread = (masses + np.interp(np.arange(count) + 0.5, moments, levels))[known].std()
                if spread < _CLEARLY_STEADIER * least:
                    best, least = self._placed(groups, moments, count), spread
        return best

    def _placed(self, groups: list[Array], moments: Array, count: int) -> "Flats":
        places = np.interp(np.arange(count) + 0.5, moments, np.arange(len(groups)))
        return replace(self, groups=tuple(self.groups[0][g] for g in groups), places=places)


def _mend_zingers(beam: Array, projections: Array | None) -> None:
    """Level the spikes of a lone flat that the projections lack, and which so are no gain.

    Folded projections cannot tell. With none, the spikes are marked as dead.
    """
    from scipy.ndimage import median_filter

    def spikes(image: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.log(
                image / median_filter(np.nan_to_num(image), (1, _ZINGER_WINDOW), mode="mirror")
            )

    own = spikes(beam)
    shared = 0 if projections is None else spikes(np.nansum(projections, axis=0, dtype=float))
    excess = own - shared
    excess[~np.isfinite(excess)] = 0
    noise = _DEVIATIONS_PER_MEDIAN * np.median(np.abs(excess), axis=1, keepdims=True)
    limit = np.maximum(_OUTLIER * noise, _FAINTEST_ZINGER)
    is_zinger = (own > limit) & (excess > limit)
    beam[is_zinger] /= np.nan if projections is None else np.exp(excess[is_zinger])


def _profiles(beams: Array) -> Array:
    """Return the logarithm of each flat over their mean, in a few blocks across the detector."""
    with np.errstate(all="ignore"):
        changes = np.log(beams / robust_mean(beams, flickers=True))
    blocks = np.array_split(np.ma.masked_invalid(changes), min(_BLOCKS, beams.shape[2]), axis=2)
    medians = [np.ma.median(block.reshape(len(beams), -1), axis=1).filled(0) for block in blocks]
    return np.stack(medians, axis=1)
