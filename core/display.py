"""Tables of text, as a terminal and a notebook show them."""

import html
import math
from collections.abc import Iterable, Sequence

Rows = Sequence[Sequence[object]]


def printable(text: object) -> str:
    """Text from a user's file, with control characters escaped so it cannot drive a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in str(text))


def as_text(rows: Iterable[Sequence[object]]) -> str:
    """The rows with their columns aligned."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def figure(value: float) -> str:
    """Three digits, or all that are whole, so that a small figure does not read as 0."""
    if not 0 < abs(value) < math.inf:
        return f"{value:g}"
    return f"{value:,.{max(0, 2 - math.floor(math.log10(abs(value))))}f}"


class Shown:
    """A base for what prints as a few tables, in a terminal and in a notebook alike."""

    def tables(self) -> list[Rows]:
        raise NotImplementedError

    def __str__(self) -> str:
        return "\n\n".join(map(as_text, filter(None, self.tables())))

    def _repr_html_(self) -> str:
        def cell(value: object) -> str:
            return f'<td style="text-align: left">{html.escape(printable(value))}</td>'

        rows = ([f"<tr>{''.join(map(cell, row))}</tr>" for row in each] for each in self.tables())
        return "".join(f"<table>{''.join(each)}</table>" for each in rows if each)
