"""The table of numbers in a text file, below its title and headings."""

import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from odl_mrt._basics.checks import Array
from odl_mrt._output.words import numbered
from odl_mrt.io._formats.dialects import (
    LINES_SAMPLED,
    MISSING,
    NUMBERS,
    SHEET_ERROR,
    STARTS_AS_NUMBER,
    cells_of,
    decoded,
    find_decimal,
    find_separator,
    is_number,
)
from odl_mrt.io._options import AmbiguousFileError, Options
from odl_mrt.io._sources import DamagedFileError, parsing

_COMMENT = re.compile(rf"\s*(?!{SHEET_ERROR})(?:#|%|//)")
_DAMAGED_NUMBER = re.compile(
    STARTS_AS_NUMBER.pattern + r"\S*( \S+)?|([^\W\d]+ |[<>~] ?)-?\d+[.,]\d+"
)
# A line such as "Points: 40" or "dt = 0.5" states a setting.
_SETTING = re.compile(r"[^\W\d].*?[:=](\s|$)")
_BYTES_PER_CHARACTER = 50  # What Python's strings and lists take while a file is parsed.
_MOST_HEADING_LINES = 3  # Names, and below them units or comments.
#: Fewer numbers may rise, or run evenly, by chance.
FEWEST_LABELS = 8
_FEWEST_FRACTIONS = 10  # Lines of them, to make a first line of whole numbers stand out.


@dataclass(frozen=True)
class Table:
    """The numbers of a text file; a missing one is NaN."""

    values: Array
    #: For each column of `values`: its place in the file, from 1, and its heading or "".
    places: list[int]
    names: list[str]
    #: The line that each row came from.
    lines: list[int]
    #: Whether some column holds text, which is left out.
    has_text: bool
    #: The places of the columns with no numbers whose headings continue a series: p0, p1, p2.
    blank: list[int]

    def listed(self, only: list[int] | None = None) -> str:
        """Return some columns, or the first few, in words."""
        words = [
            f"{self.places[c]} ({self.names[c]!r})" if self.names[c] else self.places[c]
            for c in (range(len(self.places)) if only is None else only)
        ]
        return numbered("column", words)

    def find(self, option: str, wanted: object) -> int:
        """Return the column that an option gives by its heading or its place."""
        word = str(wanted).strip().casefold()
        by_name = [column for column, text in enumerate(self.names) if text.casefold() == word]
        by_place = [column for column, place in enumerate(self.places) if str(place) == word]
        if len(found := by_place or by_name) != 1:
            raise ValueError(f"`{option}` {wanted!r} must be just one of {self.listed()}")
        return found[0]


def read_table(path: Path, options: Options) -> Table:
    """Return the table below a file's title and headings."""
    options.check_size(f"the text of {path}", path.stat().st_size * _BYTES_PER_CHARACTER)
    every_line = list(enumerate(re.split(r"\r*\n|\r", decoded(path)), 1))[options.skip_rows or 0 :]
    # A lone "" is how a CSV writer marks an empty cell in a table of one column.
    filled = [(number, "nan" if text == '""' else text) for number, text in every_line]
    lines = [(number, text) for number, text in filled if text.strip(' \t,;|"')]
    separator = {"tab": "\t", "\\t": "\t", "space": " "}.get(
        options.separator or "", options.separator
    )
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?[\s,;]*', lines[0][1])):  # As Excel reads.
        separator, lines = separator or declared[1], lines[1:]
    if separator is not None and (len(separator) != 1 or separator == options.decimal == "."):
        raise ValueError(f"`separator` must be one character, 'tab' or 'space', got {separator!r}")
    body = [line for line in lines if not _COMMENT.match(line[1])]
    if not any(re.search(r"\d", text) for _, text in body):
        raise DamagedFileError(f"{path} holds no numbers")
    separator = separator or find_separator(path, body, options.decimal)
    with parsing(path, "a table"):
        rows = [(number, cells_of(text, separator)) for number, text in body]
    decimal = options.decimal or find_decimal(path, rows, separator)
    start, numeric = _first_row(path, rows, decimal)
    if options.skip_rows is None and _may_be_heading(rows[start:], numeric, decimal):
        number, cells = rows[start]
        raise AmbiguousFileError(
            f"line {number} of {path}, {cells!r:.80}, is not written as the samples below it; give "
            f"`skip_rows` {number} if it is a heading, or {number - 1} if it is a sample"
        )

    above = [text for number, text in lines if number < rows[start][0]]
    width = len(rows[start][1])
    headings = [cells_of(text.lstrip("#%/ "), separator) for text in above[-_MOST_HEADING_LINES:]]
    names = next((cells for cells in headings if len(cells) == width), [""] * width)
    return Table(
        _numbers(path, rows[start:], numeric, decimal),
        [place + 1 for place in numeric],
        [names[place] for place in numeric],
        [number for number, _ in rows[start:]],
        any(cell for place, cell in enumerate(rows[-1][1]) if place not in numeric),
        _blank_columns(names, numeric),
    )


def _blank_columns(names: list[str], numeric: tuple[int, ...]) -> list[int]:
    stems = [re.sub(r"\d+", "0", name) for name in names]
    series = {stems[place] for place in numeric if "0" in stems[place]}
    return [k + 1 for k, stem in enumerate(stems) if stem in series and k not in numeric]


def _first_row(
    path: Path, rows: list[tuple[int, list[str]]], decimal: str
) -> tuple[int, tuple[int, ...]]:
    """Return the row at which the table starts, and the columns in which it has numbers."""

    def numeric(cells: list[str]) -> tuple[int, ...]:
        return tuple(place for place, cell in enumerate(cells) if is_number(cell, decimal))

    tally = Counter(numeric(cells) for _, cells in rows[:: 1 + len(rows) // LINES_SAMPLED])
    del tally[()]
    if not tally:
        number, cells = rows[-1]
        raise ValueError(
            f"{path} has no column of plain numbers: line {number} reads {cells!r:.80}; check "
            "`separator` and `decimal`"
        )
    columns = max(tally, key=lambda places: (tally[places], len(places)))
    start = next(i for i, (_, cells) in enumerate(rows) if set(columns) <= set(numeric(cells)))
    gaps = np.diff([number for number, _ in rows[max(start - 1, 0) : start + 2]])
    if start and gaps[0] <= gaps[-1]:  # An empty line sets a title apart.
        number, cells = rows[start - 1]
        alike = len(cells) == len(rows[start][1])
        begun = [cell for place, cell in enumerate(cells) if place in columns or not alike]
        suspects = begun if alike else [cells[0], " ".join(cells)] if numeric(cells) else []
        is_heading = _heads_columns(cells, decimal) or (
            0 in columns and _states_setting(cells, len(rows) - start)
        )
        if any(map(_DAMAGED_NUMBER.fullmatch, suspects)) and not is_heading:
            raise AmbiguousFileError(
                f"line {number} of {path}, {cells!r:.80}, may be a heading or a damaged row; mend "
                f"it, or give `skip_rows` {number}"
            )
    return start, columns


def _states_setting(cells: list[str], num_rows: int) -> bool:
    """Whether a line is a name with a colon or an equals sign, or a name and the number of rows."""
    is_count = cells[0][:1].isalpha() and [*filter(None, cells[1:])] == [str(num_rows)]
    return is_count or bool(_SETTING.match(" ".join(cells)))


def _heads_columns(cells: list[str], decimal: str) -> bool:
    """Whether a wide line lists rising pixels or angles, after up to two cells of any kind."""
    if len(cells) <= FEWEST_LABELS or not all(
        NUMBERS[decimal].fullmatch(cell) for cell in cells[2:]
    ):
        return False
    return bool(np.all(np.diff([float(cell.replace(",", ".")) for cell in cells[2:]]) > 0))


def _may_be_heading(
    rows: list[tuple[int, list[str]]], columns: tuple[int, ...], decimal: str
) -> bool:
    """Whether whole numbers head a table of fractions, as a count or pandas' column names do."""
    first, *others = (
        [cell for place, cell in enumerate(cells) if place in columns]
        for _, cells in rows[:LINES_SAMPLED]
    )
    below = [cell for cells in others for cell in cells if not MISSING.fullmatch(cell) and cell]
    if len(others) < _FEWEST_FRACTIONS or not all(map(str.isdecimal, first)):
        return False
    if not below or not all(decimal in cell for cell in below):
        return False
    # A writer that drops the fraction of a whole sample leaves no trailing zero either.
    padded = any(re.search(r"[.,]\d*0([eE]|$)", cell) for cell in below)
    counts_columns = len(first) > 2 and first == [str(place) for place in range(len(first))]
    return padded or counts_columns or first == [str(len(rows) - 1)]


def _numbers(
    path: Path, rows: list[tuple[int, list[str]]], columns: tuple[int, ...], decimal: str
) -> Array:
    values = np.full((len(rows), len(columns)), np.nan)
    pattern = NUMBERS[decimal]
    width = Counter(len(cells) for _, cells in rows).most_common(1)[0][0]
    others = [place for place in range(width) if place not in columns]
    for row, (number, cells) in enumerate(rows):
        fault = None
        if len(cells) <= columns[-1] or any(cells[width:]):
            fault = f"has {len(cells)} columns, where others have {width}"
        elif others and any(pattern.fullmatch(cell) for p, cell in enumerate(cells) if p in others):
            fault = "has a number in a column that is mostly empty or text"
        for column, place in enumerate(() if fault else columns):
            if pattern.fullmatch(cell := cells[place]):
                values[row, column] = float(cell.replace(",", "."))
            elif cell and not MISSING.fullmatch(cell):
                fault = f"has {cell!r:.40} where a number with the decimal mark {decimal!r} belongs"
        if fault:
            advice = f"; if the table starts below it, give `skip_rows` {number}"
            raise ValueError(f"line {number} of {path} {fault}{advice * (row < len(rows) / 2)}")
    return values
