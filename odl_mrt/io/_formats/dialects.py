"""How a text file is written: its encoding, its separator and its decimal mark."""

import codecs
import csv
import re
from pathlib import Path

import numpy as np

from odl_mrt.io._options import AmbiguousFileError
from odl_mrt.io._sources import parsing

Line = tuple[int, str]

# UTF-32's marks start as UTF-16's do, so they come first.
_MARKS = {
    **dict.fromkeys((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    **dict.fromkeys((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
}
_PLAIN = str.maketrans({"\u2212": "-", "\xa0": " ", "\u202f": " ", "\ufeff": None, "\x1a": None})
_NUMBER = r"[-+]?(?:\d+(?:{0}\d*)?|{0}\d+)(?:[eE][-+]?\d+)?"
NUMBERS = {mark: re.compile(_NUMBER.format(re.escape(mark)), re.ASCII) for mark in ".,"}
SHEET_ERROR = r"#(?:N/A|[A-Z/0]+[!?])"
MISSING = re.compile(rf"(?i:[-+]?(?:nan|inf|infinity)|n/?a|null)|{SHEET_ERROR}")
STARTS_AS_NUMBER = re.compile(r"""["'(]?[-+–]?[.,]?\d""")
LINES_SAMPLED = 2000
# UTF-16 with no mark: of the first so many bytes, over this share of every other one is zero.
_BYTES_SAMPLED, _SHARE_OF_ZEROS = 400, 0.6
# Commas are no decimal marks unless more than this share of the lines reads as numbers that way.
_SHARE_AS_DECIMALS = 0.9
_LONGEST_PREAMBLE = 50  # In lines.


def decoded(path: Path) -> str:
    raw = path.read_bytes()
    encoding = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    for name, first in (("utf-16-le", 1), ("utf-16-be", 0)):
        high_bytes = raw[first:_BYTES_SAMPLED:2]
        if encoding is None and high_bytes.count(0) > _SHARE_OF_ZEROS * len(high_bytes):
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


def cells_of(text: str, separator: str) -> list[str]:
    if separator == " ":
        text = " ".join(text.split())
    if '"' in text:
        cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    else:
        cells = text.split(separator)
    return [cell.strip() for cell in cells]


def is_number(cell: str, decimal: str) -> bool:
    return bool(NUMBERS[decimal].fullmatch(cell) or MISSING.fullmatch(cell))


def find_separator(path: Path, body: list[Line], decimal: str | None) -> str:
    unquoted = (re.sub(r'"[^"]*"', "0.0", text).strip(" ") for _, text in body[-LINES_SAMPLED:])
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
    data = [text.strip() for text in sample if STARTS_AS_NUMBER.match(text.strip())]
    with_commas = [text for text in data if "," in text]
    if decimal == "," or not (with_commas or mostly(",")):
        return " "
    # What is left may be whole numbers between commas, or numbers with a decimal comma.
    as_decimals = [all(is_number(word, ",") for word in text.split()) for text in with_commas]
    if decimal == "." or sum(as_decimals) <= _SHARE_AS_DECIMALS * len(with_commas):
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
        if any(
            re.fullmatch(r"[^,]*[^\W\d][^,]*,[^,]+", text) for _, text in body[:_LONGEST_PREAMBLE]
        ):
            return ","
    elif any(re.match(r"-?0\d", text) for text in data):
        return ","
    elif any(re.search(r"^-0,|,0\d", text) for text in data):  # No whole number is spelled so.
        return " "
    raise AmbiguousFileError(
        f"in {path}, {with_commas[0]!r} may be two columns or one number; give `separator` ',' "
        "or `decimal` ','"
    )


def find_decimal(path: Path, rows: list[tuple[int, list[str]]], separator: str) -> str:
    cells = [cell for _, row in rows for cell in row]
    marked = {
        mark: [cell for cell in cells if mark in cell and pattern.fullmatch(cell)]
        for mark, pattern in NUMBERS.items()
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
