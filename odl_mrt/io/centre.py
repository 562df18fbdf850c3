"""The centre of rotation of a scan in memory."""

from dataclasses import replace

from odl_mrt.io._estimates import searched_centre
from odl_mrt.io.lazy import LazyScan
from odl_mrt.io.scan import Scan
from odl_mrt.preprocessing.centre import object_rows


def find_centre(scan: Scan) -> float:
    """Return the fractional pixel index, from 0, at which the axis of rotation lies.

    This is `odl_mrt.preprocessing.find_centre` for an unfolded `Scan`.

    Examples
    --------
    >>> import odl_mrt as mrt
    >>> geometry = mrt.parallel_geometry(180, spacing=0.02, right=50, left=70)
    >>> scan = Scan(mrt.phantoms.shepp_logan().sinogram(geometry), geometry)
    >>> round(find_centre(scan))
    70
    """
    if scan.folded or scan.geometry is None:
        raise ValueError("the centre can be found only in an unfolded scan with a geometry")
    lazy = LazyScan.of(replace(scan, doubt=""))
    return searched_centre(lazy.read(object_rows(lazy.read, lazy.setup)), lazy.setup)
