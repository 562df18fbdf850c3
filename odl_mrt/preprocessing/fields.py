"""Flat and dark fields: their mean without its outliers, and its change during a scan."""

from itertools import pairwise

import numpy as np

from odl_mrt._basics.checks import Array, Values, positive, real_array
from odl_mrt.preprocessing.dead import NO_BEAM
from odl_mrt.preprocessing.exposure import starved_rays, warn_of_starved
from odl_mrt.preprocessing.slab import frames_of, shaped_like

#: No noise reaches this many deviations, and a zinger below them is diluted in the mean.
OUTLIER = 8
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


def line_integrals(
    counts: Values, flat: Values, dark: Values = 0.0, *, outlier: float | None = OUTLIER
) -> Array:
    r"""Correct counts by their flat and dark field, and take the negative logarithm.

    Parameters
    ----------
    counts
        (angle, pixel) or (angle, pixel, row).
    flat, dark
        The counts in the open beam, and with no beam. Each is a number, one frame, or several
        frames along a first axis, which are averaged.
    outlier
        A value that is so many standard deviations from its pixel's median, as a zinger is, is
        left out of that average. None leaves out only what is not finite.

    Returns
    -------
    ndarray
        :math:`-\log((\text{counts} - \text{dark}) / (\text{flat} - \text{dark}))`. It is not
        finite where the count or the flat is not above the dark field; see `find_dead`.

    Warns
    -----
    StarvationWarning
        If no beam came through a part of the object.

    Examples
    --------
    >>> np.exp(line_integrals([[900, 600, 200]], flat=[900, 1100, 500], dark=100)).round(9).tolist()
    [[1.0, 2.0, 4.0]]
    """
    array = real_array("counts", counts, check_finite=False)
    frames = frames_of("counts", array, check_finite=False)
    outlier = None if outlier is None else positive("outlier", outlier)

    def mean(name: str, given: Values) -> Array:
        field, detector = real_array(name, given, check_finite=False), array.shape[1:]
        if field.ndim == 0:
            return field
        if field.size == 0 or detector not in (field.shape, field.shape[1:]):
            raise ValueError(f"`{name}` must hold frames of shape {detector}, got {field.shape}")
        stack = frames_of(name, field.reshape(-1, *detector), check_finite=False)
        return robust_mean(stack, flickers=name == "flat", outlier=outlier)

    offset = mean("dark", dark)
    beam = positive_part(mean("flat", flat) - offset)
    transmitted = transmission(frames, beam, offset)
    warn_of_starved(int(starved_rays(transmitted, frames).sum()))
    return shaped_like(attenuation(transmitted), array)


def positive_part(beam: Array) -> Array:
    """Return a flat less the dark field, with NaN where that shows no beam."""
    return np.where((beam > 0) & (beam < np.inf), beam, np.nan)


def as_floats(readings: Array) -> Array:
    """Return a copy in float64, or in float32 if the readings are."""
    single = readings.dtype.kind == "f" and readings.dtype.itemsize <= 4
    return readings.astype(np.float32 if single else np.float64, order="C")


def transmission(counts: Array, beam: Array, dark: Array) -> Array:
    """Return the part of the open `beam`, which is the flat less the dark, that came through."""
    values = as_floats(counts)
    with np.errstate(all="ignore"):
        values -= dark
        values /= beam
    return values


def attenuation(transmitted: Array) -> Array:
    """Turn transmissions into line integrals, in place."""
    with np.errstate(all="ignore"):
        return np.negative(np.log(transmitted, out=transmitted), out=transmitted)


def robust_mean(frames: Array, *, flickers: bool, outlier: float | None = OUTLIER) -> Array:
    """Return the mean over axis 0, less what is not finite or far from the pixel's other values.

    Each row is judged by itself. If the source `flickers`, a frame may differ as a whole.
    """
    mean = np.empty(frames.shape[1:])
    for row in range(len(mean)):
        values = frames[:, row].astype(float)
        sound = np.isfinite(values)
        values[~sound] = np.nan
        if outlier and len(values) > 1 and sound.any():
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
            sound &= ~(np.abs(residuals) > outlier * noise) | (values == usual)
        with np.errstate(invalid="ignore"):
            mean[row] = np.where(sound, values, 0).sum(axis=0) / sound.sum(axis=0)
    return mean


def interpolated_beams(beams: list[Array], places: Array) -> Array:
    """Interpolate `beams` exponentially, at each of these fractional indices."""
    between = np.empty((len(places), *beams[0].shape))
    for frame, place in zip(between, places, strict=True):
        before = min(int(place), len(beams) - 2)
        frame[:] = beams[before] * (beams[before + 1] / beams[before]) ** (place - before)
    return between


def lit_flats(beams: Array) -> Array:
    """Return the indices of the flats, less the dark field, that saw an ordinary beam."""
    levels = np.median(np.nan_to_num(beams, posinf=0, neginf=0), axis=(1, 2))
    is_lit = levels > NO_BEAM * np.quantile(levels, _USUAL_BEAM)
    usual = np.median(levels[is_lit]) if is_lit.any() else 0
    lit = np.flatnonzero(is_lit & (levels < _FLASH * usual))
    return lit if len(lit) else np.arange(len(levels))


def flat_groups(
    beams: Array, times: Array | None, view_means: Array
) -> tuple[list[Array], Array] | None:
    """Return the groups of flats and the time of each, or None if the beam was steady.

    `times` counts the projections before each flat. If that is unknown, the groups are taken
    to be spread over the scan in whichever way, if any, makes `view_means` steadiest.
    Those are the mean line integrals of the views, which are equal in a steady beam.
    """
    profiles, count = _profiles(beams), len(view_means)
    if times is not None:
        moments = np.unique(times)
        groups = [np.flatnonzero(times == moment) for moment in moments]
        change = np.ptp([np.median(profiles[group], axis=0) for group in groups], axis=0)
        return (groups, moments) if change.max() > _STEADY else None

    steps, known = np.abs(np.diff(profiles, axis=0)).max(axis=1), np.isfinite(view_means)
    if not np.any(steps > _STEADY) or not known.any():
        return None
    best, least = None, view_means[known].std()
    for cuts in ([steps.argmax() + 1], np.flatnonzero(steps > _STEADY) + 1):
        forwards = [np.arange(*ends) for ends in pairwise([0, *cuts, len(beams)])]
        for groups in (forwards, forwards[::-1]):  # By name, "after" comes before "before".
            moments = np.linspace(0, count, len(groups))
            levels = [profiles[group].mean() for group in groups]
            spread = (view_means + np.interp(np.arange(count) + 0.5, moments, levels))[known].std()
            if spread < _CLEARLY_STEADIER * least:
                best, least = (groups, moments), spread
    return best


def remove_flat_zingers(beam: Array, projections: Array | None) -> None:
    """Level the spikes of a lone flat, unless the projections share them, as they share a gain.

    Folded projections cannot show that. With no projections, the spikes are marked as dead.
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
    limit = np.maximum(OUTLIER * noise, _FAINTEST_ZINGER)
    is_zinger = (own > limit) & (excess > limit)
    beam[is_zinger] /= np.nan if projections is None else np.exp(excess[is_zinger])


def _profiles(beams: Array) -> Array:
    """Return the logarithm of each flat over their mean, in a few blocks across the detector."""
    with np.errstate(all="ignore"):
        changes = np.log(beams / robust_mean(beams, flickers=True))
    blocks = np.array_split(np.ma.masked_invalid(changes), min(_BLOCKS, beams.shape[2]), axis=2)
    medians = [np.ma.median(block.reshape(len(beams), -1), axis=1).filled(0) for block in blocks]
    return np.stack(medians, axis=1)
