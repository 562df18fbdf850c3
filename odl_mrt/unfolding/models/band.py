"""The estimate of a bandwidth from unfolded rows."""

import numpy as np

from odl_mrt._basics.checks import Array

# Kaiser's window with this parameter has side lobes 90 dB down, and a main lobe of ±4 bins.
_KAISER, _LOBE, _SIDE_LOBES = 12, 4, 1e-8
# The noise floor is measured above this frequency. The band is where the power exceeds it by this
# factor.
_FLOOR_FROM, _CLEARLY_ABOVE = 0.88 * np.pi, 20


def cutoff_of(values: Array) -> float | None:
    """Return the Ω·T at which rows' spectrum sinks into its floor, if it does below Nyquist."""
    steps = np.diff(values)
    size = steps.shape[1]
    if size < 8 * _LOBE:
        return None
    frequency = np.linspace(0, np.pi, size // 2 * 2 + 1)[1:]
    spectra = np.fft.rfft(steps * np.kaiser(size, _KAISER), 2 * len(frequency))[:, 1:]
    power = np.median(np.abs(spectra) ** 2, axis=0) / np.sin(frequency / 2) ** 2
    box = np.ones(2 * _LOBE + 1) / (2 * _LOBE + 1)
    smooth = np.convolve(np.pad(power, _LOBE, "reflect"), box, "valid")
    floor = np.median(smooth[frequency > _FLOOR_FROM])
    leaked = _SIDE_LOBES * np.quantile(smooth, 0.97)
    clear = frequency[smooth > max(_CLEARLY_ABOVE * floor, leaked)]
    return float(clear[-1]) if len(clear) and clear[-1] < _FLOOR_FROM else None
