"""Sinograms at their own pixels, in periods, and the harm of an error in one."""

import h5py
import numpy as np
from scipy.io import loadmat
from scipy.ndimage import gaussian_filter1d

import odl_mrt as mrt
from tests.support import measured_file, measured_walnut

# density, radius, centre
DISCS = [(1.0, 0.6, 0.2, 0.1), (-0.6, 0.25, 0.3, -0.1), (0.8, 0.12, -0.1, 0.3)]


def disc_sinogram(peak, discs=DISCS, *, shape=(60, 256), turn=np.pi, reach=1.0, blur=1.0):
    angles = np.arange(shape[0])[:, None] * turn / shape[0]
    offsets = np.linspace(-reach, reach, shape[1])
    values = np.zeros(shape)
    for density, radius, x, y in discs:
        distances = offsets - x * np.cos(angles) - y * np.sin(angles)
        values += density * np.sqrt(np.maximum(radius**2 - distances**2, 0))
    if blur:
        values = gaussian_filter1d(values, blur, axis=1)
    return peak * values / values.max()


def noisy(values, deviation, seed=0):
    return values + np.random.default_rng(seed).normal(0, deviation, values.shape)


def tooth_counts():
    """Return the tooth's first row: its counts, and its flat and dark fields."""
    with h5py.File(measured_file("tooth.h5")) as scan:
        data, flat, dark = (
            scan["exchange"][key][:, 0].astype(float) for key in ("data", "data_white", "data_dark")
        )
    return data, flat.mean(axis=0), dark.mean(axis=0)


def measured(name):
    if name == "walnut":
        values = measured_walnut()[0]
    elif name == "tooth":
        data, flat, dark = tooth_counts()
        values = -np.log((data - dark) / (flat - dark))
    else:
        scan = loadmat(measured_file("htc2022_ta_full.mat"), simplify_cells=True)["CtDataFull"]
        values = scan["sinogram"][:720].astype(float)
    values = values - np.median(values[:, :5])
    return values / values.max()


def geometry_for(values, full_turn=False):
    count, size = values.shape
    return mrt.parallel_geometry(count, 1.0, size // 2, (size - 1) // 2, full_turn=full_turn)


def judged(values, **known):
    """Return the verdict on values, as the answer of a user's own method."""
    known = {"geometry": geometry_for(values), **known}
    return mrt.unfold(mrt.fold(values, 0.5), 0.5, method=lambda *_: values, **known)


def harm(values, truth):
    """Return the relative error of the image, from the ramp-filtered sinograms."""
    size = 2 * truth.shape[1]
    error, whole = (
        np.sum(np.fft.rfftfreq(size) * np.abs(np.fft.rfft(rows, size)) ** 2)
        for rows in (values - truth, truth)
    )
    return np.sqrt(error / whole)
