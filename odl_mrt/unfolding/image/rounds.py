"""The rounds of image-guided unfolding: fit the image, then unfold the readings near it."""

import numpy as np
import scipy

from odl_mrt._basics.checks import Array
from odl_mrt.unfolding.image.guide import Guide
from odl_mrt.unfolding.problem import wrap

#: The image never takes more projections than this, nor more adjoints.
MOST_PROJECTIONS = 1000
#: The iterations of the fit in one round.
ROUND = 12
#: Rounds that have not converged after this many seldom do.
MOST_ROUNDS = 8
# The iterations of the first fit, which starts from a blank image, and the number of rounds after
# which the stage may give up.
_FIRST, _TRIAL_ROUNDS = 25, 2
# A step is rough if its folded residual could hide a fold. The stage gives up if the first share of
# the object's steps stays rough, or if the image has raised that share to above the second.
_HOPELESS, _NEGLIGIBLE = 0.6, 0.05
# A smooth interior is easy to fit even if its rim is lost. So a smaller share is enough if the
# image also misses the second share of the object's values by more than half a period.
_LOST_RIM, _ASTRAY = 0.25, 0.6
# A wider blur is undone if this share of the steps is still rough once the rounds have converged.
_MISSED_EDGES = 0.01
# The total variation shrinks detail where the fit is uncertain. So the detail on the scale of this
# many samples is amplified by this share, before the readings are unfolded near the guide.
_DETAIL, _RAISED = 1.5, 0.6
#: The widths of the detector's blur that are tried, in samples, and the first of them.
BLURS, FIRST_BLUR = (0.2, 0.45, 0.7, 0.95, 1.2), 0.45
# To choose the blur, one view in this many is left out of a fit with this many iterations, and is
# then predicted.
_HELD_OUT, _BLUR_ITERATIONS = 7, 15


def from_scratch(guide: Guide, start: Array, prior: Array, rounds: int) -> Array | None:
    """Return the values on which the rounds converge, or None if no image explains the readings.

    The first fit uses the steps of `start` wherever the readings less the `prior` are smooth.
    """
    if guide.scan.is_too_noisy:
        return None
    unguided = _rough_share(guide)
    guide.fit(start, guide.confidence(prior), _FIRST)
    values = run_rounds(guide, guide.scan.unfolded_near(guide.values), _TRIAL_ROUNDS)
    if _is_hopeless(guide, values, unguided):
        return None
    _choose_blur(guide, values)
    values = run_rounds(guide, values, min(rounds, MOST_PROJECTIONS // 2 // (ROUND + 1)))
    # The image can compensate for too little blur, but with too much it misses every edge.
    if guide.operator.blur > FIRST_BLUR and _rough_share(guide) > _MISSED_EDGES:
        guide.set_blur(FIRST_BLUR)
        guide.fit(values, 1.0, _FIRST)
        values = run_rounds(guide, values, _TRIAL_ROUNDS)
    return values


def run_rounds(guide: Guide, values: Array, rounds: int) -> Array:
    """Take rounds until no count changes, and return the values."""
    for _ in range(rounds):
        confidence = guide.confidence()
        guide.fit(values, confidence, ROUND)
        detail = guide.values - scipy.ndimage.gaussian_filter1d(guide.values, _DETAIL)
        unsure = np.pad(1 - confidence, ((0, 0), (0, 0), (1, 1)), "edge")
        raised = guide.values + _RAISED * detail * (unsure[..., 1:] + unsure[..., :-1]) / 2
        before, values = values, guide.scan.unfolded_near(raised, guide.values)
        if not guide.scan.changes(before, values).any():
            break
    return values


def _is_hopeless(guide: Guide, values: Array, unguided: float) -> bool:
    """Whether to give up after the trial rounds; `unguided` is the rough share with no image."""
    if (rough := _rough_share(guide)) > np.clip(unguided, _NEGLIGIBLE, _HOPELESS):
        return True
    misses = values - guide.values
    astray = np.abs(misses - np.median(misses, axis=-1, keepdims=True)) > 0.5
    return rough > _LOST_RIM and bool(astray[guide.scan.inside].mean() > _ASTRAY)


def _rough_share(guide: Guide) -> float:
    inside = guide.scan.inside[..., 1:]
    return float(np.mean(guide.confidence()[inside] < 0.5)) if inside.any() else 0.0


def _choose_blur(guide: Guide, values: Array) -> None:
    """Move to the neighbouring blur for as long as that predicts unseen views better.

    The cost itself cannot tell, as a blurred image has no more total variation than a sharp one.
    """
    if guide.scan.problems[0].cutoff or values.shape[1] < _HELD_OUT:
        return
    weights, held_out = guide.confidence(), np.s_[:, _HELD_OUT // 2 :: _HELD_OUT]
    fitted = weights.copy()
    fitted[held_out] = 0

    def error(index: int) -> float:
        trial = guide.branch()
        if index != first:
            trial.set_blur(BLURS[index])
        trial.fit(values, fitted, _BLUR_ITERATIONS)
        # The edges show the blur best, so all count; folding takes wrong counts out.
        return float(np.sum(wrap(np.diff(values - trial.values)[held_out]) ** 2))

    best = first = BLURS.index(guide.operator.blur)
    least = error(best)
    for direction in (1, -1):
        while 0 <= best + direction < len(BLURS) and (new := error(best + direction)) < least:
            best, least = best + direction, new
        if best != first:
            guide.set_blur(BLURS[best])
            guide.fit(values, weights, ROUND)
            return
