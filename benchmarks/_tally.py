"""Count how often the verdict errs on seeded trials, and hold the counts to their targets."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from benchmarks._harm import BLEMISH, RUIN, harm, wrong_samples
from benchmarks._measure import target

OUTCOMES = "cases", "refused", "exact", "doubted", "trusted", "blemished", "ruined"
# The verdict may pass a blemish now and then, but must not buy its safety by doubting everything.
MOST_BLEMISHED_PERCENT, MOST_DOUBTED_PERCENT = 1.5, 5


@dataclass(frozen=True)
class Trial:
    """One folded signal or sinogram, with its true values."""

    label: str
    track: str
    truth: np.ndarray
    readings: np.ndarray
    threshold: float
    #: The other arguments of `unfold`.
    known: dict[str, Any]
    #: Dead samples and those taken during a fold, which no method could get right.
    ignored: np.ndarray
    #: Whether the values and the verdict are judged only up to an added constant.
    up_to_constant: bool = False
    #: Whether the data cannot show the constant, so that an exact result is rightly doubted.
    exact_by_luck: bool = False


def outcomes(trial: Trial, method: str = "auto") -> tuple[Counter[str], float]:
    """Unfold a trial, and return what it adds to each count, and its harm."""
    import odl_mrt  # Only here, so that cases can be drawn without it.

    try:
        result = odl_mrt.unfold(trial.readings, trial.threshold, method=method, **trial.known)
    except ValueError:
        return Counter(cases=1, refused=1), 0.0
    errors, trusted = result.values - trial.truth, bool(result.reliable)
    if trial.up_to_constant:
        errors, trusted = errors - np.median(errors), bool(result.reliable_up_to_constant)
    wrong = wrong_samples(errors, trial.threshold) & ~trial.ignored
    damage, exact = harm(errors, wrong, trial.truth), not wrong.any()
    counts = Counter(
        cases=1,
        exact=int(exact),
        doubted=int(exact and not trusted and not trial.exact_by_luck),
        trusted=int(trusted),
        blemished=int(trusted and damage > BLEMISH),
        ruined=int(trusted and damage > RUIN),
    )
    return counts, damage


def judge(trials: Iterable[Trial], least_exact: int | None, method: str = "auto") -> list[bool]:
    """Print each misleading result and the counts by track; return whether each target is met."""
    tally: dict[str, Counter[str]] = defaultdict(Counter)
    for trial in trials:
        counts, damage = outcomes(trial, method)
        tally[trial.track].update(counts)
        if counts["blemished"]:
            print(f"  trusted with {damage:6.1%} harm: {trial.label}", flush=True)
    total: Counter[str] = sum(tally.values(), Counter())
    print(f"  {'':10}" + "".join(f"{outcome:>10}" for outcome in OUTCOMES))
    for track, counts in (*sorted(tally.items()), ("all", total)):
        print(f"  {track:10}" + "".join(f"{counts[outcome]:10}" for outcome in OUTCOMES))
    blemished = 100 * total["blemished"] / max(1, total["trusted"])
    doubted = 100 * total["doubted"] / max(1, total["exact"])
    met = [
        target(f"trusted with harm over {RUIN:.0%}", total["ruined"], most=0),
        target(f"trusted with harm over {BLEMISH:.0%}, %", blemished, most=MOST_BLEMISHED_PERCENT),
        target("exact but doubted, %", doubted, most=MOST_DOUBTED_PERCENT),
    ]
    if least_exact is not None:
        met.append(target("exact", total["exact"], least=least_exact))
    return met
