"""Scans: reading them from files or arrays, reconstructing them, and storing them."""

from odl_mrt.io._options import AmbiguousFileError
from odl_mrt.io._sources import DamagedFileError
from odl_mrt.io.imaging import reconstruct_scan
from odl_mrt.io.reading import open_scan, read_scan
from odl_mrt.io.scan import Scan
from odl_mrt.io.scan_file import ScanFile
from odl_mrt.io.stages import find_centre
from odl_mrt.io.storage.scans import write_scan
from odl_mrt.io.walnut import download_walnut

__all__ = [
    "AmbiguousFileError",
    "DamagedFileError",
    "Scan",
    "ScanFile",
    "download_walnut",
    "find_centre",
    "open_scan",
    "read_scan",
    "reconstruct_scan",
    "write_scan",
]
