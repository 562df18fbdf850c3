"""A scan's flat and dark frames: where they are stored, and how they are averaged."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from odl_mrt._basics.checks import Array, finite, real_array
from odl_mrt._basics.warnings import UnusedFieldsWarning, warn_caller
from odl_mrt.io._formats.contents import IMAGE_AXES, Contents
from odl_mrt.io._layout.axes import field_axes
from odl_mrt.io._layout.frames import Frames
from odl_mrt.io._options import Options, as_number
from odl_mrt.io._sources import Loaded, Source
from odl_mrt.preprocessing.fields import (
    interpolated_beams,
    positive_part,
    remove_flat_zingers,
    robust_mean,
)

Field = Frames | float

_NXTOMO_KEYS = {"flat": 1, "dark": 2}
# Relative to the brightest projections: the range of flats, whose exposure may differ, and the
# faintest dark level that changes an image by more than a few per cent.
_DIMMEST_FLAT, _BRIGHTEST_FLAT, _FAINTEST_DARK = 0.25, 10, 0.005
_MOST_UNEVEN = 2  # The ratio of a field's quartiles; for a list of angles or positions it is 3.
_BRIGHT = 0.95  # This quantile of the projections leaves out hot pixels.


@dataclass(frozen=True, eq=False)
class Flats:
    """Open-beam frames, in groups that were taken at different times."""

    frames: Frames
    groups: tuple[Array, ...]
    #: For each stored projection, its fractional place among the groups, if there are several.
    places: Array | None = None

    def beam(self, dark: Array, rows: range, counts: Array | None, outlier: float | None) -> Array:
        """Return the flat less the dark field, as one frame or one for each stored projection.

        Zingers are left out unless `outlier` is None; the `counts` show those of a lone flat.
        """
        frames, beams = self.frames.read(rows), []
        for group in self.groups:
            mean = robust_mean(frames[group], flickers=True, outlier=outlier)
            beams.append(positive_part(mean - dark))
            if outlier and len(group) == 1 and (counts is None or len(counts) > 1):
                remove_flat_zingers(beams[-1], None if counts is None else counts - dark)
        return beams[0][None] if self.places is None else interpolated_beams(beams, self.places)


def field_of(role: str, contents: Contents, options: Options, frames: Frames) -> Field | None:
    """Return the flat or dark frames that go with some projections, or the one number given."""
    if (given := getattr(options, role)) is None:
        keys = contents.keys
        if keys is None or not len(picked := np.flatnonzero(keys == _NXTOMO_KEYS[role])):
            return None
        return replace(frames.uncached(), picked=picked)
    if (number := as_number(given)) is not None:
        return finite(role, number)
    if not isinstance(given, Source):
        given = Loaded.of(real_array(role, given, check_finite=False))
    if given.size == 1:
        return finite(role, given.whole().item())
    field = _as_frames(role, given, frames)
    options.check_size(f"one row of `{role}`", field.row_bytes)
    return field


def _as_frames(role: str, source: Source, frames: Frames) -> Frames:
    field = Frames(source, field_axes(role, source, frames.axes), flipped=frames.flipped)
    detector = frames.shape[1:]
    if field.shape[1:] != detector == source.shape[1:]:  # Images, beside sinograms.
        field = replace(field, axes=IMAGE_AXES)
    if field.shape[1:] != detector:
        raise ValueError(
            f"`{role}` has (rows, pixels) = {field.shape[1:]}, but the scan has {detector}"
        )
    return field


def warn_of_unused(
    missing: list[str], contents: Contents, frames: Frames, counts: Array, rows: range
) -> None:
    """Warn if a `missing` field may be among the spare arrays, by their shape and their level."""
    bright = np.quantile(np.nan_to_num(counts), _BRIGHT)
    for name, open_spare in contents.spare.items() if missing else ():
        with suppress(ValueError, TypeError, OSError):  # What cannot be read as frames is no field.
            spare = _as_frames(name, open_spare(), frames)
            low, level, high = np.quantile(spare.decode(rows, slice(1)), [0.25, 0.5, 0.75]) / bright
            role = "flat" if level > _DIMMEST_FLAT else "dark"
            is_field = spare.shape[0] < frames.shape[0] and high < _MOST_UNEVEN * low
            if role in missing and is_field and _FAINTEST_DARK < level < _BRIGHTEST_FLAT:
                message = (
                    f"the counts have no {role} field, but {name!r} beside them looks like one; "
                    f"if it is, give it as `{role}`, or the image will have rings and a bias"
                )
                warn_caller(message, UnusedFieldsWarning)
                missing = [other for other in missing if other != role]
