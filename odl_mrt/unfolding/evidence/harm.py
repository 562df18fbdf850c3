"""The harm of wrong fold counts: the relative L² error that they cause in the image.

By Plancherel's and the Fourier slice theorem, the squared norm of an image equals that of its
sinogram with each frequency ω weighted by ``|ω|``. We call this the energy. Rows that are not a
scan are measured in the plain L² norm.
"""

import numpy as np
import scipy

from odl_mrt._basics.checks import Array
from odl_mrt.unfolding.evidence.answer import Answer
from odl_mrt.unfolding.problem import spread_rows

#: The largest root-mean-square harm of a reliable result, over all counts that the data allow.
TOLERATED = 0.01

_ROWS = 128
# An answer with less energy than a single fold is measured against the energy of one fold.
_LEAST_ENERGY = 1.0


def energy(rows: Array, is_scan: bool) -> Array:
    """Return each row's contribution to the squared norm of the image."""
    if not is_scan:
        return np.sum(rows**2, axis=-1)
    size = 2 * scipy.fft.next_fast_len(rows.shape[-1], real=True)
    power = np.abs(np.fft.rfft(rows, size)) ** 2
    return power @ (2 * np.pi * np.fft.rfftfreq(size)) * 2 / size


def typical_energy(answer: Answer) -> float:
    """Return the mean energy of a row, among those that return to air if there are any."""
    if "energy" not in answer.memo:
        closed = answer.ends.closed
        rows = np.flatnonzero(closed | ~closed.any())
        energies = energy(answer.image_data[0][rows[spread_rows(len(rows), _ROWS)]], answer.is_scan)
        # The median keeps rows whose counts have diverged from making every harm look small.
        answer.memo["energy"] = max(
            np.mean(energies) if closed.any() else np.median(energies), _LEAST_ENERGY
        )
    return float(answer.memo["energy"])
