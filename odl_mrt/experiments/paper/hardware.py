"""A simulation of the paper's experiment with a prototype modulo converter."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import odl

from odl_mrt._basics.checks import Array, integer, not_negative
from odl_mrt._output.tables import Page, Table
from odl_mrt.detector.low_pass import LowPass
from odl_mrt.detector.simulation import ClippingDetector, ModuloDetector
from odl_mrt.experiments._arguments import bounded
from odl_mrt.geometry import parallel_geometry
from odl_mrt.phantoms import Ellipse, Phantom
from odl_mrt.plotting import new_figure
from odl_mrt.unfolding.interface import unfold
from odl_mrt.unfolding.result import UnfoldingResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The paper's set-up, in volts, seconds and hertz.
_THRESHOLD, _FULL_SCALE, _PEAK = 2.01, 4.5, 20.0
_SAMPLES, _SPACING, _FREQUENCY = 665, 75e-6, 1000.0
_PROJECTIONS = 3
# The samples from the detector's middle to the edge of the object's disc; the rest see air.
_RADIUS_SAMPLES = 290


@dataclass(frozen=True, repr=False, eq=False)
class Capture:
    """One projection as the converter read it, and its unfolding; in volts and seconds."""

    projection: int
    spacing: float
    signal: Array
    readings: Array
    unfolded: UnfoldingResult

    @property
    def mean_squared_error(self) -> float:
        """The mean squared difference between the unfolded samples and the signal, in V²."""
        return float(np.mean((self.unfolded.values - self.signal) ** 2))

    @property
    def recovered(self) -> bool:
        """Whether every fold count is right."""
        return bool(np.abs(self.unfolded.values - self.signal).max() < _THRESHOLD)

    def __repr__(self) -> str:
        size, order = len(self.signal), self.unfolded.order
        return f"Projection {self.projection}, {size} samples, order {order}"


@dataclass(frozen=True, repr=False, eq=False)
class HardwareStudy(Page):
    """Three projections at order 1, then the third at half the rate, at orders 1 and 2."""

    captures: tuple[Capture, ...]
    title: str = f"Simulated modulo converter, λ = {_THRESHOLD} V"

    def figure(self) -> "Figure":
        """Return each capture's signal, readings and unfolding over time."""
        figure = new_figure(12.6, 6.4)
        shown = np.concatenate([capture.unfolded.values for capture in self.captures])
        limits = min(shown.min(), 0) - _THRESHOLD, max(shown.max(), _PEAK) + _THRESHOLD
        for place, capture in enumerate(self.captures, 1):
            ax = figure.add_subplot(2, _PROJECTIONS, place, ylim=limits)
            times = 1e3 * capture.spacing * np.arange(len(capture.signal))
            ax.plot(times, capture.signal, color="0.75", linewidth=4, label="signal")
            ax.plot(times, capture.readings, linewidth=0.7, label="modulo readings")
            ax.plot(times, capture.unfolded.values, linewidth=1, label="unfolded")
            title = f"{capture!r}\nMSE {capture.mean_squared_error:.3g} V²"
            ax.set(xlabel="time (ms)", ylabel="voltage (V)", title=title)
        spare = figure.add_subplot(2, _PROJECTIONS, 2 * _PROJECTIONS)
        spare.legend(*ax.get_legend_handles_labels(), loc="center")
        spare.set_axis_off()
        figure.suptitle(self.title, parse_math=False)
        return figure

    def _parts(self) -> tuple[str, list[str | Table]]:
        header, rows = ("capture", "T (µs)", "MSE (V²)", "recovered", "reliable"), []
        for capture in self.captures:
            figures = f"{1e6 * capture.spacing:g}", f"{capture.mean_squared_error:.2e}"
            verdicts = capture.recovered, capture.unfolded.reliable
            rows.append([repr(capture), *figures, *("yes" if v else "no" for v in verdicts)])
        return self.title, [Table(header, rows)]


def hardware_experiment(
    phantom: Phantom | None = None, *, noise: float = 0.03, bits: int = 8, seed: int = 0
) -> HardwareStudy:
    """Simulate the paper's converter: λ = 2.01 V, 665 samples 75 µs apart, signals of 0 to 20 V.

    No hardware is involved. Projections are band-limited to 1 kHz, folded, shifted to the middle
    of the converter's range of 0 to 4.5 V, disturbed and quantised; Algorithm 2 unfolds them.

    Parameters
    ----------
    phantom
        The object, of bounded support, seen at 0, 60 and 120 degrees. The default, a shell
        with a kernel in two halves, stands in for the paper's walnut.
    noise, bits
        The standard deviation of the converter's noise in volts, and its resolution. The paper
        gives neither. The default noise is set to match its mean squared error of about 1e-3,
        so that figure is an input here, not a finding.
    seed
        The seed of the noise.

    Examples
    --------
    >>> for capture in hardware_experiment().captures[2:]:
    ...     print(capture, capture.recovered)
    Projection 3, 665 samples, order 1 True
    Projection 3, 333 samples, order 1 False
    Projection 3, 333 samples, order 2 True
    """
    noise, bits = not_negative("noise", noise), integer("bits", bits)
    signals = _signals(_nut() if phantom is None else bounded(phantom))
    # The folding circuit feeds an ordinary converter, whose range is a little wider than 2λ.
    space = odl.rn(signals.shape)
    circuit = ModuloDetector(
        space, _THRESHOLD, readout_noise=noise, offset=_FULL_SCALE / 2, seed=seed
    )
    readings = ClippingDetector(space, 0, _FULL_SCALE, bits=bits)(circuit(signals)).data

    def capture(row: int, stride: int, order: int) -> Capture:
        kept, spacing = readings[row, ::stride], stride * _SPACING
        result = unfold(
            kept,
            _THRESHOLD,
            spacing=spacing,
            bandwidth=2 * np.pi * _FREQUENCY,
            method="differences",
            offset=_FULL_SCALE / 2,
            order=order,
            progress=False,
        )
        return Capture(row + 1, spacing, signals[row, ::stride], kept, result)

    full = (capture(row, 1, 1) for row in range(_PROJECTIONS))
    halved = (capture(_PROJECTIONS - 1, 2, order) for order in (1, 2))
    return HardwareStudy((*full, *halved))


def _nut() -> Phantom:
    half = 0.35 * Ellipse((0.2, 0.55))
    shell = Ellipse((0.85, 1.0)) - Ellipse((0.75, 0.9))
    return shell + half.shifted((-0.3, 0.05)) + half.shifted((0.28, -0.05))


def _signals(phantom: Phantom) -> Array:
    """Return the phantom's band-limited projections, each stretched over 0 to 20 V."""
    spacing = phantom.reach() / _RADIUS_SAMPLES
    plain = phantom.sinogram(parallel_geometry(_PROJECTIONS, spacing, _SAMPLES // 2))
    rows = LowPass(plain.space, 2 * np.pi * _FREQUENCY * _SPACING / spacing)(plain).data
    rows = rows - rows.min(axis=1, keepdims=True)
    return _PEAK * rows / rows.max(axis=1, keepdims=True)
