"""The check of a scan's geometry, on a few rows however many it has."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from odl_mrt._warnings import GeometryWarning, warn_caller
from odl_mrt.preprocessing._consistency_rows import WIDEST_CONE
from odl_mrt.preprocessing.centre import object_rows
from odl_mrt.preprocessing.consistency import diagnose
from odl_mrt.preprocessing.scanner import Setup
from odl_mrt.preprocessing.slab import Slab

_MOST_ROWS = 8
_OPTIONS = {
    "centre": "`centre`",
    "span": "`angles` and `angle_unit`",
    "direction": "`angles`",
    "fan": "`source_to_axis`, `source_to_detector` and `spacing`",
    "tilt": "`rows`, with a `centre` for each part",
}


def check_geometry(read: Callable[[range], Slab], setup: Setup, rows: range) -> bool:
    """Warn if the trusted line integrals of some rows do not fit their geometry; return if so."""
    if setup.beam == "cone":
        assert setup.source_to_detector is not None
        reach = math.tan(math.radians(WIDEST_CONE)) * setup.source_to_detector / setup.row_spacing
        near = [row for row in rows if abs(row - setup.centre_row) <= max(reach, 0.5)]
        if not near:
            message = (
                f"the geometry was not checked, as none of these rows lies within {WIDEST_CONE} "
                "degrees of the source's plane; check it on `rows` that do, and `disable` the "
                "check for the others"
            )
            warn_caller(message, GeometryWarning)
            return False
        rows = range(near[0], near[-1] + 1)
    # Evenly spaced rows make a detector with taller pixels. One of them is sure to see the object.
    step, first = math.ceil(len(rows) / _MOST_ROWS), 0
    if step > 1:
        seeing = object_rows(lambda some: read(rows[some.start : some.stop]), setup.of_rows(rows))
        first = seeing[len(seeing) // 2] % step
    slabs = [read(rows)] if step == 1 else [read(range(k, k + 1)) for k in rows[first::step]]
    values = np.concatenate([slab.values for slab in slabs], axis=1)
    masks = [slab.dead | (slab.doubted is not None and slab.doubted) for slab in slabs]
    ignored = np.concatenate(masks, axis=1)
    before, after = setup.unmeasured
    ignored[..., :before] = ignored[..., setup.num_pixels - after :] = True
    level = (setup.centre_row - rows[first]) / step
    if setup.num_rows is not None:
        height = step * setup.row_spacing
        setup = replace(setup, num_rows=values.shape[1], row_spacing=height, centre_row=level)
    if found := diagnose(
        setup.from_frames(values), setup.geometry(), dead=setup.from_frames(ignored)
    ):
        advice = f"; see {_OPTIONS[found.mistake]}" if found.mistake in _OPTIONS else ""
        warn_caller(found.message + advice, GeometryWarning)
    return found is not None
