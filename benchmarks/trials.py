"""How often the verdict errs, on random ellipses and signals that straddle the limits of recovery.

    python -m benchmarks.trials                  seeds 0 to 999
    python -m benchmarks.trials 5000 7000        another range
    python -m benchmarks.trials 409 410          one case; `draw(409)` gives its arrays
    python -m benchmarks.trials --method omp     another method, which may refuse some cases

Harm is the relative error that wrong folds cause in the image, or in a single signal. The cases use
none of the library's code.
"""

from functools import partial
from typing import Any

import numpy as np
from scipy.ndimage import binary_dilation

from benchmarks._command_line import argument_parser, finish, parse_with_seeds
from benchmarks._objects import ELLIPSE_OBJECTS, Ellipses, Rng, log_uniform
from benchmarks._projections import ellipse_spectra, line_integrals, low_passed
from benchmarks._scanner import (
    fold,
    last_loud_sample,
    pixel_averages,
    pixel_rays,
    scan_geometry,
    view_angles,
)
from benchmarks._tally import Trial, judge

SEEDS = range(1000)
#: The default method has reached this on `SEEDS`, and a safer verdict must not cost any of them.
LEAST_EXACT = 636
#: The share of the cases in each track.
TRACKS = {
    "band": 0.3,  # A low-passed sinogram, with its bandwidth given.
    "untold": 0.1,  # The same, with no bandwidth given.
    "native": 0.2,  # A sinogram at its own pixels.
    "masked": 0.1,  # Native, with dead readings: stray ones, columns, or the steepest edges.
    "flicker": 0.05,  # Native, with a constant added to each view, as an unsteady beam gives.
    "signal": 0.15,  # One band-limited signal with quiet ends.
    "converter": 0.1,  # One signal with loud ends, an offset, and samples taken during a fold.
}
#: A low-passed sinogram has so many samples at each end that do not fold.
QUIET_SAMPLES = 60

#: True values, the compression, and what `unfold` is told.
_Scene = tuple[np.ndarray, float, dict[str, Any]]


def _sinogram(rng: Rng, track: str, ellipses: Ellipses) -> _Scene:
    angles = view_angles(int(rng.choice([24, 60, 120])))
    if track not in ("band", "untold"):
        size, compression = int(rng.choice([128, 256, 384])), log_uniform(rng, 1.5, 20)
        geometry, theta, t = pixel_rays(angles, size)
        truth = pixel_averages(line_integrals(ellipses, theta, t), rng.uniform(0.3, 1.5))
        return truth, compression, {"geometry": geometry}
    band, compression = float(rng.choice([40, 80, 120])), log_uniform(rng, 2, 300)
    spacing, wide = rng.uniform(0.08, 0.95) * np.pi / band, np.arange(-8, 8, 1 / band)
    spectra = partial(ellipse_spectra, ellipses)
    coarse = low_passed(spectra, angles[::6], wide, band)
    last = last_loud_sample(coarse, wide, compression, spacing) + QUIET_SAMPLES
    nodes = np.arange(-last, last + 1) * spacing
    known = {"geometry": scan_geometry(angles, nodes)}
    if track == "band":
        known["bandwidth"] = band
    return low_passed(spectra, angles, nodes, band), compression, known


def _signal(rng: Rng, track: str) -> _Scene:
    k = np.arange(-400, 401)
    if track == "signal":
        rate, compression = rng.uniform(0.08, 0.95), log_uniform(rng, 2, 300)
        places = np.arange(-int(120 * rate), int(120 * rate) + 1)
        heights = rng.standard_normal(len(places)) * np.hanning(len(places))
        truth = np.sinc(rate * k[:, None] - places) @ heights
    else:
        rate, compression = log_uniform(rng, 0.01, 0.25), log_uniform(rng, 2, 20)
        tones = rng.uniform((0.3, 0.2 * rate, 0), (1, rate, 2), (rng.integers(1, 6), 3))
        truth = np.sum([height * np.sin(np.pi * (f * k + phase)) for height, f, phase in tones], 0)
    return truth, compression, {"spacing": 1.0, "bandwidth": rate * np.pi}


def _dead_readings(rng: Rng, truth: np.ndarray) -> np.ndarray:
    kind, share = rng.integers(3), log_uniform(rng, 0.005, 0.08)
    if kind == 0:
        return rng.random(truth.shape) < share
    if kind == 1:
        columns = binary_dilation(rng.random(truth.shape[1]) < share / 3)
        return np.broadcast_to(columns, truth.shape).copy()
    steepness = np.abs(np.gradient(truth, axis=1))
    return steepness > np.quantile(steepness, 1 - share)


def draw(seed: int) -> Trial:
    """Return the trial of a seed."""
    rng = np.random.default_rng(seed)
    track = str(rng.choice(list(TRACKS), p=list(TRACKS.values())))
    if track in ("signal", "converter"):
        name, (truth, compression, known) = "", _signal(rng, track)
    else:
        name = str(rng.choice(list(ELLIPSE_OBJECTS)))
        truth, compression, known = _sinogram(rng, track, ELLIPSE_OBJECTS[name](rng))
    truth, threshold = truth / np.abs(truth).max(), 0.5 / compression
    noise = log_uniform(rng, 0.005, 0.3 if "bandwidth" in known else 0.15) * (rng.random() < 0.65)
    ignored = np.zeros(truth.shape, bool)
    if track == "flicker":
        truth = truth + threshold * rng.uniform(-0.8, 0.8, (len(truth), 1))
    noisy = truth + noise * threshold * rng.standard_normal(truth.shape)
    readings = fold(noisy, threshold)
    if track == "masked":
        known["dead"] = ignored = _dead_readings(rng, truth)
        readings[ignored] = np.nan
    if converter := track == "converter":
        folds = np.abs(np.diff(noisy - readings, prepend=noisy[0] - readings[0])) > threshold
        ignored = folds & (rng.random(truth.shape) < log_uniform(rng, 0.01, 0.15))
        readings[ignored] = rng.uniform(-1.4, 1.4, ignored.sum()) * threshold
        known["offset"] = rng.uniform(0, 2) * threshold
        readings += known["offset"]
    label = f"{seed} {track} {name} {truth.shape} {compression:.3g}x noise={noise:.2g}"
    return Trial(label, track, truth, readings, threshold, known, ignored, up_to_constant=converter)


def run(seeds: range = SEEDS, method: str = "auto") -> list[bool]:
    """Measure, print and return whether each target is met."""
    least_exact = LEAST_EXACT if (seeds, method) == (SEEDS, "auto") else None
    return judge(map(draw, seeds), least_exact, method)


if __name__ == "__main__":
    from odl_mrt.unfolding.interface import METHODS

    parser = argument_parser(__doc__)
    parser.add_argument("--method", choices=METHODS, default="auto")
    arguments = parse_with_seeds(parser, SEEDS)
    finish(run(arguments.seeds, arguments.method))
