"""Fixed cases of sampling rate, noise and faulty hardware, on a phantom and on measured scans.

    python -m benchmarks.scoreboard                     every required case
    python -m benchmarks.scoreboard rate noise          some tracks
    python -m benchmarks.scoreboard --stretch           also the cases that need not pass
    python -m benchmarks.scoreboard --seed 3            a random phantom and other noise
    python -m benchmarks.scoreboard --solver skimage    a peer in place of the library

The solver gets only what a user has: the readings, the threshold, the geometry and, where the
detector has one, the bandwidth. A result with no wrong sample has to be trusted, and one with a
stray few may be doubted. A silent failure is a clearly wrong result that is trusted. The cases use
none of the library's code.
"""

import time
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from benchmarks._command_line import argument_parser, finish, one_of
from benchmarks._harm import RUIN, harm, wrong_samples
from benchmarks._measure import target
from benchmarks._measured_scans import read_scan, skip_if_missing
from benchmarks._objects import SHEPP_LOGAN, random_head
from benchmarks._projections import ellipse_spectra, low_passed
from benchmarks._scanner import Sinogram, fold, ideal_filter, last_loud_sample, view_angles
from benchmarks._unfolders import UNFOLDERS, Unfolder, by_library

# The setting of the paper's experiments.
BANDWIDTH, NUM_ANGLES, PAPER_RATE = 300.0, 300, 1 / (2 * np.e * np.pi)
#: A low-passed sinogram has so many samples at each end that do not fold.
QUIET_SAMPLES = 100
#: The share of wrong samples that passes. A scan's own pixels are rougher, so they may have more.
MOST_WRONG_IN_BAND, MOST_WRONG_NATIVE = 1e-4, 1e-3
#: More than this share of wrong samples is no stray few, however little harm they do.
CLEARLY_WRONG = 0.01


@dataclass(frozen=True)
class Case:
    """A source, and how it is sampled and read."""

    track: str
    source: str  # "phantom", or the name of a measured scan.
    compression: float  # The peak over twice the threshold.
    rate: float | None = None  # The spacing over Nyquist's; None for the scan's own pixels.
    noise: float = 0.0  # Gaussian, in thresholds, added before the fold.
    bits: int | None = None  # The quantisation of the folded range.
    outliers: float = 0.0  # The share of the samples that are replaced at random.
    threshold_error: float = 0.0  # The relative error in the threshold that the solver is told.
    stretch: bool = False  # Such a case need not pass, but must not fail silently.

    @property
    def threshold(self) -> float:
        """The true threshold, for values with a peak of 1."""
        return 0.5 / self.compression

    def __str__(self) -> str:
        words = [self.track, self.source, f"{self.compression:g}x"]
        for name in ("rate", "noise", "bits", "outliers", "threshold_error"):
            if value := getattr(self, name):
                words.append(f"{name}={value:.3g}")
        return " ".join(words) + " (stretch)" * self.stretch


CASES = [
    Case("paper", "phantom", 10, PAPER_RATE),
    Case("paper", "phantom", 1000, PAPER_RATE),
    Case("paper", "walnut", 10, BANDWIDTH / (1128 * np.pi)),
    Case("paper", "walnut", 1000, BANDWIDTH / (1128 * np.pi)),
    Case("rate", "phantom", 10, 0.5),
    Case("rate", "phantom", 10, 0.75),
    Case("rate", "phantom", 100, 0.6),
    Case("rate", "phantom", 1000, 0.45),
    Case("rate", "walnut", 10, 0.7),
    Case("rate", "tooth", 100, 0.5),
    Case("rate", "phantom", 10, 0.95, stretch=True),
    Case("rate", "phantom", 1000, 0.75, stretch=True),
    Case("noise", "phantom", 10, PAPER_RATE, noise=0.2),
    Case("noise", "phantom", 1000, PAPER_RATE, noise=0.08),
    Case("noise", "phantom", 10, 0.25, noise=0.12),
    Case("noise", "phantom", 100, 0.25, noise=0.08),
    Case("noise", "walnut", 10, 0.12, noise=0.12),
    Case("noise", "phantom", 10, PAPER_RATE, noise=0.35, stretch=True),
    Case("noise", "phantom", 100, 0.25, noise=0.2, stretch=True),
    Case("noise", "phantom", 10, 0.5, noise=0.1, stretch=True),
    Case("hardware", "phantom", 100, 0.2, bits=3),
    Case("hardware", "phantom", 10, 0.12, noise=0.03, outliers=0.001),
    Case("hardware", "phantom", 10, 0.12, noise=0.03, threshold_error=0.03),
    Case("hardware", "phantom", 100, 0.2, noise=0.05, outliers=0.01, stretch=True),
    Case("native", "walnut", 4),
    Case("native", "tooth", 6),
    Case("native", "htc", 10),
    Case("native", "walnut", 8, stretch=True),
    Case("native", "tooth", 12, stretch=True),
    Case("native", "htc", 20, stretch=True),
    # These pass when the result is either right or reported as unreliable.
    Case("hopeless", "phantom", 100, 2.0),
    Case("hopeless", "phantom", 10, 0.25, noise=1.0),
    Case("hopeless", "walnut", 100),
]
TRACKS = tuple(dict.fromkeys(case.track for case in CASES))


def select(tracks: Collection[str] = TRACKS, *, stretch: bool = False) -> Iterator[Case]:
    """Yield the cases of some tracks, less those whose measured scan is missing."""
    for case in CASES:
        wanted = case.track in tracks and (stretch or not case.stretch)
        if wanted and (case.source == "phantom" or not skip_if_missing(case.source, str(case))):
            yield case


def _filtered(source: str, seed: int, nodes: np.ndarray) -> Sinogram:
    """Return the source behind an ideal low-pass filter, sampled at `nodes`."""
    if source == "phantom":
        ellipses = random_head(np.random.default_rng(seed)) if seed else SHEPP_LOGAN
        angles, radii = view_angles(NUM_ANGLES), None
        values = low_passed(partial(ellipse_spectra, ellipses), angles, nodes, BANDWIDTH)
    else:
        scan = read_scan(source)
        angles, radii = scan.angles, scan.radii
        values = ideal_filter(scan.values, scan.nodes, nodes, BANDWIDTH)
    return Sinogram(values / values.max(), angles, nodes, radii)


def _true_sinogram(case: Case, seed: int) -> Sinogram:
    if case.rate is None:
        return read_scan(case.source)
    wide = _filtered(case.source, seed, np.arange(-2400, 2401) / BANDWIDTH)
    spacing = case.rate * np.pi / BANDWIDTH
    last = last_loud_sample(wide.values, wide.nodes, case.compression, spacing) + QUIET_SAMPLES
    return _filtered(case.source, seed, np.arange(-last, last + 1) * spacing)


def _readings(case: Case, truth: np.ndarray, seed: int) -> np.ndarray:
    rng, threshold = np.random.default_rng(seed), case.threshold
    readings = fold(truth + case.noise * threshold * rng.standard_normal(truth.shape), threshold)
    if case.bits:
        step = 2 * threshold / 2**case.bits
        readings = (np.floor(readings / step) + 0.5) * step
    hit = rng.random(truth.shape) < case.outliers
    readings[hit] = rng.uniform(-threshold, threshold, hit.sum())
    return readings


def draw(case: Case, seed: int = 0) -> tuple[np.ndarray, np.ndarray, dict[str, Any]]:
    """Return the true values, the readings, and what the solver is told, the threshold included."""
    scan = _true_sinogram(case, seed)
    told = {
        "threshold": case.threshold * (1 + case.threshold_error),
        "geometry": scan.geometry(),
        "bandwidth": BANDWIDTH if case.rate else None,
    }
    return scan.values, _readings(case, scan.values, seed), told


def score(case: Case, seed: int = 0, unfolder: Unfolder = by_library) -> tuple[bool, bool]:
    """Print a case's row, and return whether it passes and whether it fails silently."""
    truth, readings, told = draw(case, seed)
    start = time.perf_counter()
    values, reliable = unfolder(readings, **told)
    seconds = time.perf_counter() - start

    errors = values - truth
    wrong = wrong_samples(errors, case.threshold)
    share, damage = float(wrong.mean()), harm(errors, wrong, truth)
    right = share <= (MOST_WRONG_IN_BAND if case.rate else MOST_WRONG_NATIVE)
    if case.track == "hopeless":
        passed = right or reliable is False
    else:
        passed = right and (reliable is not False or share > 0)
    silent = reliable is True and (share > CLEARLY_WRONG or damage > RUIN)
    word = "SILENT" if silent else "pass" if passed else "doubts" if right else "fail"
    print(
        f"  {word:7}{case!s:72}{share:9.3%} wrong {damage:9.1%} harm {seconds:6.2f} s", flush=True
    )
    return passed, silent


def run(
    tracks: Collection[str] = TRACKS,
    seed: int = 0,
    unfolder: Unfolder = by_library,
    *,
    stretch: bool = False,
) -> list[bool]:
    """Measure, print and return whether each target is met; there is none if no case can run."""
    scores = {case: score(case, seed, unfolder) for case in select(tracks, stretch=stretch)}
    if not scores:
        return []
    required = [passed for case, (passed, _) in scores.items() if not case.stretch]
    return [
        target("required cases that pass", sum(required), least=len(required)),
        target("silent failures", sum(silent for _, silent in scores.values()), most=0),
    ]


if __name__ == "__main__":
    parser = argument_parser(__doc__)
    parser.add_argument("tracks", nargs="*", type=one_of(TRACKS), help=", ".join(TRACKS))
    parser.add_argument("--stretch", action="store_true")
    parser.add_argument("--seed", type=int, default=0, help="0 is the Shepp-Logan phantom")
    parser.add_argument("--solver", choices=UNFOLDERS, default="product")
    arguments = parser.parse_args()
    tracks, unfolder = arguments.tracks or TRACKS, UNFOLDERS[arguments.solver]
    finish(run(tracks, arguments.seed, unfolder, stretch=arguments.stretch))
