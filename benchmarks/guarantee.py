"""The coarsest spacing with a proof; redraws docs/images/guarantee.png."""

import math
from pathlib import Path

import numpy as np

import odl_mrt as mrt
from benchmarks._measure import show, target
from odl_mrt._output.files import atomic_path
from odl_mrt.plotting import new_figure

BANDWIDTH = 300
COMPRESSIONS = np.geomspace(1, 1e4, 17)
READINGS = {
    "float64": {"noise": 0},
    "float32": {"noise": 0, "dtype": "float32"},
    **{f"{bits} bits": {"bits": bits} for bits in (12, 8, 6, 4)},
}
TARGETS = {
    (10, "float64"): 0.70,
    (10, "8 bits"): 0.35,
    (10, "4 bits"): 0.17,
    (1000, "float64"): 0.60,
    (1000, "8 bits"): 0.235,
}
PICTURE = Path(__file__).parents[1] / "docs" / "images" / "guarantee.png"


def _rate(compression: float, readings: str) -> float:
    plan = mrt.sampling_plan(BANDWIDTH, 1 / (2 * compression), bound=1, **READINGS[readings])
    return plan.spacing * BANDWIDTH / math.pi


def _draw() -> None:
    figure = new_figure(8, 4.8)
    ax = figure.add_subplot(
        xscale="log",
        xlim=COMPRESSIONS[[0, -1]],
        ylim=(0, 1),
        xlabel="compression, peak / 2λ",
        ylabel="largest rate TΩ/π with a proof (1 is Nyquist)",
        title=f"Ω = {BANDWIDTH}, projections up to 1 of an object in the unit disc",
    )
    for readings in READINGS:
        ax.plot(COMPRESSIONS, [_rate(c, readings) for c in COMPRESSIONS], label=readings)
    ax.axhline(1 / 3, color="gray", linestyle=":", label="sharp differences,\nno noise")
    paper = 1 / (math.pi * math.e)
    ax.axhline(paper, color="black", linestyle="--", label="the paper's TΩe < 1,\nno noise")
    ax.grid(alpha=0.3)
    figure.legend(loc="outside right center", frameon=False)
    with atomic_path(PICTURE, overwrite=True) as scratch:
        figure.savefig(scratch, dpi=100)


def run() -> list[bool]:
    """Print and draw the rates, and return whether the targets are met."""
    met = []
    for compression in (10, 1000):
        for readings in READINGS:
            label, rate = f"compression {compression}, {readings}", _rate(compression, readings)
            if least := TARGETS.get((compression, readings)):
                met.append(target(label, rate, least=least))
            else:
                show(label, rate, "")
    _draw()
    return met
