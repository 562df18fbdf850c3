"""What a sweep found: its trials, as tables and as maps."""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from odl_mrt._tables import Page, Table
from odl_mrt.plotting import new_figure
from odl_mrt.unfolding.evidence.harm import TOLERATED

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_EXACT, _SLIGHT, _HARMED = "exact", f"harm under {TOLERATED:.0%}", "harmed"
# By grade and verdict, in the order in which a cell is filled: dark if trusted, pale if doubted.
_COLOURS = {
    (_EXACT, True): "#08519c",
    (_EXACT, False): "#9ecae1",
    (_SLIGHT, True): "#e6a800",
    (_SLIGHT, False): "#fde9a9",
    (_HARMED, True): "#b2182b",
    (_HARMED, False): "#e8e8e8",
}
_AXIS_LABELS = {"rate": "rate TΩ/π", "noise": "noise σ/λ", "compression": "compression"}
_MAPS_IN_A_ROW = 4


@dataclass(frozen=True)
class Trial:
    """One method's unfolding of one sinogram in a `Sweep`.

    Attributes
    ----------
    method, phantom
        The method's label, and the phantom's place in its list.
    rate, noise, compression
        The setting.
    wrong_folds, harm
        The share of wrong fold counts, and the relative L² error that they cause in the image.
        Both are NaN if the method refused.
    reliable, reason
        The unfolding's own verdict, reached without the truth; or why it refused.
    """

    method: str
    phantom: int
    rate: float
    noise: float
    compression: float
    wrong_folds: float
    harm: float
    reliable: bool
    reason: str

    @property
    def exact(self) -> bool:
        """Whether no fold count is wrong."""
        return self.wrong_folds == 0


@dataclass(frozen=True, repr=False, eq=False)
class Sweep(Page):
    """The trials of a `sweep`. It prints as tables; ``pandas.DataFrame(trials)`` takes them all."""

    title: str
    trials: tuple[Trial, ...]

    def figure(self) -> "Figure":
        """Return a map for each method, whose cells are coloured by their trials' outcomes.

        The maps span two of rate, noise and compression, and repeat along the shortest.
        """
        from matplotlib.patches import Patch

        apart = min(reversed(_AXIS_LABELS), key=lambda name: len(_distinct(self.trials, name)))
        across, up = (name for name in _AXIS_LABELS if name != apart)
        maps = _grouped(self.trials, apart, "method")
        methods = len(_distinct(self.trials, "method"))
        repeated = len(maps) > methods
        columns = methods if repeated and methods > 1 else min(len(maps), _MAPS_IN_A_ROW)
        rows = math.ceil(len(maps) / columns)
        figure = new_figure(max(7, 3.1 * columns), 1 + 2.8 * rows)
        for place, ((value, method), trials) in enumerate(maps.items(), 1):
            ax = figure.add_subplot(rows, columns, place)
            _draw_map(ax, trials, across, up)
            setting = f"{_AXIS_LABELS[apart]} {value:g}"
            ax.set_title(f"{method}\n{setting}" if repeated else method, parse_math=False)
        keys = [
            Patch(color=colour, label=f"{grade}, {'trusted' if trusted else 'doubted'}")
            for (grade, trusted), colour in _COLOURS.items()
        ]
        figure.legend(handles=keys, loc="outside lower center", ncols=3, frameon=False)
        figure.suptitle(self.title if repeated else f"{self.title}, {setting}", parse_math=False)
        return figure

    def _parts(self) -> tuple[str, list[str | Table]]:
        groups = _grouped(self.trials, "compression", "method")
        counts, limits = [], []
        for (compression, method), trials in groups.items():
            counts.append([method, f"{compression:g}", *_tally(trials)])
            limits.append([method, f"{compression:g}"])
            limits[-1] += map(_last_harmless_rate, _grouped(trials, "noise").values())
        tallied = _EXACT, _SLIGHT, _HARMED, "worst trusted harm"
        noises = (f"{noise:g}" for noise in _distinct(self.trials, "noise"))
        return self.title, [
            "Trials by what wrong folds did to the image, and where the verdict was mistaken:",
            Table(("method", "compression", *tallied), counts),
            f"The rate up to which every trial has {_SLIGHT}, at each noise σ/λ:",
            Table(("method", "compression", *noises), limits),
            *self._refusals(),
        ]

    def _refusals(self) -> list[str]:
        refused = _grouped([trial for trial in self.trials if math.isnan(trial.harm)], "method")
        return [
            f"{method} refused {len(trials)} of its trials, which count as harmed. The first: "
            f"{trials[0].reason}"
            for (method,), trials in refused.items()
        ]


def _grade(trial: Trial) -> str:
    return _EXACT if trial.exact else _SLIGHT if trial.harm < TOLERATED else _HARMED


def _distinct(trials: Iterable[Trial], name: str) -> list[Any]:
    return list(dict.fromkeys(getattr(trial, name) for trial in trials))


def _grouped(trials: Iterable[Trial], *names: str) -> dict[tuple[Any, ...], list[Trial]]:
    """Return the trials by their values of these attributes, in the order of their running."""
    groups: dict[tuple[Any, ...], list[Trial]] = {}
    for trial in trials:
        groups.setdefault(tuple(getattr(trial, name) for name in names), []).append(trial)
    return groups


def _tally(trials: Sequence[Trial]) -> list[str]:
    cells = []
    for grade in (_EXACT, _SLIGHT, _HARMED):
        verdicts = [trial.reliable for trial in trials if _grade(trial) == grade]
        mistaken, word = (True, "trusted") if grade == _HARMED else (False, "doubted")
        count = verdicts.count(mistaken)
        cells.append(f"{len(verdicts)} ({count} {word})" if count else str(len(verdicts)))
    trusted = [trial.harm for trial in trials if trial.reliable]
    return [*cells, f"{100 * max(trusted):.3g}%" if trusted else "-"]


def _last_harmless_rate(trials: Sequence[Trial]) -> str:
    harmed = {trial.rate for trial in trials if _grade(trial) == _HARMED}
    rates = list(itertools.takewhile(lambda rate: rate not in harmed, _distinct(trials, "rate")))
    return f"{rates[-1]:g}" if rates else "-"


def _draw_map(ax: "Axes", trials: Sequence[Trial], across: str, up: str) -> None:
    """Draw a cell for each setting, with a stripe for each of its trials."""
    from matplotlib.colors import to_rgb

    columns, rows = _distinct(trials, across), _distinct(trials, up)
    cells, outcomes = _grouped(trials, up, across), list(_COLOURS)
    codes = [
        sorted(outcomes.index((_grade(trial), trial.reliable)) for trial in cells[cell])
        for cell in itertools.product(rows, columns)
    ]
    colours = np.array([to_rgb(colour) for colour in _COLOURS.values()])
    picture, extent = colours[np.reshape(codes, (len(rows), -1))], (0, len(columns), 0, len(rows))
    ax.imshow(picture, origin="lower", extent=extent, aspect="auto", interpolation="nearest")
    for axis, name, values in ((ax.xaxis, across, columns), (ax.yaxis, up, rows)):
        axis.set_label_text(_AXIS_LABELS[name])
        axis.set_ticks(np.arange(len(values)) + 0.5, [f"{value:g}" for value in values], size=8)
        axis.set_ticks(range(1, len(values)), minor=True)
    ax.tick_params(which="minor", length=0)
    ax.grid(which="minor", color="white")
