"""From the user's units to periods and back, each in one pass over the memory."""

from odl_mrt._basics.checks import Array
from odl_mrt._execution.compiling import compiled


@compiled
def to_periods(readings: Array, offset: float, factor: float, out: Array) -> None:
    for row in range(len(out)):
        for k in range(out.shape[1]):
            out[row, k] = (readings[row, k] - offset) * factor


@compiled
def add_periods(readings: Array, offset: float, period: float, counts: Array, out: Array) -> None:
    for row in range(len(out)):
        for k in range(out.shape[1]):
            out[row, k] = (readings[row, k] - offset) + period * counts[row, k]
