"""How often the check of a scan's geometry raises a false alarm, and what mistakes it catches.

The data are closed forms of random ellipses and polygons, and owe nothing to our projectors.
The measured scans are checked too, if they lie in `../shared/data`.
"""

import time
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from odl.applications import tomo

from benchmarks._command_line import argument_parser, finish, parse_with_seeds
from benchmarks._measure import show, target
from benchmarks._measured_scans import read_scan, skip_if_missing
from benchmarks._objects import ELLIPSE_OBJECTS, POLYGON_OBJECTS, Rng, log_uniform
from benchmarks._projections import line_integrals
from benchmarks._scanner import scan_geometry
from odl_mrt.preprocessing.consistency import diagnose, inconsistency

SEEDS = range(200)
MOST_FALSE_ALARMS = 0.01
OBJECTS = ELLIPSE_OBJECTS | POLYGON_OBJECTS
#: Each scan has one of these traits in turn, and each of the others with this chance.
TRAITS = ("few views", "short arc", "noise", "hardened", "truncated", "stripes", "offset")
CHANCE = 0.15
#: Each mistake, and the name under which it has to be reported.
MISTAKES = {
    "centre": "centre",
    "turn": "span",
    "span": "span",
    "unit": "span",
    "direction": "direction",
    "fan as parallel": "fan",
    "distance": "fan",
}
#: One in so many seeds is also given a mistake, as the search for one takes longer.
MISTAKEN_EVERY = 3
#: Other geometries can explain these objects exactly, so they are not given mistakes.
ROUND = ("disc", "ring")


@dataclass(frozen=True)
class Setup:
    """A scan's geometry, with lengths in pixels."""

    views: int
    arc: float
    pixels: int
    centre: float
    #: From the source to the detector, which passes through the axis; None in parallel beam.
    distance: float | None

    @property
    def angles(self) -> np.ndarray:
        return np.radians(self.arc) * np.arange(self.views) / self.views

    def geometry(self) -> tomo.Geometry:
        radii = self.distance and (self.distance, 0)
        return scan_geometry(self.angles, np.arange(self.pixels) - self.centre, radii)


def draw(seed: int, mistake: str | None = None) -> tuple[np.ndarray, Setup, str]:
    """Return line integrals, the set-up that is claimed for them, and a description."""
    rng = np.random.default_rng([seed, mistake is not None])
    traits = {trait for trait in TRAITS if rng.random() < CHANCE}
    traits |= set() if mistake else {TRAITS[seed % len(TRAITS)]}
    name = str(rng.choice([name for name in OBJECTS if not (mistake and name in ROUND)]))
    is_fan = rng.random() < 0.4 or mistake in ("direction", "fan as parallel", "distance")
    pixels = round(log_uniform(rng, 64, 1024))
    views = rng.integers(8, 32) if "few views" in traits else rng.integers(60, 240)
    arc = rng.choice([360, 360, 230] if is_fan else [180, 180, 360])
    arc = rng.uniform(40, 170) if "short arc" in traits else arc
    centre = (pixels - 1) / 2 + pixels * rng.uniform(-0.03, 0.03)
    # The pixels to a unit of the object, which lies in the unit disc.
    scale = pixels / 2 * (rng.uniform(1.3, 3.5) if "truncated" in traits else rng.uniform(0.5, 0.9))
    if "offset" in traits:
        arc, centre, scale = 360, pixels * rng.uniform(0.1, 0.3), pixels * rng.uniform(0.5, 0.7)
    distance = max(scale, pixels / 2) * log_uniform(rng, 2.5, 12) if is_fan else None
    setup = Setup(int(views), float(arc), pixels, centre, distance)

    # Half of the detectors sample at points, which aliases; the others average over a pixel.
    within = np.array([0.0] if rng.random() < 0.5 else [-1 / 3, 0, 1 / 3])
    nodes = (np.arange(pixels)[:, None] + within).ravel() - centre
    fan = np.arctan(nodes / distance) if distance else 0 * nodes
    offsets = distance * np.sin(fan) if distance else nodes
    turn = -1 if mistake == "direction" else 1
    lines = line_integrals(OBJECTS[name](rng), turn * setup.angles[:, None] - fan, offsets / scale)
    lines = lines.reshape(views, pixels, -1).mean(axis=-1)
    values = _measured(lines / (lines.max() or 1) * rng.uniform(0.5, 4), traits, rng)
    beam = "fan" if is_fan else "parallel"
    label = f"{name}, {beam}, {views} x {pixels}, {arc:.0f} degrees, {sorted(traits)}"
    return values, _mistaken(setup, mistake, rng), label


def _measured(lines: np.ndarray, traits: set[str], rng: Rng) -> np.ndarray:
    beam = np.exp(-lines)
    if "hardened" in traits:  # Three energies, of which the softest is absorbed far more.
        rates = rng.uniform(1.5, 4) ** np.array([-1, 0, 1])
        beam = np.exp(-lines[..., None] * rates) @ rng.dirichlet([3, 3, 3])
    if "stripes" in traits:
        beam = beam * rng.normal(1, log_uniform(rng, 0.002, 0.03), lines.shape[1])
    if "noise" in traits:
        photons = log_uniform(rng, 100, 1e5)
        beam = np.maximum(rng.poisson(photons * beam), 0.5) / photons
    return -np.log(beam)


def _mistaken(setup: Setup, mistake: str | None, rng: Rng) -> Setup:
    sign = rng.choice([-1, 1])
    if mistake == "centre":
        return replace(setup, centre=setup.centre + sign * log_uniform(rng, 2, setup.pixels / 10))
    if mistake == "turn":
        return replace(setup, arc=setup.arc * (0.5 if setup.arc > 200 else 2))
    if mistake == "span":
        return replace(setup, arc=setup.arc * (1 + sign * log_uniform(rng, 0.04, 0.3)))
    if mistake == "unit":
        return replace(setup, arc=setup.arc * (180 / np.pi) ** sign)
    if mistake == "fan as parallel":
        return replace(setup, distance=None)
    if mistake == "distance":
        return replace(setup, distance=setup.distance * rng.uniform(1.7, 3))
    return setup


def false_alarms(seeds: Iterable[int]) -> int:
    """Count the sound scans that raise an alarm, and describe each."""
    count = 0
    for seed in seeds:
        values, setup, label = draw(seed)
        if found := diagnose(values, setup.geometry()):
            count += 1
            print(f"  seed {seed}, {label}: {found.message}", flush=True)
    return count


def caught(seeds: Iterable[int]) -> None:
    """Print for each mistake how often it is caught, and how often under its own name."""
    tally: dict[str, Counter] = defaultdict(Counter)
    for seed in seeds:
        mistake = list(MISTAKES)[seed % len(MISTAKES)]
        values, setup, label = draw(seed, mistake)
        found = diagnose(values, setup.geometry())
        is_named = found is not None and found.mistake == MISTAKES[mistake]
        tally[mistake].update(cases=1, caught=int(found is not None), named=int(is_named))
        if not is_named:
            print(f"  seed {seed}, {mistake}, {label}: {found and found.message}", flush=True)
    for mistake, counts in tally.items():
        rest = f"of {counts['cases']} caught, and {counts['named']} named"
        show(mistake, counts["caught"], rest)


def measured() -> list[bool]:
    """Check each measured scan in its own geometry, and in wrong ones."""
    met = []
    for name in ("walnut", "htc", "tooth", "neutron"):
        if skip_if_missing(name, name):
            continue
        scan = read_scan(name)
        turn, step = 2 if np.ptp(scan.angles) < np.pi else 0.5, scan.nodes[1] - scan.nodes[0]
        claims = {
            None: scan,
            "span": replace(scan, angles=turn * scan.angles),
            "centre": replace(scan, nodes=scan.nodes - 3 * step),
        }
        if scan.radii:
            claims["direction"] = replace(scan, values=scan.values[::-1])
            claims["fan"] = replace(scan, radii=None)
        for mistake, claim in claims.items():
            found = diagnose(claim.values, claim.geometry())
            met.append((found and found.mistake) == mistake)
            share = inconsistency(claim.values, claim.geometry())
            show(
                f"{name}, mistake: {mistake}",
                share,
                f"unexplained; named: {found and found.mistake}",
            )
    return met


def run(seeds: range = SEEDS) -> list[bool]:
    """Measure, print and return whether each target is met."""
    start = time.process_time()
    count = false_alarms(seeds)
    show("CPU time for a sound scan", (time.process_time() - start) / len(seeds))
    caught(seeds[::MISTAKEN_EVERY])
    most = MOST_FALSE_ALARMS * len(seeds)
    return [target(f"false alarms on {len(seeds)} sound scans", count, most=most), *measured()]


if __name__ == "__main__":
    finish(run(parse_with_seeds(argument_parser(__doc__), SEEDS).seeds))
