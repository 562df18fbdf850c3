"""How far sharp objects can be folded at a scan's own pixels, with no bandwidth.

    python -m benchmarks.reach                 every object, on every scanner
    python -m benchmarks.reach fan counts      some scanners
    python -m benchmarks.reach fan --seed 3    other shapes and blur

The compression rises by factors of 1.26 until wrong folds change the image by over 1%. The reach is
the last step before that, and the trusted reach is the last up to which all results were also
reliable. Means are geometric. The cases use none of the library's code.
"""

from collections.abc import Callable, Iterable
from statistics import geometric_mean
from typing import Any, NamedTuple

import numpy as np

from benchmarks._command_line import argument_parser, finish, one_of
from benchmarks._harm import BLEMISH, RUIN, harm, wrong_samples
from benchmarks._measure import show, target
from benchmarks._objects import ELLIPSE_OBJECTS, POLYGON_OBJECTS, SHEPP_LOGAN, Parts, Rng
from benchmarks._projections import line_integrals
from benchmarks._scanner import fold, pixel_averages, pixel_rays, view_angles
from benchmarks._unfolders import Unfolder, by_library

SIZE, VIEWS = 128, 90
NOISE = 0.05  # In thresholds.
COMPRESSIONS = 10 ** (np.arange(1, 21) / 10)
OBJECTS: dict[str, Callable[[Rng], Parts]] = {
    "shepp-logan": lambda rng: SHEPP_LOGAN,
    **ELLIPSE_OBJECTS,
    **POLYGON_OBJECTS,
}
#: The mean reach that each scanner is to have. Fans and counts are harder, so less is asked.
LEAST_REACH = {"parallel": 8.5, "fan": 6, "counts": 6.5}
#: Reach is of no use unless it is trusted, so the verdict may cost about one step of it.
LEAST_TRUSTED_PERCENT = 80


class Climb(NamedTuple):
    """How far one object got."""

    reach: float
    trusted_reach: float
    #: Whether the first failure was trusted, although it ruined the image.
    trusted_ruin: bool


def draw(name: str, scanner: str, seed: int) -> tuple[np.ndarray, dict[str, Any]]:
    """Return an object's true values with a peak of 1, and what `unfold` is told."""
    rng, fan = np.random.default_rng(seed), scanner == "fan"
    arc, half_width = (2 * np.pi, 2.2) if fan else (np.pi, 1.0)
    geometry, theta, t = pixel_rays(view_angles(VIEWS, arc), SIZE, half_width, fan=fan)
    known = {"geometry": geometry}
    sharp = line_integrals(OBJECTS[name](rng), theta, t)
    sharp /= sharp.max()
    if scanner == "counts":
        sharp, known["air"] = np.exp(-2 * sharp), 1.0
    truth = pixel_averages(sharp, rng.uniform(0.6, 1.2))
    return truth / truth.max(), known


def climb(truth: np.ndarray, known: dict[str, Any], unfolder: Unfolder = by_library) -> Climb:
    """Raise the compression until the image is blemished."""
    reach = trusted = 1.0
    noise = NOISE * np.random.default_rng(0).standard_normal(truth.shape)
    for compression in COMPRESSIONS:
        threshold = 0.5 / compression
        values, reliable = unfolder(fold(truth + threshold * noise, threshold), threshold, **known)
        errors = values - truth
        damage = harm(errors, wrong_samples(errors, threshold), truth)
        if damage > BLEMISH:
            return Climb(reach, trusted, bool(reliable and damage > RUIN))
        if reliable and trusted == reach:
            trusted = compression
        reach = compression
    return Climb(reach, trusted, False)


def _judge(scanner: str, seed: int, unfolder: Unfolder) -> list[bool]:
    climbs = []
    for name in OBJECTS:
        climbs.append(found := climb(*draw(name, scanner, seed), unfolder))
        ruin = ", then a trusted ruin" * found.trusted_ruin
        show(f"{scanner}: {name}", found.reach, f"(trusted to {found.trusted_reach:.3g}{ruin})")
    reaches, trusted_reaches, ruins = zip(*climbs, strict=True)
    reach = geometric_mean(reaches)
    trusted = show(f"{scanner}: mean trusted reach", geometric_mean(trusted_reaches), "")
    return [
        target(f"{scanner}: mean reach", reach, least=LEAST_REACH[scanner]),
        target(
            f"{scanner}: trusted / reach, %", 100 * trusted / reach, least=LEAST_TRUSTED_PERCENT
        ),
        target(f"{scanner}: trusted with harm over {RUIN:.0%}", sum(ruins), most=0),
    ]


def run(
    scanners: Iterable[str] = tuple(LEAST_REACH), seed: int = 0, unfolder: Unfolder = by_library
) -> list[bool]:
    """Measure, print and return whether each target is met."""
    return [met for scanner in scanners for met in _judge(scanner, seed, unfolder)]


if __name__ == "__main__":
    parser = argument_parser(__doc__)
    parser.add_argument(
        "scanners", nargs="*", type=one_of(LEAST_REACH), help=", ".join(LEAST_REACH)
    )
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    finish(run(arguments.scanners or LEAST_REACH, arguments.seed))
