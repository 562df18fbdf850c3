"""What a file holds: as entries by name, and as a scan."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from odl_mrt._checks import Array
from odl_mrt.io._options import AmbiguousFileError, Options
from odl_mrt.io._sources import DamagedFileError, Entries, Source

IMAGE_AXES = ("angle", "row", "pixel")

_GEOMETRIC = re.compile(
    r"pixel.?size|voxel|distance|magnif|binning|resolution|rotation.?axis|cent(er|re)|flip|tilt"
    r"|translation|transformations/(?!gravity)|(^|/|_)(roi|cor|roll|pitch|yaw|sod|sdd)(_|$)",
    re.IGNORECASE,
)
_MOST_NAMED = 12
_LONGEST_FIELD = 2**20  # One number for each frame, not an image for each.


@dataclass
class Contents:
    """A file's scan, before the user's options are laid over it."""

    form: str
    data: Source
    #: The options that the file settles. Angles, flats and darks are sources.
    stated: dict[str, Any] = field(default_factory=dict)
    #: For each frame, NXtomo's key: 0 is a projection, 1 a flat and 2 a dark field.
    keys: Array | None = None
    #: For each flat that the file holds, how many projections were taken before it.
    flat_times: Array | None = None
    #: Those of "row" and "pixel" that are stored in reverse.
    flipped: tuple[str, ...] = ()
    #: Where the file puts the axis, in stored pixels; `centre.settled_centre` weighs it.
    axis: float | None = None
    #: Whether the last two axes are those of an image.
    images: bool = False
    #: Whether the values are final, as they are in our own format.
    corrected: bool = False
    margin: int = 0
    doubt: str = ""
    #: For folded data, the rough true value of each first sample, as (angle, row).
    anchor: Source | None = None
    notes: list[str] = field(default_factory=list)
    #: The angles, flats and darks that the user named, in this file or in others.
    named: dict[str, Source] = field(default_factory=dict)
    #: Every file that any of this comes from.
    files: set[Path] = field(default_factory=set)


class Tree:
    """A file's entries, with look-ups that name the file when they fail."""

    def __init__(self, path: Path, entries: Entries, options: Options) -> None:
        self.path, self.entries, self.options = path, entries, options
        self.wanted = None if options.dataset is None else options.dataset.strip("/")
        #: The entries that have a part in the scan, so that the others can be named.
        self.used: set[str] = set()

    def optional(self, name: str) -> Source | None:
        return self.array(name) if name in self.entries else None

    def array(self, name: str) -> Source:
        entry = self.entries.get(name, "missing")
        if isinstance(entry, Exception):
            raise entry
        if isinstance(entry, str):
            raise DamagedFileError(f"{name!r} in {self.path} should be numbers, but is {entry!r}")
        self.used.add(name)
        return entry

    def number(self, name: str) -> float | None:
        if (entry := self.optional(name)) is None:
            return None
        if entry.size != 1 or entry.dtype.kind not in "iuf":
            raise DamagedFileError(f"{name!r} in {self.path} should be one number")
        return float(entry.whole().item())

    def peek(self, name: str) -> Array:
        """Return the finite numbers of a small field, or none; it does not count as used."""
        entry = self.entries.get(name)
        if not isinstance(entry, Source) or entry.dtype.kind not in "biuf":
            return np.zeros(0)
        try:
            values = entry.whole() if 0 < entry.size <= _LONGEST_FIELD else np.zeros(0)
        except DamagedFileError:  # A placeholder that was never filled in.
            return np.zeros(0)
        return values[np.isfinite(values)].astype(float)

    def choose(self, what: str, names: list[str]) -> str:
        """Return the one of `names` that the user means."""
        chosen = [name for name in names if self.wanted in (None, name.strip("/"))]
        return self.only(what, chosen if len(chosen) == 1 else names, len(chosen) == 1)

    def only(self, what: str, names: list[str], is_meant: bool = True) -> str:
        """Return the only one of `names`, or ask which."""
        if len(names) == 1 and is_meant:
            return names[0]
        if not names:
            raise ValueError(f"{self.path} holds no array of real numbers")
        listed = ", ".join(repr(name.strip("/")) for name in names[:_MOST_NAMED])
        raise AmbiguousFileError(f"{self.path} holds the {what} {listed}; name one as `dataset`")

    def groups_with(self, member: str, data: str) -> list[str]:
        """Return the groups, each with its final slash, that have `member` and may be meant.

        The user may name a group, or its array `data`.
        """
        groups = [name.removesuffix(member) for name in self.ending_in(member)]
        return [group for group in groups if self.wanted in (None, group.strip("/"), group + data)]

    def ending_in(self, member: str) -> list[str]:
        """Return the names whose last parts are `member`."""
        return [name for name in self.entries if f"/{name}".endswith(f"/{member}")]

    def named(self, role: str, name: str) -> Source:
        """Return the array that the user gave as `role`, by its path or by the end of that."""
        member = name.strip("/")
        found = [member] if member in self.entries else self.ending_in(member)
        if len(found) > 1:
            raise AmbiguousFileError(f"`{role}` {name!r} may be {found[0]!r} or {found[1]!r}")
        if not found:
            raise FileNotFoundError(f"there is no file {name}, nor such an array in {self.path}")
        return self.array(found[0])

    def unused(self, group: str = "") -> list[str]:
        """Return a note on the geometric fields in a group that play no part, and are not zero."""
        names = [
            name.removeprefix(group)
            for name in self.entries
            if name.startswith(group) and name not in self.used
            if _GEOMETRIC.search("/".join(name.split("/")[-2:])) and self.peek(name).any()
        ]
        more = f" and {len(names) - _MOST_NAMED} more" * (len(names) > _MOST_NAMED)
        return [f"Did not use the file's {', '.join(names[:_MOST_NAMED])}{more}."] * bool(names)
