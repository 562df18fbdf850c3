"""The corrections between raw counts and a reconstruction, as functions on arrays.

Arrays are in ODL's order, (angle, pixel) or (angle, pixel, row), and are never changed.
`odl_mrt.io.read_scan` and the commands apply the same corrections.
"""

from odl_mrt.preprocessing.air import subtract_air
from odl_mrt.preprocessing.centre import find_centre
from odl_mrt.preprocessing.consistency import Diagnosis, diagnose, inconsistency
from odl_mrt.preprocessing.dead import fill_dead, find_dead
from odl_mrt.preprocessing.fields import line_integrals
from odl_mrt.preprocessing.truncation import pad_truncated
from odl_mrt.preprocessing.zingers import find_zingers

__all__ = [
    "Diagnosis",
    "diagnose",
    "fill_dead",
    "find_centre",
    "find_dead",
    "find_zingers",
    "inconsistency",
    "line_integrals",
    "pad_truncated",
    "subtract_air",
]
