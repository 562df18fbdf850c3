"""Seeded random sinograms with known values, for judging unfolding."""

import importlib.util
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import odl
from odl.applications import tomo
from scipy.special import roots_legendre

import odl_mrt as mrt

SCOREBOARD = Path(__file__).parents[2] / "shared" / "scoreboard.py"


def scoreboard() -> Any:
    """Return the independent scoreboard, which also reads the measured scans."""
    spec = importlib.util.spec_from_file_location("scoreboard", SCOREBOARD)
    assert spec is not None
    assert spec.loader is not None
    sys.modules["scoreboard"] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def random_object(rng: np.random.Generator) -> mrt.phantoms.Phantom:
    """Return a few ellipses in the unit disc, half of the time inside a bright shell.

    One in eight is a centred disc: its projections are all alike, so they all fail alike.
    """
    if rng.random() < 1 / 8:
        return mrt.phantoms.disc(rng.uniform(0.3, 0.88))
    ellipse, axes, turn = mrt.phantoms.Ellipse, rng.uniform(0.55, 0.88, 2), rng.uniform(0, np.pi)
    body = ellipse(axes, turn) - rng.choice([0, 0.75]) * ellipse(axes - 0.05, turn)
    for _ in range(5):
        part = ellipse(rng.uniform(0.03, 0.2, 2), rng.uniform(0, np.pi))
        body += rng.uniform(-0.1, 0.4) * part.shifted(rng.uniform(-0.25, 0.25, 2))
    return body.shifted(rng.uniform(-0.05, 0.05, 2))


@dataclass(frozen=True)
class Scan:
    """True values of peak 1, and what a user knows of them."""

    values: np.ndarray
    threshold: float
    geometry: Any
    bandwidth: float | None

    def readings(self, noise: float = 0.0, seed: int = 0, **faults: Any) -> np.ndarray:
        """Return what a detector reads; `noise` is in thresholds."""
        space = mrt.sinogram_space(self.geometry)
        faults |= {"noise": noise * self.threshold, "seed": seed}
        return mrt.ModuloDetector(space, self.threshold, **faults)(self.values).data

    def unfold(self, readings: np.ndarray, method: str = "auto") -> mrt.UnfoldingResult:
        """Unfold the readings, or one row of them."""
        known = {"geometry": self.geometry, "bandwidth": self.bandwidth}
        return mrt.unfold(readings, self.threshold, method=method, **known)

    def harm(self, values: np.ndarray, row: Any = ...) -> float:
        """Return the relative error that wrong folds cause in the image, or in one row."""
        truth = self.values[row]
        errors = np.where(np.abs(values - truth) <= 1.5 * self.threshold, 0, values - truth)
        size = 2 * truth.shape[-1]
        ramp = np.fft.rfftfreq(size) if truth.ndim > 1 else 1
        error, whole = (np.sum(ramp * np.abs(np.fft.rfft(v, size)) ** 2) for v in (errors, truth))
        return float(np.sqrt(error / whole))

    def share_wrong(self, values: np.ndarray, row: Any = ...) -> float:
        """Return the share of samples more than 1.5 thresholds from the truth."""
        return float(np.mean(~(np.abs(values - self.values[row]) <= 1.5 * self.threshold)))


def low_passed_scan(
    phantom: mrt.phantoms.Phantom, bandwidth: float, rate: float, compression: float
) -> Scan:
    """Return the exactly low-passed sinogram, with 64 quiet samples at each end."""
    angles, spacing = np.pi / int(bandwidth) * np.arange(int(bandwidth)), rate * np.pi / bandwidth

    def projections(views: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        roots, weights = roots_legendre(int(0.35 * bandwidth * (nodes[-1] + 1)) + 40)
        omega = (roots + 1) * bandwidth / 2
        spectra = phantom.fourier(np.outer(np.cos(views), omega), np.outer(np.sin(views), omega))
        phase = np.outer(omega, nodes)
        return (spectra.real * weights) @ np.cos(phase) - (spectra.imag * weights) @ np.sin(phase)

    coarse = np.arange(-600, 601) / bandwidth
    envelope = np.abs(projections(angles[::2], coarse)).max(axis=0)
    loud = np.abs(coarse[envelope > 0.4 / compression * envelope.max()]).max()
    right = int(max(1, loud) / spacing) + 64
    values = projections(angles, spacing * np.arange(-right, right + 1))
    geometry = mrt.parallel_geometry(len(angles), spacing, right)
    return Scan(values / values.max(), 0.5 / compression, geometry, bandwidth)


def native_scan(
    phantom: mrt.phantoms.Phantom, size: int, compression: float, fan: bool = False
) -> Scan:
    """Return the sinogram averaged over `size` detector pixels, with no other filter."""

    def geometry(parts: int) -> tomo.Geometry:
        half = 2.4 if fan else 1.1
        detector = odl.uniform_partition(-half, half, parts * size)
        angles = odl.uniform_partition(0, (1 + fan) * np.pi, size // 2)
        if fan:
            return tomo.FanBeamGeometry(angles, detector, 3, 3)
        return tomo.Parallel2dGeometry(angles, detector)

    values = phantom.sinogram(geometry(3)).data.reshape(-1, size, 3).mean(axis=-1)
    return Scan(values / np.abs(values).max(), 0.5 / compression, geometry(1), None)
