"""Sinograms of the library's own phantoms, with known values."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import odl
from odl.applications import tomo

import odl_mrt as mrt
from benchmarks._projections import low_passed
from benchmarks._scanner import last_loud_sample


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

    def readings(self, noise: float = 0.0) -> np.ndarray:
        """Return what a detector reads; `noise` is in thresholds."""
        space = mrt.sinogram_space(self.geometry)
        detector = mrt.ModuloDetector(space, self.threshold, noise=noise * self.threshold, seed=0)
        return detector(self.values).data

    def unfold(self, readings: np.ndarray) -> mrt.UnfoldingResult:
        """Unfold the readings with the default method."""
        return mrt.unfold(
            readings, self.threshold, geometry=self.geometry, bandwidth=self.bandwidth
        )


def low_passed_scan(
    phantom: mrt.phantoms.Phantom, bandwidth: float, rate: float, compression: float
) -> Scan:
    """Return the exactly low-passed sinogram, with 64 quiet samples at each end."""
    angles, spacing = np.pi / int(bandwidth) * np.arange(int(bandwidth)), rate * np.pi / bandwidth

    def spectra(views: np.ndarray, omega: np.ndarray) -> np.ndarray:
        return phantom.fourier(np.outer(np.cos(views), omega), np.outer(np.sin(views), omega))

    wide = np.arange(-600, 601) / bandwidth
    coarse = low_passed(spectra, angles[::2], wide, bandwidth)
    right = last_loud_sample(coarse, wide, compression, spacing) + 64
    values = low_passed(spectra, angles, spacing * np.arange(-right, right + 1), bandwidth)
    geometry = mrt.parallel_geometry(len(angles), spacing, right)
    return Scan(values / values.max(), 0.5 / compression, geometry, bandwidth)


def native_scan(phantom: mrt.phantoms.Phantom, size: int, compression: float) -> Scan:
    """Return the sinogram averaged over `size` detector pixels, with no other filter."""

    def geometry(parts: int) -> tomo.Geometry:
        detector = odl.uniform_partition(-1.1, 1.1, parts * size)
        return tomo.Parallel2dGeometry(odl.uniform_partition(0, np.pi, size // 2), detector)

    values = phantom.sinogram(geometry(3)).data.reshape(-1, size, 3).mean(axis=-1)
    return Scan(values / np.abs(values).max(), 0.5 / compression, geometry(1), None)
