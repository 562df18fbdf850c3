"""The options of reading, from which the commands make theirs, and their merge with a file's."""

# ruff: noqa: RUF009  (`_option` makes a field, not a shared default.)

import os
import re
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from odl_mrt._basics.checks import choice, finite, integer, optional_positive

KINDS = ("counts", "line-integrals", "folded")
#: The automatic steps that `disable` can turn off.
CORRECTIONS = (
    "dead-pixels",
    "lost-frames",
    "field-outliers",
    "beam-drift",
    "repeats",
    "air",
    "padding",
    "check",
)
#: The default limits, in GB: on what is held at once, and on what is read slab by slab.
MEMORY_LIMIT, STREAM_LIMIT = 16.0, 1000.0
#: A list with an entry for each frame is sorted and copied, which takes up to this times its size.
LIST_OVERHEAD = 100
#: The value of `air` that asks for the level at the detector's ends.
AUTO = "auto"
# A file's value of the second option belongs to its own value of the first, not to the user's.
_DEPENDENT = {"angles": "angle_unit", "spacing": "row_spacing"}


class AmbiguousFileError(ValueError):
    """A file can be read in several ways; the message names the option that chooses one."""


def _option(group: str, value: str, text: str, parse: type = str) -> Any:
    return field(
        default=None, metadata={"group": group, "metavar": value, "help": text, "type": parse}
    )


@dataclass(frozen=True, eq=False)
class Options:
    """The options of `read_scan`. Those that are None are taken from the file or the data."""

    dataset: str | None = _option("layout", "NAME", "the array to read; in a folder, a pattern")
    order_by: Any = _option("layout", "N,...", "which numbers in a folder's names order it, from 1")
    axes: Any = _option("layout", "A,B", "the stored order of angle, row and pixel")
    rows: Any = _option("layout", "START:STOP", "the detector rows to read")
    max_gigabytes: float | None = _option(
        "layout",
        "GB",
        f"the size limit (default: {MEMORY_LIMIT:g} at once, {STREAM_LIMIT:g} in slabs)",
        float,
    )

    angles: Any = _option(
        "geometry",
        "FIRST:LAST[:COUNT]",
        "the views, both ends included; or a file, or an array in it",
    )
    angle_unit: str | None = _option("geometry", "UNIT", "degrees or radians")
    spacing: float | None = _option("geometry", "T", "the width of a pixel (default: 1)", float)
    row_spacing: float | None = _option("geometry", "T", "its height, if that differs", float)
    source_to_axis: float | None = _option("geometry", "LENGTH", "in fan or cone beam", float)
    source_to_detector: float | None = _option("geometry", "LENGTH", "in fan or cone beam", float)
    centre: Any = _option(
        "geometry", "PIXEL", "where the axis projects to, from 0, or 'middle' (default: found)"
    )
    centre_row: float | None = _option(
        "geometry", "ROW", "the row level with the source (default: the middle)", float
    )

    kind: str | None = _option("corrections", "KIND", "counts, line-integrals or folded")
    flat: Any = _option(
        "corrections", "FILE", "open-beam frames, their name in the scan, or one number"
    )
    dark: Any = _option("corrections", "FILE", "dark frames, likewise")
    air: Any = _option(
        "corrections",
        "LEVEL",
        "the line integral of air, the pixels START:STOP that see it, or auto",
    )
    dead: Any = _option("corrections", "PIXEL,...", "further pixels to mask, in every row")
    disable: Any = _option(
        "corrections", "NAME,...", f"those to turn off: {', '.join(CORRECTIONS)}, or all"
    )

    threshold: float | None = _option("folded data", "λ", "half the folded range", float)
    bandwidth: float | None = _option(
        "folded data", "Ω", "the angular frequency they were band-limited to", float
    )
    offset: float | None = _option("folded data", "LEVEL", "the middle of their range", float)
    beam: float | None = _option(
        "folded data", "COUNT", "the open beam, roughly, if the flats are folded too", float
    )

    column: Any = _option("text files", "COLUMN", "the signal: a name, or a number from 1")
    time_column: Any = _option(
        "text files", "COLUMN", "the times or other labels of the lines, or 'none'"
    )
    separator: str | None = _option("text files", "MARK", "a character, 'tab' or 'space'")
    decimal: str | None = _option("text files", "MARK", "'.' or ','")
    skip_rows: int | None = _option("text files", "N", "lines to pass over at the top", int)

    def __post_init__(self) -> None:
        lengths = ("spacing", "row_spacing", "source_to_axis", "source_to_detector")
        for name in (*lengths, "threshold", "bandwidth", "beam", "max_gigabytes"):
            optional_positive(name, getattr(self, name))
        for name in ("centre_row", "offset"):
            if getattr(self, name) is not None:
                finite(name, getattr(self, name))
        choices = {"kind": KINDS, "angle_unit": ("degrees", "radians"), "decimal": (".", ",")}
        for name, known in choices.items():
            if getattr(self, name) is not None:
                choice(name, getattr(self, name), known)
        if self.skip_rows is not None:
            integer("skip_rows", self.skip_rows, 0)
        for name in self.disabled:
            choice("disable", name, (*CORRECTIONS, "all"))

    @classmethod
    def of(cls, given: dict[str, Any]) -> "Options":
        """Return the options, or name one that does not exist."""
        known = [option.name for option in fields(cls)]
        if unknown := sorted(set(given) - set(known)):
            raise TypeError(f"there is no option `{unknown[0]}`; there are {', '.join(known)}")
        return cls(**given)

    @property
    def folded(self) -> bool:
        """Whether the options say that the values are folded."""
        return self.kind == "folded" or self.threshold is not None

    @property
    def disabled(self) -> frozenset[str]:
        """The corrections that are turned off."""
        names = self.disable if isinstance(self.disable, list | tuple | set) else [self.disable]
        words = re.findall(r"[^\s,]+", ",".join(str(name) for name in names if name is not None))
        return frozenset([*words, *CORRECTIONS * ("all" in words)])

    @property
    def air_in_force(self) -> Any:
        """`air` as a level or a range of pixels, or None if the detector's ends are to show it."""
        if self.air is None or str(self.air) == AUTO:
            return 0 if "air" in self.disabled else None
        return self.air

    def names(self) -> dict[str, str]:
        """Return those of the angles, flats and darks that are given as a file or by name."""
        given = {role: getattr(self, role) for role in ("angles", "flat", "dark")}
        return {
            role: str(value)
            for role, value in given.items()
            if isinstance(value, os.PathLike)
            or (isinstance(value, str) and as_number(value) is None and not _is_range(value))
        }

    def check_size(self, what: str, num_bytes: int, *, streamed: bool = False) -> None:
        """Refuse a size beyond the limit, before anything is allocated for it."""
        limit = self.max_gigabytes or (STREAM_LIMIT if streamed else MEMORY_LIMIT)
        if num_bytes > limit * 1e9:
            raise ValueError(
                f"{what} would take {num_bytes / 1e9:.3g} GB, above the limit of {limit:g} GB; "
                "if that is right, raise `max_gigabytes`"
            )


@dataclass(frozen=True, eq=False)
class Resolved(Options):
    """The options in force, and where each came from. Those that are None are left to the data."""

    by_user: frozenset[str] = frozenset()
    from_file: frozenset[str] = frozenset()

    @classmethod
    def merge(cls, given: Options, stated: dict[str, Any], arrays: dict[str, Any]) -> "Resolved":
        """Override what a file has `stated` by the user's options and the `arrays` they name."""
        users = {name: value for name, value in vars(given).items() if value is not None}
        overridden = {*users, *(_DEPENDENT.get(name) for name in users)}
        stated = {k: v for k, v in stated.items() if v is not None and k not in overridden}
        return cls(**stated | users | arrays, by_user=frozenset(users), from_file=frozenset(stated))


def _is_range(text: str) -> bool:
    return ":" in text and as_number(text.partition(":")[0] or 0) is not None


def as_number(value: object) -> float | None:
    """Return a number, or text that spells one, as a float; anything else as None."""
    if getattr(value, "ndim", 0):
        return None
    try:
        return float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return None


def index_range(name: str, value: Any, size: int) -> range:
    """Return ``"START:STOP"``, a pair, a slice or one index as a range within `size`."""
    if isinstance(value, slice | range) and value.step in (None, 1):
        value = (value.start or 0, size if value.stop is None else value.stop)
    parts = value if isinstance(value, tuple | list) else str(value).split(":")
    words = [str(part).strip() for part in parts]
    if len(words) == 1 and words[0].isdecimal():
        words.append(str(int(words[0]) + 1))
    if len(words) == 2 and all(word.isdecimal() or not word for word in words):
        start, stop = int(words[0] or 0), int(words[1] or size)
        if start < stop <= size:
            return range(start, stop)
    raise ValueError(f"`{name}` must be START:STOP within 0:{size}, got {value!r}")


def pixel_list(name: str, value: Any, size: int) -> tuple[int, ...]:
    """Return ``"3,17"``, some indices or a mask as indices within `size`."""
    if value is None:
        return ()
    listed = np.ravel(value.split(",") if isinstance(value, str) else value)
    if listed.dtype == bool and len(listed) == size:
        listed = np.flatnonzero(listed)
    words = [str(pixel).strip() for pixel in listed]
    if not all(word.isdecimal() and int(word) < size for word in words):
        raise ValueError(f"`{name}` must list pixels from 0 to {size - 1}, got {value!r}")
    return tuple(map(int, words))
