"""Drawing one method's errors over a setting of a sweep."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which colour-blind readers tell apart; the markers do so in grey print.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_MARKERS, REFUSAL_MARKER = "osD^vP*<>p", "x"
# Methods that are exact share one curve, so each is drawn thinner than the one beneath it.
_MARKER_SIZES, _LINE_WIDTHS = (9.0, 4.5), (2.0, 1.0)
_ROUNDING = 1e-10  # A relative error below this is that of floating point.


def style_of(place: int, count: int) -> dict[str, Any]:
    """Return the look of one of `count` curves."""
    size, width = (
        np.linspace(*ends, max(count, 3))[place] for ends in (_MARKER_SIZES, _LINE_WIDTHS)
    )
    look = {"color": _COLOURS[place % len(_COLOURS)], "marker": _MARKERS[place % len(_MARKERS)]}
    return look | {"markersize": size, "linewidth": width, "zorder": 2 + place / count}


def draw_curve(
    ax: "Axes", errors: dict[float, list[float]], trusted: Sequence[bool], style: dict[str, Any]
) -> None:
    """Draw the median error at each place, over a band from the least to the greatest.

    A refusal counts as an infinite error, so that leaving out hard cases flatters no method. The
    band cannot reach that far, so a cross at the top of the panel marks the place.
    """
    places, found = np.array(list(errors)), np.array(list(errors.values()))
    found = np.where(np.isnan(found), np.inf, found)
    least, median, most = np.ma.masked_invalid(
        [f(found, axis=1) for f in (np.min, np.median, np.max)]
    )
    ax.fill_between(places, least, most, color=style["color"], alpha=0.1, linewidth=0)
    if len(refused := places[np.isinf(found).any(axis=1)]):
        look = {"color": style["color"], "s": style["markersize"] ** 2, "marker": REFUSAL_MARKER}
        at_top = ax.get_xaxis_transform()
        ax.scatter(refused, np.ones(len(refused)), transform=at_top, clip_on=False, **look)
    style = style | {"clip_on": False, "in_layout": False}  # Markers at zero stay whole.
    ax.plot(places, median, **style, markerfacecolor="white")
    filled = np.array(trusted)
    ax.plot(places[filled], median[filled], **style, linestyle="none")


def logarithmic(values: Sequence[float]) -> dict[str, Any]:
    """Return the arguments for a logarithmic axis, which has a place for zero if that is needed."""
    finite = np.array(values)[np.isfinite(values)]
    if finite.size and finite.min() > _ROUNDING:
        return {"value": "log"}
    least = finite[finite > _ROUNDING].min(initial=1)
    return {"value": "symlog", "linthresh": 10 ** np.floor(np.log10(least)), "linscale": 0.5}
