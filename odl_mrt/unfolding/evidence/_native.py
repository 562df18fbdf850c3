"""Judge an unfolded sinogram from its values alone.

A wrong region is off by whole periods, so its entire rim is rough. Samples that are joined by
smooth crossings are therefore right or wrong together, and a sinogram is trusted when nearly all
of it is joined in one piece. A sharp edge about one period high can look smooth here and there,
so the traces that missing it leaves elsewhere are checked too.
"""

import numpy as np
import scipy

from odl_mrt._checks import Array
from odl_mrt.unfolding.methods._native.gaps import gap_spans, interpolate
from odl_mrt.unfolding.methods._native.solver import air_level, unfold_native
from odl_mrt.unfolding.methods._native.steps import squared_bends, wrap

# The roughness of a smooth crossing stays below this, in periods squared. Edges that hide a
# fold begin to pass just above it.
_SMOOTH = 0.11
# A single line can be smooth by chance, so a crossing is this many lines wide.
_CROSSING_WIDTH = 9
# Noise roughens every crossing without hiding a fold. It is excused up to this roughness.
_EXCUSED_NOISE = 0.05
# How far a sample may lie from air and still be air, in periods, on top of the noise.
_CLEAR_OF_AIR = 0.3
_ANGLES_TO_CORRELATE = 8

# Shares of the live samples.
_TOLERATED_LOOSE = 0.009
_TOLERATED_DIPS = 0.0005
_TOLERATED_DISPUTED = 0.005
# This many samples below air belong to the object.
_INTENDED_DIPS = 0.02


def doubt_native(
    values: Array, *, dead: Array | None = None, periodic: bool = False, cross_check: bool = True
) -> tuple[Array, str]:
    """Return which angles of an unfolded sinogram are in doubt, and why.

    Parameters
    ----------
    values : ndarray, shape (angles, detector)
        The result of any method, in units of the period. Its overall constant is not judged.
    dead : ndarray of bool, optional
        True where a value is to be ignored.
    periodic : bool
        Whether the last angle neighbours the first.
    cross_check : bool
        Whether to compare with `unfold_native` as well. Turn it off only for that function's
        own results, where it takes time and can find nothing.

    Returns
    -------
    doubted : ndarray of bool, shape (angles,)
        All False unless about 1% or more of the samples may be wrong. Next to a wrong angle, two
        on either side are doubted too.
    reason : str
        One sentence, or empty when nothing is doubted.
    """
    live = np.ones(values.shape, bool) if dead is None else ~dead
    if not live.any():
        return np.ones(len(values), bool), "Every sample is dead, so there is nothing to unfold."
    values = interpolate(values, live)
    loose = _outvoted(_pieces(values, live), live)
    if (share := loose.sum() / live.sum()) > _TOLERATED_LOOSE:
        return _rows_of(loose), (
            f"{share:.1%} of the samples lie behind edges or noise too rough to count folds "
            "across; raise the threshold, sample more finely or reduce the noise."
        )
    if air_level(values) is not None and (symptom := _missed_edge(values, live)):
        return np.ones(len(values), bool), (
            f"{symptom}, as happens when a fold is missed at the object's edge; raise the "
            "threshold or sample more finely."
        )
    if cross_check:
        readings = wrap(values)
        counts = unfold_native(readings, dead=dead, periodic=periodic)
        disputed = _outvoted(np.rint(values - readings) - counts, live)
        if (share := disputed.sum() / live.sum()) > _TOLERATED_DISPUTED:
            return _rows_of(disputed), (
                f"An unfolding that follows steep edges gives other fold counts for {share:.1%} "
                "of the samples; use the automatic method or raise the threshold."
            )
    return np.zeros(len(values), bool), ""


def _outvoted(groups: Array, live: Array) -> Array:
    """Mark the live samples outside the largest group."""
    names, sizes = np.unique(groups[live], return_counts=True)
    return live & (groups != names[sizes.argmax()])


def _missed_edge(values: Array, live: Array) -> str:
    """Name a sign that the whole object lies a period too near the air around it, if any."""
    heights = values - np.median(values[:, [0, -1]])
    heights *= np.sign(heights.sum())
    clear = _CLEAR_OF_AIR + 4 * np.std(heights[:, [0, 1, -2, -1]])
    if _TOLERATED_DIPS < np.mean(heights[live] < -clear) < _INTENDED_DIPS:
        return "The values dip below those of air"
    # A projection's sum hardly depends on its angle. A missed fold takes the width off it.
    sums, widths = heights.sum(axis=1), np.sum(np.abs(heights) > clear, axis=1)
    if len(values) >= _ANGLES_TO_CORRELATE and widths.std() > 1:
        (sum_variance, covariance), (_, width_variance) = np.cov(sums, widths)
        if -covariance > max(width_variance / 2, 0.8 * np.sqrt(sum_variance * width_variance)):
            return "The wider a projection is, the smaller is its sum"
    return ""


def _rows_of(suspect: Array) -> Array:
    """Mark the angles with more than a stray suspect sample, and always the worst."""
    shares = suspect.mean(axis=1)
    return shares >= min(_TOLERATED_DISPUTED, shares.max())


def _pieces(values: Array, live: Array) -> Array:
    """Number the sets of samples that smooth crossings join."""
    along, across = _roughness(values.T, live.T).T, _roughness(values, live)
    noise = min((np.median(part) for part in (along, across) if part.size), default=0.0)
    limit = _SMOOTH + min(noise / 2, _EXCUSED_NOISE)
    # Samples sit at even positions of a grid twice as fine, with the crossings between them.
    joined = np.zeros(2 * np.array(values.shape) - 1, bool)
    joined[::2, ::2] = True
    joined[::2, 1::2] = along < limit
    joined[1::2, ::2] = across < limit
    return scipy.ndimage.label(joined)[0][::2, ::2]


def _roughness(values: Array, live: Array) -> Array:
    """Return the mean squared second difference near each step along the first axis."""
    steps = np.diff(values, axis=0).astype(np.float32)
    if steps.size == 0:
        return steps
    bends = squared_bends(steps)
    # A bend that neighbouring lines have in common is an edge, and weighs more than noise does.
    edges = squared_bends(scipy.ndimage.uniform_filter1d(steps, _CROSSING_WIDTH, axis=1))
    shared = scipy.ndimage.uniform_filter1d(bends, _CROSSING_WIDTH, axis=1) + edges / 4
    # The mean over neighbouring lines must not hide a fold in this one, least of all when there
    # are so few that one of them is a large part of the data.
    own_share = np.float32(np.clip(5 / steps.shape[1], 0.3, 1))
    rough = scipy.ndimage.maximum_filter1d(np.maximum(shared, own_share * bends), 3, axis=0)
    if not live.all():
        # Interpolation spreads a wrong fold over the whole gap, where it would look smooth.
        spans = gap_spans(live.T).T
        rough *= np.maximum(np.maximum(spans[1:], spans[:-1]) ** 2 / 2, 1)
    return rough
