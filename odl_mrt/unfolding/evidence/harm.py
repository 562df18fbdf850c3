"""What wrong counts would do to the image, as a squared relative L² error.

By Plancherel and the Fourier slice theorem, an image's squared norm is its sinogram's with each
frequency weighted by its size. Rows that are not a scan are measured in plain L².
"""

import numpy as np
import scipy

from odl_mrt._basics.checks import Array
from odl_mrt.unfolding.evidence.answer import Answer
from odl_mrt.unfolding.problem import spread_rows

#: The root-mean-square harm, over all that the data leave open, that a reliable result may carry.
TOLERATED = 0.01

_ROWS = 128
# An answer that holds less than a single fold's energy is measured against that.
_LEAST_ENERGY = 1.0


def energy(rows: Array, is_scan: bool) -> Array:
    """Return each row's part of the squared norm."""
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
        # Rows that ran away must not make every harm look small.
        answer.memo["energy"] = max(
            np.mean(energies) if closed.any() else np.median(energies), _LEAST_ENERGY
        )
    return float(answer.memo["energy"])
