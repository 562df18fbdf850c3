"""What a reader returns: the array of a scan, and the file's metadata."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from odl_mrt._basics.checks import Array
from odl_mrt.io._options import Options, Resolved
from odl_mrt.io._sources import Source

IMAGE_AXES = ("angle", "row", "pixel")


@dataclass
class Contents:
    """A file's scan, before the user's options are applied."""

    form: str
    data: Source
    #: The options whose values the file states. Angles, flats and darks are sources.
    stated: dict[str, Any] = field(default_factory=dict)
    #: For each frame, NXtomo's key: 0 is a projection, 1 a flat and 2 a dark field.
    keys: Array | None = None
    #: For each flat that the file holds, how many projections were taken before it.
    flat_times: Array | None = None
    #: Those of "row" and "pixel" that are stored in reverse.
    flipped: tuple[str, ...] = ()
    #: Where the file puts the axis, in stored pixels. It is compared with the data's centre.
    axis: float | None = None
    #: Whether the last two axes are those of an image.
    images: bool = False
    #: Whether the values are final, as they are in our own format.
    corrected: bool = False
    #: As for `Scan`.
    margin: int = 0
    doubt: str = ""
    unread_rows: tuple[int, int] = (0, 0)
    #: For folded data, the rough true value of each first sample, as (angle, row).
    anchor: Source | None = None
    notes: list[str] = field(default_factory=list)
    #: The angles, flats and darks that the user named, in this file or in others.
    named: dict[str, Source] = field(default_factory=dict)
    #: Unused arrays or files that may be flat or dark fields, each with a function to open it.
    spare: dict[str, Callable[[], Source]] = field(default_factory=dict)
    #: Every file that any of this comes from.
    files: set[Path] = field(default_factory=set)

    def options(self, given: Options) -> Resolved:
        """Return the file's own options, overridden by the user's."""
        return Resolved.merge(given, self.stated, self.named)
