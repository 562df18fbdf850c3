"""How often the verdict errs, on 500 seeded random cases that straddle each method's limit.

Harm is the relative error that wrong folds cause in the image, or in a single signal.
"""

from collections import Counter
from dataclasses import replace

import numpy as np

from benchmarks._cases import low_passed_scan, native_scan, random_object
from benchmarks._measure import target

# The ranges of rate and of noise (in thresholds) in which each method gives out.
STRADDLING = {
    "differences": ((0.04, 0.4), (0.001, 0.2)),
    "prediction": ((0.08, 0.9), (0.003, 0.4)),
    "angular-prediction": ((0.1, 0.9), (0.02, 0.5)),
    "omp": ((0.04, 0.4), (0.003, 0.3)),
    "laplacian": ((0.03, 0.3), (0.01, 0.6)),
    "auto": ((0.1, 0.95), (0.02, 0.5)),
    "native": None,
}
OUTCOMES = "exact", "doubted", "trusted", "over 1%", "over 10%"


def judge(seed: int) -> tuple[str, float, bool]:
    """Return a case's method, its harm and its verdict."""
    rng = np.random.default_rng(seed)

    def between(low: float, high: float) -> float:
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    method, phantom = list(STRADDLING)[seed % len(STRADDLING)], random_object(rng)
    if (ranges := STRADDLING[method]) is None:
        scan = native_scan(phantom, int(between(150, 300)), between(1.5, 15), rng.random() < 0.5)
        noise = between(0.01, 0.3)
    else:
        compression = between(2, 20 if method in ("omp", "laplacian") else 200)
        scan = low_passed_scan(phantom, between(40, 90), between(*ranges[0]), compression)
        noise = between(*ranges[1]) * (rng.random() < 0.85)
    faults = [{}, {}, {}, {"bits": int(rng.integers(3, 9))}, {"outliers": between(1e-4, 5e-3)}]
    readings = scan.readings(noise, seed, **faults[rng.integers(len(faults))])
    single = method not in ("angular-prediction", "native") and rng.random() < 0.3
    row = int(rng.integers(len(readings))) if single else ...
    if method == "auto" and rng.random() < 0.25:
        scan = replace(scan, bandwidth=None)
    result = scan.unfold(readings[row], "auto" if method == "native" else method)
    return method, scan.harm(result.values, row), result.reliable


def run(seeds: range = range(500)) -> list[bool]:
    """Measure, print and return whether each target is met."""
    tally: Counter[tuple[str, str]] = Counter()
    for seed in seeds:
        method, harm, trusted = judge(seed)
        found = harm == 0, harm == 0 and not trusted, trusted
        found += (trusted and not harm <= 0.01, trusted and not harm <= 0.1)
        for outcome in np.array(OUTCOMES)[list(found)]:
            tally.update([(method, outcome), ("all", outcome)])
    print(" " * 22 + "".join(f"{outcome:>10}" for outcome in OUTCOMES))
    for method in (*STRADDLING, "all"):
        print(f"  {method:20}" + "".join(f"{tally[method, outcome]:10}" for outcome in OUTCOMES))
    exact, doubted, trusted, blemished, ruined = (tally["all", outcome] for outcome in OUTCOMES)
    return [
        target("trusted with harm over 10%", ruined, most=0),
        target("trusted with harm over 1%, %", 100 * blemished / trusted, most=1.5),
        target("exact but doubted, %", 100 * doubted / exact, most=5),
    ]
