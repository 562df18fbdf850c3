"""A folder of TIFF files: which are the projections, flats and darks, and in what order."""

import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from fnmatch import fnmatch
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from odl_mrt._basics.checks import Array
from odl_mrt._basics.warnings import SamplingWarning, warn_caller
from odl_mrt._output.words import listed
from odl_mrt.io._formats.contents import Contents
from odl_mrt.io._formats.image_files import open_tiff
from odl_mrt.io._layout.angles import Angles, counts_up, first_jump, runs_one_way
from odl_mrt.io._options import AmbiguousFileError, Options
from odl_mrt.io._sources import ImageStack, Source

_NUMBER = re.compile(r"([-+]*\d+(?:\.\d+)?)")
_MOST_TRIED = 8  # Of the longest series, as the projections.
_EVEN = 0.1  # Angles whose steps differ by less than this part of their mean have no gap.
_LONGEST_NUMBER = 20  # In digits.
_ROLES = {"flat": r"flats?|whites?|openbeams?|ff|ob", "dark": r"darks?|df"}
_ROLE_WORDS = {
    role: re.compile(rf"(?:{words})(?:field|frame|image|current)?s?")
    for role, words in _ROLES.items()
}
# Words that say when or what an image is, but not of which sample.
_PLAIN_WORD = re.compile(
    r"(field|beam|frame|image|img|current|ref|before|after|pre|post|start|begin|end|initial|final|"
    r"mean|avg|median|scan|tomo|\w)s?"
)


@dataclass(frozen=True, eq=False)
class _Series:
    """Files whose names differ only in their numbers."""

    files: list[Path]
    #: The text around the numbers, and each number as it is spelled in every file.
    texts: list[str]
    columns: list[tuple[str, ...]]

    @cached_property
    def pattern(self) -> str:
        numbers = [column[0] if len(set(column)) == 1 else "*" for column in self.columns]
        stem = "".join(map("".join, zip(self.texts, [*numbers, ""], strict=True)))
        return stem + self.files[0].suffix

    @cached_property
    def words(self) -> Counter[str]:
        return _words(" ".join(self.texts))

    @cached_property
    def numbers(self) -> Array:
        """The numbers as (file, place). In ``s1.9`` and ``s1.10`` the point only separates."""
        columns = []
        for column in self.columns:
            wholes, _, fractions = zip(*(text.partition(".") for text in column), strict=True)
            separates = len(set(wholes)) == 1 and all(fractions)
            spelled = fractions if separates else column
            columns.append([float(re.sub(r"^[-+]+(?=[-+])", "", text)) for text in spelled])
        return np.array(columns).reshape(-1, len(self.files)).T


def _series_of(files: list[Path]) -> list[_Series]:
    groups: dict[tuple[str, ...], dict[Path, list[str]]] = {}
    for file in files:
        parts = _NUMBER.split(file.stem)
        groups.setdefault(tuple(parts[::2]), {})[file] = parts[1::2]
    series = []
    for key, spelled in groups.items():
        texts, columns = list(key), [*zip(*spelled.values(), strict=True)]
        for place, column in enumerate(columns):
            # A hyphen that every name has after a letter or a digit joins; any other is a sign.
            follows = texts[place][-1:].isalnum() or (place > 0 and not texts[place])
            if follows and all(text.startswith("-") for text in column):
                texts[place] += "-"
                columns[place] = tuple(text[1:] for text in column)
        series.append(_Series([*spelled], texts, columns))
    return series


def read_folder(path: Path, options: Options) -> Contents:
    """Return a folder's numbered images, and those named as flat or dark fields."""
    tiffs = (f for f in path.iterdir() if f.suffix.lower() in (".tif", ".tiff"))
    files = sorted((file for file in tiffs if not file.name.startswith(".")), key=_padded_name)
    if not files:
        raise ValueError(f"the folder {path} holds no .tif or .tiff file")
    views = _projections(path, files, options.dataset)
    taken = set(views.files)
    others = _series_of([file for file in files if file not in taken])
    fields = _fields(views, others)
    notes: list[str] = []
    ordered = [views.files[index] for index in _order(path, views, options, notes)]
    contents = Contents("TIFF folder", _stack(ordered, options), images=True, notes=notes)
    for role, group in fields.items():
        if group and getattr(options, role) is None:
            contents.stated[role] = _stack([file for one in group for file in one.files], options)
            notes.append(f"The {role} fields are {_listed(group)}.")
    if left_out := [one for one in others if not any(one in group for group in fields.values())]:
        notes.append(f"Left out {_listed(left_out)}.")
    short = [one for one in left_out if len(one.files) < len(views.files)]
    contents.spare = {one.pattern: partial(open_tiff, one.files[0], options) for one in short}
    return contents


def named_as_fields(path: Path) -> list[Path]:
    """Return the files and folders near a scan whose names suggest flat or dark fields."""
    near: list[Path] = []
    with suppress(OSError):  # A folder may be closed to listing.
        near += [entry for entry in path.iterdir() if entry.is_dir()] if path.is_dir() else []
        near += path.parent.iterdir()
    own = _words(path.stem)
    return sorted(entry for entry in near if any(map(_role, _words(entry.stem) - own)))


def _words(text: str) -> Counter[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).lower()
    return Counter(re.findall(r"[^\W\d_]+", re.sub(r"open.beam", "openbeam", spaced)))


def _padded_name(file: Path) -> str:
    """Return a name that sorts ``9`` before ``10``."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(_LONGEST_NUMBER), file.name.lower())


def _listed(series: list[_Series]) -> str:
    return listed([repr(one.pattern) for one in series])


def _projections(path: Path, files: list[Path], pattern: str | None) -> _Series:
    """Return the series that `pattern` names, or the one that leaves only flats and darks."""
    matching = _series_of(
        [file for file in files if pattern is None or fnmatch(file.name, pattern)]
    )
    for one in matching:
        if one.pattern == pattern:
            return one
    for one in sorted(matching, key=lambda series: -len(series.files))[:_MOST_TRIED]:
        others = [other for other in matching if other is not one]
        if sum(map(len, _fields(one, others).values())) == len(others):
            return one
    raise AmbiguousFileError(
        f"{path} holds the series {_listed(_series_of(files))}; give the pattern of the "
        "projections as `dataset`"
    )


def _fields(views: _Series, others: list[_Series]) -> dict[str, list[_Series]]:
    """Return the series of flats and of darks, by words that the projections' names lack."""
    ours: dict[str, list[_Series]] = {role: [] for role in _ROLES}
    foreign: dict[str, list[_Series]] = {role: [] for role in _ROLES}
    for one in others:
        words = [_without_name(word, views) for word in one.words - views.words]
        roles = {_role(word) for word in words} - {None}
        if len(roles) == 1 and (role := roles.pop()):
            if all(_role(w) or _PLAIN_WORD.fullmatch(w) for w in words):
                ours[role].append(one)
            elif 2 * len(one.files) < len(views.files):  # A long series is a sample.
                foreign[role].append(one)
    return {role: ours[role] or foreign[role] for role in _ROLES}


def _without_name(word: str, views: _Series) -> str:
    """Return the ``flat`` of ``boneflat`` or ``flatbone``, beside projections named ``bone``."""
    rests = (
        rest for own in views.words for rest in (word.removeprefix(own), word.removesuffix(own))
    )
    return next(filter(_role, rests), word)


def _role(word: str) -> str | None:
    return next((role for role, words in _ROLE_WORDS.items() if words.fullmatch(word)), None)


def _order(path: Path, views: _Series, options: Options, notes: list[str]) -> Array:
    """Return the order of the files that goes with the angles."""
    numbers, count = views.numbers, len(views.files)
    if count == 1:
        return np.zeros(1, int)
    angles = None if options.angles is None or "angles" in options.names() else Angles.of(options)
    if options.order_by is not None:
        places = _places(options.order_by, numbers.shape[1])
        order = np.lexsort(numbers[:, places[::-1]].T)
    else:
        places = [k for k, column in enumerate(numbers.T) if len(set(column)) == count]
        order = _evident_order(path, views, places, angles, notes)
    _check_none_missing(path, views, places, angles)
    return order


def _places(order_by: object, count: int) -> list[int]:
    words = re.findall(r"[^\s,()\[\]]+", str(order_by))
    if not words or not all(word.isdecimal() and 1 <= int(word) <= count for word in words):
        raise ValueError(f"`order_by` must count among a name's {count} numbers, got {order_by!r}")
    return [int(word) - 1 for word in words]


def _evident_order(
    path: Path, views: _Series, places: list[int], angles: Angles | None, notes: list[str]
) -> Array:
    """Order by the numbers at `places`, each of which tells all the files apart."""
    numbers = views.numbers
    orders = {tuple(np.argsort(numbers[:, place]).tolist()) for place in places}
    counters = [place for place in places if counts_up(np.sort(numbers[:, place]))]
    is_log = angles is not None and angles.is_list
    is_shuffled = angles is not None and not runs_one_way(angles.values)
    if len(orders) == 1 and not is_shuffled:
        return np.array(orders.pop())

    # A number that takes the angles' values is the angle. A lone counter may do so by chance.
    labels = [k for k in range(numbers.shape[1]) if len(orders) != 1 or k not in counters]
    paired = [angles.pairing(numbers[:, place]) for place in labels] if angles else []
    pairings = {tuple(order.tolist()) for order in paired if order is not None}
    if len(pairings := pairings & orders or pairings) == 1:
        notes.append("Gave each file the angle that its name holds.")
        return np.array(pairings.pop())
    if len(orders) == 1:
        return np.array(orders.pop())
    if len(counters) == 1 and (is_log or angles is None):
        notes.append(f"Ordered the files by number {counters[0] + 1} in their names, which counts.")
        return np.argsort(numbers[:, counters[0]])
    if not orders and (angles is None or angles.count is not None):
        notes.append("Ordered the files by all the numbers in their names, from left to right.")
        return np.lexsort(numbers.T[::-1]) if numbers.size else np.arange(len(numbers))
    raise AmbiguousFileError(
        f"the numbers in the names {views.pattern!r} in {path} do not determine their order; give "
        "`order_by` as the place of the number that does, from 1, or a narrower `dataset`"
    )


def _check_none_missing(
    path: Path, views: _Series, places: list[int], angles: Angles | None
) -> None:
    """Refuse or warn of a jump in the numbering, unless the angles account for it."""
    columns = [views.numbers[:, place] for place in places]
    jumps = [first_jump(np.unique(column)) for column in columns]
    if not jumps or None in jumps:
        return
    before = np.unique(columns[-1])[jumps[-1]]
    name = views.files[np.flatnonzero(columns[-1] == before)[0]].name
    fault = f"the numbering in {path} jumps after {name!r}, so a file may be missing"
    if angles is None or angles.count is None:
        raise AmbiguousFileError(
            f"{fault}; give `angles` as a list, or if none is, as FIRST:LAST:{len(views.files)}"
        )
    is_even = np.ptp(steps := np.diff(angles.values)) < _EVEN * np.abs(steps).mean()
    if angles.is_list and is_even and angles.count == len(views.files):
        warn_caller(f"{fault}, yet `angles` has no gap", SamplingWarning)


def _stack(files: list[Path], options: Options) -> Source:
    images = tuple(open_tiff(file, options) for file in files)
    first = images[0]
    if len(images) == 1:
        return first
    for file, image in zip(files, images, strict=True):
        if (image.shape, image.dtype.char) != (first.shape, first.dtype.char):
            raise ValueError(
                f"{file} is {image.dtype.name} of shape {image.shape}, but {files[0].name} is "
                f"{first.dtype.name} of shape {first.shape}"
            )
    labels = {key: text for image in images for key, text in image.labels.items()}
    return ImageStack((len(images), *first.shape), first.dtype, images, labels=labels)
