"""What a sweep found: its trials, as tables, as maps and as curves."""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from odl_mrt._basics.checks import choice
from odl_mrt._output.tables import Page, Table
from odl_mrt.experiments.sweeps._curves import REFUSAL_MARKER, draw_curve, logarithmic, style_of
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
_MAPS_IN_A_ROW, _CURVE_PANELS_IN_A_ROW = 4, 3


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
        The share of samples with a wrong fold count, and the relative L² error in the image that is
        due to folds with a wrong count or a wrong height.
    reliable, reason
        Whether `unfold` trusted its result, judging without the true values, and why; or the
        message with which the method refused the readings.
    error
        The relative L² error of the unfolded values, against those without any noise.
    seconds
        The time that `unfold` took, with its verdict. A method's first call also loads its code.

    The figures are all NaN if the method refused.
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
    error: float = math.nan
    seconds: float = field(default=math.nan, compare=False)

    @property
    def exact(self) -> bool:
        """Whether every fold is restored, with its true height."""
        return self.wrong_folds == 0 and self.harm == 0


@dataclass(frozen=True, repr=False, eq=False)
class Sweep(Page):
    """The trials of a `sweep`. It prints as tables; ``pandas.DataFrame(trials)`` takes them all."""

    title: str
    trials: tuple[Trial, ...]

    def figure(self) -> "Figure":
        """Return a map for each method, whose cells are coloured by their trials' outcomes.

        The axes are two of rate, noise and compression. The third is the one with the fewest
        values, and each of its values has its own maps.
        """
        from matplotlib.patches import Patch

        repeated_over = min(
            reversed(_AXIS_LABELS), key=lambda name: len(_distinct(self.trials, name))
        )
        across, up = (name for name in _AXIS_LABELS if name != repeated_over)
        maps = _grouped(self.trials, repeated_over, "method")
        methods = len(_distinct(self.trials, "method"))
        repeated = len(maps) > methods
        columns = methods if repeated and methods > 1 else _columns(len(maps), _MAPS_IN_A_ROW)
        rows = math.ceil(len(maps) / columns)
        figure = new_figure(max(7, 3.1 * columns), 1 + 2.8 * rows)
        for place, ((value, method), trials) in enumerate(maps.items(), 1):
            ax = figure.add_subplot(rows, columns, place)
            _draw_map(ax, trials, across, up)
            setting = f"{_AXIS_LABELS[repeated_over]} {value:g}"
            ax.set_title(f"{method}\n{setting}" if repeated else method, parse_math=False)
        keys = [
            Patch(color=colour, label=f"{grade}, {'trusted' if trusted else 'doubted'}")
            for (grade, trusted), colour in _COLOURS.items()
        ]
        figure.legend(handles=keys, loc="outside lower center", ncols=3, frameon=False)
        figure.suptitle(self.title if repeated else f"{self.title}, {setting}", parse_math=False)
        return figure

    def error_figure(self, over: str | None = None) -> "Figure":
        """Return the trials' `error` over one setting, with a curve for each method.

        A curve joins the medians over phantoms and repeats, and its band spans all of them. A
        marker is filled if the verdict trusted more than half of its trials, and a cross at the
        top marks a setting that the method refused at least once. Each combination of the other
        two settings has a panel.

        Parameters
        ----------
        over
            ``"noise"``, ``"rate"`` or ``"compression"``. The default is the first of these that
            has the most values.
        """
        from matplotlib.lines import Line2D

        lengths = {name: len(_distinct(self.trials, name)) for name in ("noise", *_AXIS_LABELS)}
        over = choice(
            "over", max(lengths, key=lengths.__getitem__) if over is None else over, lengths
        )
        others = [name for name in _AXIS_LABELS if name != over]
        panels, methods = _grouped(self.trials, *others), _distinct(self.trials, "method")
        styles = {method: style_of(place, len(methods)) for place, method in enumerate(methods)}
        columns = _columns(len(panels), _CURVE_PANELS_IN_A_ROW)
        rows = math.ceil(len(panels) / columns)
        figure = new_figure(max(5, 0.6 + 3.3 * columns), 1.1 + 3 * rows)
        for place, (values, trials) in enumerate(panels.items()):
            ax = figure.add_subplot(rows, columns, place + 1, sharey=next(iter(figure.axes), None))
            if over != "rate":
                ax.set_xscale(**logarithmic(_distinct(self.trials, over)))
            ax.set_yscale(**logarithmic(_distinct(self.trials, "error")))
            _draw_curves(ax, trials, over, styles)
            settings = (
                f"{_AXIS_LABELS[name]} = {x:g}" for name, x in zip(others, values, strict=True)
            )
            ax.set_title(", ".join(settings), size="medium")
            ax.set_ylabel("relative $L^2$ error" if place % columns == 0 else "")
        ax.set_ylim(bottom=max(ax.get_ylim()[0], 0))
        keys = [Line2D([], [], **style) for style in styles.values()]
        keys += [Line2D([], [], color="0.3", marker="o", mfc=fill, ls="") for fill in ("0.3", "w")]
        labels = [*methods, "filled: trusted", "open: doubted"]
        if any(math.isnan(trial.error) for trial in self.trials):
            keys.append(Line2D([], [], color="0.3", marker=REFUSAL_MARKER, ls=""))
            labels.append("refused")
        across = _columns(len(keys), 2 + columns)
        legend = figure.legend(
            keys, labels, loc="outside lower center", ncols=across, frameon=False
        )
        for text in legend.texts:
            text.set_parse_math(False)
        figure.suptitle(self.title, parse_math=False, size="medium")
        return figure

    def _parts(self) -> tuple[str, list[str | Table]]:
        groups = _grouped(self.trials, "compression", "method")
        counts, limits = [], []
        for (compression, method), trials in groups.items():
            counts.append([method, f"{compression:g}", *_grade_counts(trials)])
            limits.append([method, f"{compression:g}"])
            limits[-1] += map(_last_harmless_rate, _grouped(trials, "noise").values())
        tallied = _EXACT, _SLIGHT, _HARMED, "worst trusted harm"
        noises = (f"{noise:g}" for noise in _distinct(self.trials, "noise"))
        return self.title, [
            "Trials by harm, the image's error from wrong folds (mistaken verdicts in brackets):",
            Table(("method", "compression", *tallied), counts),
            f"The highest rate up to which every trial has {_SLIGHT}, at each noise σ/λ:",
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


def _columns(panels: int, most: int) -> int:
    """Return the number of columns that fills the fewest rows most evenly."""
    return math.ceil(panels / math.ceil(panels / most))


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


def _grade_counts(trials: Sequence[Trial]) -> list[str]:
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


def _draw_curves(ax: "Axes", trials: Sequence[Trial], over: str, styles: dict[str, Any]) -> None:
    for (method,), own in _grouped(trials, "method").items():
        points = _grouped(own, over)
        errors = {place: [trial.error for trial in group] for (place,), group in points.items()}
        trusted = [2 * sum(t.reliable for t in group) > len(group) for group in points.values()]
        draw_curve(ax, errors, trusted, styles[method])
    ax.set_xlabel(_AXIS_LABELS[over])
    ax.xaxis.set_major_formatter("{x:g}")
    ax.grid(color="0.92")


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
