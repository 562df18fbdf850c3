"""How often the verdict errs, on random objects with corners and on imperfect scanners.

    python -m benchmarks.scanners              seeds 0 to 599
    python -m benchmarks.scanners 600 1200     another range
    python -m benchmarks.scanners 409 410      one case; `draw(409)` gives its arrays

The counts are those of `trials`. The cases use none of the library's code.
"""

import numpy as np

from benchmarks._command_line import argument_parser, finish, parse_with_seeds
from benchmarks._objects import POLYGON_OBJECTS, log_uniform
from benchmarks._projections import line_integrals
from benchmarks._scanner import (
    fold,
    ideal_filter,
    pixel_averages,
    pixel_centres,
    pixel_rays,
    view_angles,
)
from benchmarks._tally import Trial, judge

SEEDS = range(600)
#: On `SEEDS`, so that the targets for the verdict cannot be met by unfolding fewer cases.
LEAST_EXACT = 460
TRACKS = (
    "parallel",  # A half turn at its own pixels.
    "fan",  # A full turn in fan beam.
    "counts",  # Folded photon counts, with gains that differ.
    "limited",  # An arc of about 60 to 140 degrees.
    "stripes",  # Each pixel has an offset of its own.
    "hardened",  # A beam of two energies.
    "cut",  # The object is wider than the detector, so no air shows the level.
    "band",  # Low-passed, with the bandwidth given.
)


def draw(seed: int) -> Trial:
    """Return the trial of a seed."""
    rng = np.random.default_rng(seed)
    track, name = str(rng.choice(TRACKS)), str(rng.choice(list(POLYGON_OBJECTS)))
    polygons = POLYGON_OBJECTS[name](rng)
    views, size = int(rng.choice([45, 90, 180])), int(rng.choice([128, 256]))
    size *= 2 if track == "band" else 1
    half_width = {"cut": rng.uniform(0.3, 0.5), "band": 2.0, "fan": 2.0}.get(track, 1.0)
    arc = {"fan": 2 * np.pi, "limited": rng.uniform(1, 2.4)}.get(track, np.pi)
    geometry, theta, t = pixel_rays(view_angles(views, arc), size, half_width, fan=track == "fan")
    known, compression = {"geometry": geometry}, log_uniform(rng, 1.5, 15)

    sharp = line_integrals(polygons, theta, t)
    sharp /= sharp.max()
    if track == "hardened":
        sharp = -np.log(0.5 * np.exp(-3 * sharp) + 0.5 * np.exp(-sharp))
    if track == "counts":
        sharp, compression = np.exp(-rng.uniform(0.5, 4) * sharp), log_uniform(rng, 1.2, 10)
    if track == "band":
        nodes = pixel_centres(size, half_width)
        known["bandwidth"] = band = rng.uniform(0.15, 0.7) * np.pi / (nodes[1] - nodes[0])
        truth, compression = ideal_filter(sharp, t, nodes, band), log_uniform(rng, 3, 60)
    else:
        truth = pixel_averages(sharp, rng.uniform(0.4, 1.5), mode="nearest")

    truth, threshold = truth / truth.max(), 0.5 / compression
    if track == "stripes":
        truth = truth + threshold * rng.uniform(0.02, 0.15) * rng.standard_normal(size)
    if track == "counts":
        known["air"] = rng.normal(1, 0.01, size)
        truth = truth * known["air"]
    noise = log_uniform(rng, 0.005, 0.12)
    readings = fold(truth + noise * threshold * rng.standard_normal(truth.shape), threshold)
    label = f"{seed} {track} {name} {truth.shape} {compression:.3g}x noise={noise:.2g}"
    ignored, cut = np.zeros(truth.shape, bool), track == "cut"
    return Trial(label, track, truth, readings, threshold, known, ignored, exact_by_luck=cut)


def run(seeds: range = SEEDS) -> list[bool]:
    """Measure, print and return whether each target is met."""
    return judge(map(draw, seeds), LEAST_EXACT if seeds == SEEDS else None)


if __name__ == "__main__":
    finish(run(parse_with_seeds(argument_parser(__doc__), SEEDS).seeds))
