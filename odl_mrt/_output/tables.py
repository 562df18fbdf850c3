"""Tables as plain text and as HTML."""

import html
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

Cell: TypeAlias = str | float


def _text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell + 0.0:.4g}"  # Adding 0 turns -0 into 0.


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)


@dataclass(frozen=True)
class Table:
    """Rows of words and numbers under a header."""

    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]

    def text(self) -> str:
        """Return aligned columns."""
        lines = [[_printable(_text(cell)) for cell in row] for row in (self.header, *self.rows)]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)

    def html(self) -> str:
        """Return a `table` element."""

        def line(tag: str, row: Sequence[Cell]) -> str:
            cells = (f'<{tag} style="text-align:left">{_escaped(_text(c))}</{tag}>' for c in row)
            return f"<tr>{''.join(cells)}</tr>"

        body = "".join(line("td", row) for row in self.rows)
        return f"<table><thead>{line('th', self.header)}</thead><tbody>{body}</tbody></table>"


def _escaped(text: str) -> str:
    # Jupyter would typeset whatever stands between two dollar signs of one text node.
    return html.escape(text).replace("$", "<span>$</span>")


class Page:
    """Mixin that displays a title, then paragraphs and tables, in a terminal or in Jupyter."""

    def _parts(self) -> tuple[str, list[str | Table]]:
        raise NotImplementedError

    def __repr__(self) -> str:
        title, parts = self._parts()
        return "\n\n".join(
            part.text() if isinstance(part, Table) else _printable(part) for part in (title, *parts)
        )

    def _repr_html_(self) -> str:
        title, parts = self._parts()
        body = (p.html() if isinstance(p, Table) else f"<p>{_escaped(p)}</p>" for p in parts)
        return f"<div><p><b>{_escaped(title)}</b></p>{''.join(body)}</div>"
