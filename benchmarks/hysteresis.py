"""Recovery and the verdict behind a simulated converter with hysteresis and transients.

    python -m benchmarks.hysteresis               seeds 0 to 299
    python -m benchmarks.hysteresis 1000 1300     another range

The hysteresis is up to λ, a fold takes up to two samples, and the folds lie ten or more samples
apart. `unfold` is told only the nominal λ. Harm is the relative error in the image, or in a single
signal, so a wrong height of the folds counts as well as a wrong number of them. Samples taken in
mid-fold do not count. The cases use none of the library's code.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from benchmarks._command_line import argument_parser, finish, parse_with_seeds
from benchmarks._harm import BLEMISH, RUIN, harm
from benchmarks._measure import target
from benchmarks._objects import ELLIPSE_OBJECTS, Rng, log_uniform
from benchmarks._projections import ellipse_spectra, line_integrals, low_passed
from benchmarks._scanner import fold, pixel_averages, pixel_rays, scan_geometry, view_angles

SEEDS = range(300)
#: Pulses have quiet ends and tones do not. A scan is low-passed, or at its own pixels.
TRACKS = "pulses", "tones", "band", "native"
OUTCOMES = "cases", "exact if ideal", "exact too", "trusted", "blemished", "ruined"
FOLDS_APART, LONGEST_TRANSIENT, LEAST_EXACT_PERCENT = 10, 2.0, 90
# A scene is folded ever more loosely, by this factor, until its folds lie far enough apart.
_LOOSER = 1.15


@dataclass(frozen=True)
class Case:
    """One signal or sinogram as a converter read it."""

    label: str
    track: str
    #: The unfolded values, with the noise of the readings.
    truth: np.ndarray
    readings: np.ndarray
    threshold: float
    #: The height of a fold, 2λ - h.
    height: float
    mid_fold: np.ndarray
    #: The other arguments of `unfold`.
    known: dict[str, Any]


def convert(
    rows: np.ndarray, threshold: float, height: float, transient: float
) -> tuple[np.ndarray, np.ndarray, float]:
    """Return the readings, the samples in mid-fold, and the least time between two folds."""
    fewest, most = np.floor((rows - threshold) / height) + 1, np.floor((rows + threshold) / height)
    counts, count = np.empty(rows.shape), np.zeros(len(rows))
    for k in range(rows.shape[1]):
        counts[:, k] = count = np.minimum(np.maximum(count, fewest[:, k]), most[:, k])
    row, k = np.nonzero(changes := np.diff(counts))
    sign = changes[row, k]
    crossed = height * counts[row, k] + sign * threshold
    times = k + (crossed - rows[row, k]) / (rows[row, k + 1] - rows[row, k])
    apart = np.diff(times)[np.diff(row) == 0].min(initial=np.inf) if len(k) > 1 else 0.0
    unfinished = np.zeros(rows.shape)
    for later in (k + n for n in range(1, int(np.ceil(transient)) + 1)):
        inside, left = later < rows.shape[1], sign * np.maximum(1 - (later - times) / transient, 0)
        np.add.at(unfinished, (row[inside], later[inside]), left[inside])
    readings = rows - height * (counts - unfinished)
    return readings, unfinished != 0, apart if np.abs(changes).max() == 1 else 0.0


def _scene(rng: Rng, track: str) -> tuple[np.ndarray, dict[str, Any]]:
    if track in ("pulses", "tones"):
        k, rate = np.arange(-400, 401), log_uniform(rng, 0.01, 0.15)
        known = {"spacing": 1.0, "bandwidth": rate * np.pi if rng.random() < 0.7 else None}
        if track == "tones":
            tones = rng.uniform((0.3, 0.2 * rate, 0), (1, rate, 2), (rng.integers(1, 6), 3))
            return sum(a * np.sin(np.pi * (f * k + phase)) for a, f, phase in tones)[None], known
        places = rng.uniform(-120, 120, rng.integers(1, 8))
        pulses = np.sinc(rate / 2 * (k[:, None] - places)) ** 2
        return (pulses @ rng.standard_normal(len(places)))[None], known
    ellipses = ELLIPSE_OBJECTS[str(rng.choice(list(ELLIPSE_OBJECTS)))](rng)
    angles = view_angles(int(rng.choice([16, 24, 40])))
    if track == "native":
        geometry, theta, t = pixel_rays(angles, int(rng.choice([384, 512, 768])))
        rays = line_integrals(ellipses, theta, t)
        return pixel_averages(rays, rng.uniform(0.5, 2)), {"geometry": geometry}
    band = float(rng.choice([20, 40]))
    spacing = log_uniform(rng, 0.02, 0.12) * np.pi / band
    nodes = np.arange(-int(1.5 / spacing), int(1.5 / spacing) + 1) * spacing
    known = {"geometry": scan_geometry(angles, nodes), "bandwidth": band}
    return low_passed(partial(ellipse_spectra, ellipses), angles, nodes, band), known


def draw(seed: int) -> Case:
    """Return the case of a seed. Either fault is absent, or at its limit, in some of them."""
    rng, track = np.random.default_rng(seed), TRACKS[seed % len(TRACKS)]
    hysteresis, share = np.clip(rng.uniform(-0.1, 1.1, 2), 0, 1)
    transient = LONGEST_TRANSIENT * share
    noise = log_uniform(rng, 0.002, 0.05) * (rng.random() < 0.65)
    while True:
        truth, known = _scene(rng, track)
        truth, threshold = truth / np.abs(truth).max(), 0.5 / log_uniform(rng, 1.5, 12)
        while threshold < 0.9:
            height = threshold * (2 - hysteresis)
            readings, mid_fold, apart = convert(truth, threshold, height, transient)
            if apart >= FOLDS_APART:
                errors = noise * threshold * rng.standard_normal(truth.shape)
                rows = slice(None) if "geometry" in known else 0
                label = (
                    f"{seed} {track} {truth.shape} {0.5 / threshold:.2g}x h={hysteresis:.2f} "
                    f"transient={transient:.2f} noise={noise:.2g}"
                )
                truth, readings = (truth + errors)[rows], (readings + errors)[rows]
                return Case(label, track, truth, readings, threshold, height, mid_fold[rows], known)
            threshold *= _LOOSER


def judged(case: Case) -> tuple[bool, bool, float]:
    """Return whether a case is unfolded exactly, whether that is trusted, and the harm."""
    import odl_mrt  # Only here, so that cases can be drawn without it.

    result = odl_mrt.unfold(case.readings, case.threshold, progress=False, **case.known)
    errors, trusted = result.values - case.truth, result.reliable
    if case.track == "tones":
        errors, trusted = errors - np.median(errors), result.reliable_up_to_constant
    exact = np.abs(errors[~case.mid_fold]).max() < case.height / 4
    return bool(exact), bool(trusted), harm(errors, ~case.mid_fold, case.truth)


def ideally_folded(case: Case) -> Case:
    """Return the same values behind an ideal fold of the same period."""
    half = case.height / 2
    return replace(case, readings=fold(case.truth, half), threshold=half)


def run(seeds: range = SEEDS) -> list[bool]:
    """Measure, print and return whether each target is met."""
    tally: dict[str, Counter[str]] = defaultdict(Counter)
    for case in map(draw, seeds):
        ideal, (exact, trusted, damage) = judged(ideally_folded(case))[0], judged(case)
        outcomes = True, ideal, ideal and exact, trusted
        outcomes += trusted and damage > BLEMISH, trusted and damage > RUIN
        tally[case.track].update(dict(zip(OUTCOMES, map(int, outcomes), strict=True)))
        if (trusted and damage > BLEMISH) or (ideal and not exact):
            verdict = "trusted" if trusted else "doubted"
            print(f"  {verdict} with {damage:6.1%} harm: {case.label}", flush=True)
    total: Counter[str] = sum(tally.values(), Counter())
    print(f"  {'':8}" + "".join(f"{outcome:>15}" for outcome in OUTCOMES))
    for track, counts in (*tally.items(), ("all", total)):
        print(f"  {track:8}" + "".join(f"{counts[outcome]:15}" for outcome in OUTCOMES))
    percent = 100 * total["exact too"] / max(1, total["exact if ideal"])
    return [
        target(f"trusted with harm over {RUIN:.0%}", total["ruined"], most=0),
        target("exact, % of those exact if ideal", percent, least=LEAST_EXACT_PERCENT),
    ]


if __name__ == "__main__":
    finish(run(parse_with_seeds(argument_parser(__doc__), SEEDS).seeds))
