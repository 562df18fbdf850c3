"""Read the measured scans, which are not in the repository, with none of the library's code."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks._scanner import Sinogram

DATA = Path(__file__).parents[2] / "shared" / "data"
#: So many pixels at the start of each detector see only air.
AIR_PIXELS = 5


def _normalised(
    values: np.ndarray,
    degrees: np.ndarray,
    centre: float,
    millimetres: tuple[float, float, float] | None = None,
) -> Sinogram:
    """Scale line integrals to a peak of 1, and the detector to about [-1, 1].

    For a fan, `millimetres` holds the pixel size and the source's distances from axis and detector.
    """
    values = values - np.median(values[:, :AIR_PIXELS])
    half = values.shape[1] / 2
    radii = None
    if millimetres:
        pixel, to_axis, to_detector = millimetres
        radii = (to_axis / (pixel * half), (to_detector - to_axis) / (pixel * half))
    nodes = (np.arange(values.shape[1]) - centre) / half
    return Sinogram(values / values.max(), np.deg2rad(degrees), nodes, radii)


def _walnut(path: Path) -> Sinogram:
    from PIL import Image

    values = np.array(Image.open(path), float).T
    return _normalised(values, 3.0 * np.arange(120), 162.75, (0.35, 110, 300))


def _tooth(path: Path) -> Sinogram:
    import h5py

    with h5py.File(path) as file:
        group = file["exchange"]
        dark, white = group["data_dark"][:].mean(0), group["data_white"][:].mean(0)
        values = -np.log((group["data"][:] - dark) / (white - dark))[:, 0]
        return _normalised(values.astype(float), group["theta"][:], 295.5)


def _htc(path: Path) -> Sinogram:
    from scipy.io import loadmat

    values = loadmat(path, simplify_cells=True)["CtDataFull"]["sinogram"][:720]
    return _normalised(values, 0.5 * np.arange(720), 279.4, (0.2, 410.66, 553.74))


def _neutron(path: Path) -> Sinogram:
    """Return the neutron scan, less its repeated last view and with two dead pixels bridged."""
    import tifffile

    counts = tifffile.imread(path)[:-1].astype(float)
    for pixel in (314, 346):
        counts[:, pixel] = (counts[:, pixel - 1] + counts[:, pixel + 1]) / 2
    degrees = np.linspace(0, 360, len(counts), endpoint=False)
    return _normalised(-np.log(counts / counts[:, :30].mean()), degrees, 244.85)


_SCANS: dict[str, tuple[str, Callable[[Path], Sinogram]]] = {
    "walnut": ("walnut_sinogram.png", _walnut),
    "tooth": ("tooth.h5", _tooth),
    "htc": ("htc2022_ta_full.mat", _htc),
    "neutron": ("sinogram_360_neutron_image.tif", _neutron),
}


def read_scan(name: str) -> Sinogram:
    """Return the line integrals of a measured scan."""
    file, reader = _SCANS[name]
    return reader(DATA / file)


def skip_if_missing(name: str, label: str) -> bool:
    """Return whether a scan is missing, and if so print why the case `label` is skipped."""
    path = DATA / _SCANS[name][0]
    if missing := not path.exists():
        print(f"  skipped {label}: there is no {path}")
    return missing
