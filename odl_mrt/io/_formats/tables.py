"""From the bytes of a text file to a table of numbers, however it was saved."""

import codecs
import csv
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from odl_mrt._checks import Array
from odl_mrt.io._options import AmbiguousFileError, Options
from odl_mrt.io._sources import DamagedFileError, parsing

Line = tuple[int, str]

# UTF-32's marks start as UTF-16's do, so they come first.
_MARKS = {
    **dict.fromkeys((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    **dict.fromkeys((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
}
_PLAIN = str.maketrans({"\u2212": "-", "\xa0": " ", "\u202f": " ", "\ufeff": None, "\x1a": None})
_NUMBER = r"[-+]?(?:\d+(?:{0}\d*)?|{0}\d+)(?:[eE][-+]?\d+)?"
_NUMBERS = {mark: re.compile(_NUMBER.format(re.escape(mark)), re.ASCII) for mark in ".,"}
_SHEET_ERROR = r"#(?:N/A|[A-Z/0]+[!?])"
_MISSING = re.compile(rf"(?i:[-+]?(?:nan|inf|infinity)|n/?a|null)|{_SHEET_ERROR}")
_COMMENT = re.compile(rf"\s*(?!{_SHEET_ERROR})(?:#|%|//)")
_STARTS_AS_NUMBER = re.compile(r"""["'(]?[-+–]?[.,]?\d""")
_SPOILT_NUMBER = re.compile(
    _STARTS_AS_NUMBER.pattern + r"\S*( \S+)?|([^\W\d]+ |[<>~] ?)-?\d+[.,]\d+"
)
_LINES_SAMPLED = 2000
_BYTES_PER_CHARACTER = 50  # What Python's strings and lists take while a file is parsed.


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

    def listed(self, only: list[int] | None = None) -> str:
        """Return some columns, or the first few, in words."""
        columns = range(min(len(self.places), 8)) if only is None else only
        words = [
            f"{self.places[c]}" + f" ({self.names[c]!r})" * bool(self.names[c]) for c in columns
        ]
        more = f" and {len(self.places) - 8} more" * (only is None and len(self.places) > 8)
        return f"column{'s' * (len(words) > 1)} {', '.join(words)}{more}"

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
    numbered = list(enumerate(re.split(r"\r*\n|\r", _decoded(path)), 1))[options.skip_rows or 0 :]
    # A lone "" is how a CSV writer marks an empty cell in a table of one column.
    filled = [(number, "nan" if text == '""' else text) for number, text in numbered]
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
    separator = separator or _separator(path, body, options.decimal)
    with parsing(path, "a table"):
        rows = [(number, _cells(text, separator)) for number, text in body]
    decimal = options.decimal or _decimal(path, rows, separator)
    start, numeric = _first_row(path, rows, decimal)
    if options.skip_rows is None and _may_be_heading(rows[start:], numeric, decimal):
        number, cells = rows[start]
        raise AmbiguousFileError(
            f"line {number} of {path}, {cells!r:.80}, is not written as the samples below it; give "
            f"`skip_rows` {number} if it is a heading, or {number - 1} if it is a sample"
        )

    above = [text for number, text in lines if number < rows[start][0]]
    width = len(rows[start][1])
    headings = [_cells(text.lstrip("#%/ "), separator) for text in above[-3:]]
    names = next((cells for cells in headings if len(cells) == width), [""] * width)
    return Table(
        _numbers(path, rows[start:], numeric, decimal),
        [place + 1 for place in numeric],
        [names[place] for place in numeric],
        [number for number, _ in rows[start:]],
        any(cell for place, cell in enumerate(rows[-1][1]) if place not in numeric),
    )


def _decoded(path: Path) -> str:
    raw = path.read_bytes()
    encoding = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    for name, high_bytes in (("utf-16-le", raw[1:400:2]), ("utf-16-be", raw[0:400:2])):
        if encoding is None and high_bytes.count(0) > 0.6 * len(high_bytes):
            encoding = name
    with parsing(path, "a text file"):
        try:
            text = raw.decode(encoding or "utf-8")
        except UnicodeDecodeError:
            if encoding:
                raise
            text = raw.decode("cp1252", "replace")  # Digits are the same in every code page.
        text = text.translate(_PLAIN)
        if re.search(r"[\x00-\x08\x0e-\x1f]", text):
            raise ValueError("it holds binary data")
    return text


def _cells(text: str, separator: str) -> list[str]:
    if separator == " ":
        text = " ".join(text.split())
    if '"' in text:
        cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    else:
        cells = text.split(separator)
    return [cell.strip() for cell in cells]


def _is_number(cell: str, decimal: str) -> bool:
    return bool(_NUMBERS[decimal].fullmatch(cell) or _MISSING.fullmatch(cell))


def _separator(path: Path, body: list[Line], decimal: str | None) -> str:
    unquoted = (re.sub(r'"[^"]*"', "0.0", text).strip(" ") for _, text in body[-_LINES_SAMPLED:])
    sample = [text for text in unquoted if re.search(r"(^|[\s,;|])[-+]?[.,]?\d", text)]

    def mostly(pattern: str) -> bool:
        return sum(bool(re.search(pattern, text)) for text in sample) > len(sample) / 2

    for separator in ";|":
        if mostly(re.escape(separator)):
            return separator
    if mostly(r",\s|\s,\s|,$") and decimal != ",":
        return ","
    if mostly(r"\S\t+\S|^\t"):
        aligned = mostly(r"\t\t|\d +[-+]?\d") and not mostly(r"\d:\d")
        return " " if aligned else "\t"
    data = [text.strip() for text in sample if _STARTS_AS_NUMBER.match(text.strip())]
    with_commas = [text for text in data if "," in text]
    if decimal == "," or not (with_commas or mostly(",")):
        return " "
    # What is left may be whole numbers between commas, or numbers with a decimal comma.
    as_decimals = [all(_is_number(word, ",") for word in text.split()) for text in with_commas]
    if decimal == "." or sum(as_decimals) <= 0.9 * len(with_commas):
        return ","
    if not all(as_decimals) and any(re.search(r"\.|,[-+]", text) for text in with_commas):
        return ","
    if mostly(r"\d +[-+]?\d") or mostly(r"\d[eE]"):
        return " "
    return _one_column_or_two(path, body, data, with_commas)


def _one_column_or_two(
    path: Path, body: list[Line], data: list[str], with_commas: list[str]
) -> str:
    """Return the separator of lines such as ``12,5``."""
    pairs = [match.groups() for text in data if (match := re.fullmatch(r"(-?\d+),(\d+)", text))]
    sides = list(np.array(pairs, float).T) if len(pairs) == len(data) > 2 else []
    if any(np.ptp(side) and not np.ptp(np.diff(side)) for side in sides):  # One counts samples.
        if any(re.fullmatch(r"[^,]*[^\W\d][^,]*,[^,]+", text) for _, text in body[:50]):
            return ","
    elif any(re.match(r"-?0\d", text) for text in data):
        return ","
    elif any(re.search(r"^-0,|,0\d", text) for text in data):  # No whole number is spelled so.
        return " "
    raise AmbiguousFileError(
        f"in {path}, {with_commas[0]!r} may be two columns or one number; give `separator` ',' "
        "or `decimal` ','"
    )


def _decimal(path: Path, rows: list[tuple[int, list[str]]], separator: str) -> str:
    cells = [cell for _, row in rows for cell in row]
    marked = {
        mark: [cell for cell in cells if mark in cell and pattern.fullmatch(cell)]
        for mark, pattern in _NUMBERS.items()
    }
    decimal = "," if len(marked[","]) > len(marked["."]) else "."
    grouped = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
    if marked[decimal] and all(grouped.fullmatch(cell) for cell in marked[decimal]):
        small_whole_numbers = any(re.fullmatch(r"[-+]?\d{1,3}", cell) for cell in cells)
        if decimal == "," or separator == ";" or small_whole_numbers:
            raise AmbiguousFileError(
                f"in {path}, the {decimal!r} of {marked[decimal][0]!r} may mark decimals or "
                f"thousands; give `decimal` {decimal!r}, or save it with no thousands marks"
            )
    return decimal


def _first_row(
    path: Path, rows: list[tuple[int, list[str]]], decimal: str
) -> tuple[int, tuple[int, ...]]:
    """Return the row at which the table starts, and the columns in which it has numbers."""

    def numeric(cells: list[str]) -> tuple[int, ...]:
        return tuple(place for place, cell in enumerate(cells) if _is_number(cell, decimal))

    tally = Counter(numeric(cells) for _, cells in rows[:: 1 + len(rows) // _LINES_SAMPLED])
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
        if any(map(_SPOILT_NUMBER.fullmatch, suspects)) and not _heads_columns(cells, decimal):
            raise AmbiguousFileError(
                f"line {number} of {path}, {cells!r:.80}, may be a heading or a damaged row; mend "
                f"it, or give `skip_rows` {number}"
            )
    return start, columns


def _heads_columns(cells: list[str], decimal: str) -> bool:
    """Whether a wide line has a corner, and then numbers that only rise: pixels, or angles."""
    if len(cells) < 9 or not all(_NUMBERS[decimal].fullmatch(cell) for cell in cells[2:]):
        return False
    return bool(np.all(np.diff([float(cell.replace(",", ".")) for cell in cells[2:]]) > 0))


def _may_be_heading(
    rows: list[tuple[int, list[str]]], columns: tuple[int, ...], decimal: str
) -> bool:
    """Whether whole numbers head a table of fractions, as a count or pandas' column names do."""
    first, *others = (
        [cell for place, cell in enumerate(cells) if place in columns]
        for _, cells in rows[:_LINES_SAMPLED]
    )
    below = [cell for cells in others for cell in cells if not _MISSING.fullmatch(cell) and cell]
    if len(others) < 10 or not all(map(str.isdecimal, first)):
        return False
    if not below or not all(decimal in cell for cell in below):
        return False
    # A writer that drops the fraction of a whole sample leaves no trailing zero either.
    padded = any(re.search(r"[.,]\d*0([eE]|$)", cell) for cell in below)
    numbered = len(first) > 2 and first == [str(place) for place in range(len(first))]
    return padded or numbered or first == [str(len(rows) - 1)]


def _numbers(
    path: Path, rows: list[tuple[int, list[str]]], columns: tuple[int, ...], decimal: str
) -> Array:
    values = np.full((len(rows), len(columns)), np.nan)
    pattern = _NUMBERS[decimal]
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
            elif cell and not _MISSING.fullmatch(cell):
                fault = f"has {cell!r:.40} where a number with the decimal mark {decimal!r} belongs"
        if fault:
            advice = f"; if the table starts below it, give `skip_rows` {number}"
            raise ValueError(f"line {number} of {path} {fault}{advice * (row < len(rows) / 2)}")
    return values
