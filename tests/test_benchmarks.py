"""The benchmarks that judge unfolding keep their cases, and notice a wrong result."""

import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest

import odl_mrt as mrt
from benchmarks import _measured_scans, reach, scanners, scoreboard, trials
from benchmarks._tally import outcomes
from benchmarks._unfolders import by_numpy
from tests.support import ROOT

# Sums of absolute values, for a case of each track. If one changes, so do the manual's figures.
TRIALS = [
    (trials, 0, "masked", 1708.847295),
    (trials, 1, "native", 115.4182299),
    (trials, 2, "band", 17.30303303),
    (trials, 4, "converter", 10.79615496),
    (trials, 5, "signal", 4.890456391),
    (trials, 8, "untold", 27.07359762),
    (trials, 37, "flicker", 1712.032158),
    (scanners, 0, "cut", 304.5820755),
    (scanners, 1, "limited", 254.2369759),
    (scanners, 4, "hardened", 289.8912589),
    (scanners, 7, "band", 96.44788154),
    (scanners, 11, "fan", 2712.617793),
    (scanners, 12, "stripes", 638.8261206),
    (scanners, 21, "counts", 265.0853092),
    (scanners, 23, "parallel", 1017.721643),
]
REACH = [
    ("shepp-logan", "parallel", 5546.180886),
    ("pins", "fan", 3001.461684),
    ("gear", "counts", 6282.149442),
]
WITHOUT_THE_LIBRARY = """
import sys
sys.modules["odl_mrt"] = None
from benchmarks import reach, scanners, scoreboard, trials
trials.draw(0), scanners.draw(0), reach.draw("gear", "fan", 0)
"""


def checksum(values):
    return pytest.approx(np.nansum(np.abs(values)), rel=1e-8)


@pytest.mark.parametrize(("benchmark", "seed", "track", "expected"), TRIALS)
def test_a_seed_keeps_its_trial(benchmark, seed, track, expected):
    trial = benchmark.draw(seed)
    assert (trial.track, checksum(trial.readings)) == (track, expected)


@pytest.mark.parametrize(("name", "scanner", "expected"), REACH)
def test_a_seed_keeps_its_sharp_object(name, scanner, expected):
    assert checksum(reach.draw(name, scanner, 3)[0]) == expected


def test_a_seed_keeps_its_scoreboard_case():
    case = next(case for case in scoreboard.CASES if case.outliers)
    assert checksum(scoreboard.draw(case, 3)[1]) == 8094.186279


def test_cases_are_drawn_without_the_library():
    subprocess.run([sys.executable, "-c", WITHOUT_THE_LIBRARY], cwd=ROOT, check=True)


@pytest.mark.parametrize(
    ("error", "reliable", "expected"),
    [
        (0, True, {"exact", "trusted"}),
        (0, False, {"exact", "doubted"}),
        (2, False, set()),
        (2, True, {"trusted", "blemished", "ruined"}),
        (np.nan, True, {"trusted", "blemished", "ruined"}),
    ],
)
def test_a_result_is_counted_by_its_harm_and_verdict(monkeypatch, error, reliable, expected):
    trial = trials.draw(0)
    values = trial.truth.copy()
    values[::2] += error
    result = SimpleNamespace(values=values, reliable=reliable)
    monkeypatch.setattr(mrt, "unfold", lambda *arguments, **named: result)
    assert set(+outcomes(trial)[0]) == {"cases", *expected}


def test_a_method_may_refuse_a_trial():
    signal = next(trial for trial in map(trials.draw, trials.SEEDS) if trial.track == "signal")
    assert outcomes(signal, "angular-prediction")[0] == {"cases": 1, "refused": 1}


def test_a_method_that_trusts_everything_is_caught():
    def credulous(readings, threshold, **known):
        return by_numpy(readings, threshold)[0], True

    assert reach.run(["parallel"], unfolder=credulous) == [False, True, False]
    too_coarse = scoreboard.Case("rate", "phantom", 100, 0.9)
    assert scoreboard.score(too_coarse, unfolder=credulous) == (False, True)


def test_cases_without_their_measured_scan_are_skipped(monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(_measured_scans, "DATA", tmp_path)
    assert {case.source for case in scoreboard.select()} == {"phantom"}
    assert "skipped native tooth 6x: there is no" in capsys.readouterr().out


@pytest.mark.parametrize("seed", [135, 837, 914, 8])
@pytest.mark.slow
def test_counts_that_an_image_can_bend_to_are_right_or_doubted(seed):
    trial = trials.draw(seed)
    result = mrt.unfold(trial.readings, trial.threshold, **trial.known)
    wrong = (np.abs(result.values - trial.truth) > trial.threshold) & ~trial.ignored
    assert not (result.reliable and wrong.any())
