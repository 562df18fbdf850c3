"""What a file holds, as entries by name."""

import re
from pathlib import Path

import numpy as np

from odl_mrt._basics.checks import Array
from odl_mrt._output.words import listed
from odl_mrt.io._options import AmbiguousFileError, Options
from odl_mrt.io._sources import DamagedFileError, Entries, Source

_GEOMETRIC = re.compile(
    r"pixel.?size|voxel|distance|magnif|binning|resolution|rotation.?axis|cent(er|re)|flip|tilt"
    r"|translation|transformations/(?!gravity)|(^|/|_)(roi|cor|roll|pitch|yaw|sod|sdd)(_|$)",
    re.IGNORECASE,
)
_LONGEST_FIELD = 2**20  # One number for each frame, not an image for each.


class Tree:
    """A file's entries, with look-ups that name the file when they fail."""

    def __init__(self, path: Path, entries: Entries, options: Options, *, is_ours: bool) -> None:
        self.path, self.entries, self.options = path, entries, options
        self.wanted = None if options.dataset is None else options.dataset.strip("/")
        # Another program's file is sound even if it means something else by a name.
        self._fault = DamagedFileError if is_ours else AmbiguousFileError
        #: The entries that were read, so that a note can list the others.
        self.used: set[str] = set()

    def optional(self, name: str) -> Source | None:
        return self.array(name) if name in self.entries else None

    def array(self, name: str) -> Source:
        entry = self.entries.get(name, "missing")
        if isinstance(entry, Exception):
            raise entry
        if isinstance(entry, str):
            raise self._fault(f"{name!r} in {self.path} should be numbers, but is {entry!r}")
        self.used.add(name)
        return entry

    def number(self, name: str) -> float | None:
        if (entry := self.optional(name)) is None:
            return None
        if entry.size != 1 or entry.dtype.kind not in "iuf":
            raise self._fault(f"{name!r} in {self.path} should be one number")
        return float(entry.whole().item())

    def peek(self, name: str) -> Array:
        """Return the finite numbers of a small field, or none; it does not count as used."""
        entry = self.entries.get(name)
        if not isinstance(entry, Source) or entry.dtype.kind not in "biuf":
            return np.zeros(0)
        try:
            values = entry.whole() if 0 < entry.size <= _LONGEST_FIELD else np.zeros(0)
        except ValueError:  # A placeholder that was never filled in, or an unknown type or filter.
            return np.zeros(0)
        return values[np.isfinite(values)].astype(float)

    def choose_array(self, names: list[str]) -> str:
        """Return the one of `names` that `dataset` names, or else the only one."""
        if not names:
            raise ValueError(f"{self.path} holds no array of real numbers")
        if len(chosen := [name for name in names if self.wanted in (None, name.strip("/"))]) != 1:
            raise self._which("arrays", names)
        return chosen[0]

    def only_scan(self, names: list[str]) -> str:
        """Return the only one of `names`, or ask the user to choose."""
        if len(names) > 1:
            raise self._which("scans", names)
        return names[0]

    def _which(self, what: str, names: list[str]) -> AmbiguousFileError:
        held = listed([repr(name.strip("/")) for name in names])
        return AmbiguousFileError(f"{self.path} holds the {what} {held}; name one as `dataset`")

    def groups_with(self, member: str, data: str) -> list[str]:
        """Return the groups, each with its final slash, that have `member` and match `dataset`.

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
        """Return a note on the geometric fields in a group that are unused and not zero."""
        names = [
            name.removeprefix(group)
            for name in self.entries
            if name.startswith(group) and name not in self.used
            if _GEOMETRIC.search("/".join(name.split("/")[-2:])) and self.peek(name).any()
        ]
        return [f"Did not use the file's {listed(names)}."] if names else []
