"""A CSV file's header and rows, whatever its encoding, delimiter and decoration."""

import csv
import io
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ...core import InputError
from ...core.system.text import read_text
from ..dataset import MAX_BYTES
from .names import key, listed

Row = tuple[int, list[str]]  # Its line, and its cells.

# As `names.key` spells them.
LABEL_NAMES = {"label", "labels", "class", "classlabel", "target", "y", "digit", "category"}
_DELIMITERS = (";", "\t", "|", ",", " ")  # Where commas are decimal, they come with another.
_SNIFFED_ROWS, _SNIFFED_CHARACTERS = 60, 1 << 22


def number_in(cell: str) -> float | None:
    try:
        return None if "_" in cell else float(cell.replace(",", "."))
    except ValueError:
        return None


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    """Without blank rows, and without the empty cells that pad a row's end."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    for cells in reader:
        while cells and not cells[-1].strip(" \t\xa0\x1a"):
            cells.pop()
        if cells:
            yield reader.line_num, cells


def _layout(text: str) -> tuple[str, int]:
    """The delimiter that yields the most numbers, and the usual number of cells in a row."""
    best = 0.0, ",", 0
    for delimiter in _DELIMITERS:
        try:
            rows = [cells for _, cells in islice(_rows(text, delimiter), _SNIFFED_ROWS)]
        except csv.Error:
            continue
        weights: Counter[int] = Counter()
        for cells in rows:
            weights[len(cells)] += sum(number_in(cell) is not None for cell in cells)
        width, numbers = max(weights.items(), key=lambda pair: pair[1], default=(0, 0))
        # "0,5;0,25" splits at commas too, but then leaves cells that are no numbers.
        cells_in_all = sum(len(cells) for cells in rows if len(cells) == width)
        if width > 1 and numbers > cells_in_all / 8 and numbers**2 / cells_in_all > 1.5 * best[0]:
            best = numbers**2 / cells_in_all, delimiter, width
    if not best[2]:
        raise InputError("it has no rows of numbers. Give a row for each image, a cell a pixel.")
    return best[1:]


@dataclass
class Table:
    header: list[str] | None = None
    # Each row's line and, by column, its cells that are no numbers.
    rows: list[tuple[int, dict[int, str]]] = field(default_factory=list)
    values: list[NDArray[np.float32]] = field(default_factory=list)  # NaN in those cells.
    notes: list[str] = field(default_factory=list)


def _names_labels(cells: list[str]) -> bool:
    return any(key(cell) in LABEL_NAMES for cell in cells)


def _is_header(cells: list[str], later: list[str]) -> bool:
    """`later` is a row from further down."""
    numbers = [number_in(cell) for cell in cells]
    # pandas numbers the columns that have no names.
    counted = [n for n in numbers if n is not None]
    counts_up = len(counted) > 8 and counted[0] in (0, 1) and set(np.diff(counted)) == {1}
    named = sum(n is None and bool(cell.strip()) for n, cell in zip(numbers, cells, strict=True))
    if named == 1 and not counts_up:
        # Alone among numbers, and above other names, "y" or "digit" is a sample's class.
        for cell, below in zip(cells, later, strict=True):
            if key(cell) in ("y", "digit") and number_in(below) is None:
                return False
    return _names_labels(cells) or counts_up or named > max(1, len(cells) // 2)


def _is_note(cells: list[str], width: int) -> bool:
    """A title or a remark has a few cells and starts with words. A damaged row does not."""
    numbers = sum(number_in(cell) is not None for cell in cells)
    few = len(cells) < max(width // 2, 2) or cells[0].startswith("#")
    return few and (number_in(cells[0]) is None and numbers < 4)


def _parse(text: str) -> Table:
    delimiter, width = _layout(text[:_SNIFFED_CHARACTERS])
    start = islice(_rows(text[:_SNIFFED_CHARACTERS], delimiter), _SNIFFED_ROWS)
    later = [cells for _, cells in start if len(cells) == width][-1]
    table = Table()
    skipped: list[int] = []
    header_lines: list[int] = []
    for line, cells in _rows(text, delimiter):
        if cells == table.header:
            continue  # Files were joined, each with its header.
        if not table.rows and len(cells) == width and _is_header(cells, later):
            # Of several such rows, the names are in the one that names the labels, or the first.
            if table.header is None or _names_labels(cells):
                skipped += header_lines
                table.header, header_lines = cells, [line]
            else:
                skipped.append(line)
        elif len(cells) == width:
            try:
                values, words = np.array(cells, np.float32), {}
            except ValueError:
                numbers = list(map(number_in, cells))
                values = np.array(numbers, np.float32)
                words = {n: cells[n].strip() for n, number in enumerate(numbers) if number is None}
            table.rows.append((line, words))
            table.values.append(values)
        elif _is_note(cells, width):
            skipped.append(line)
        else:
            raise InputError(
                f"line {line} has {len(cells)} cells and the other rows {width}. "
                "Complete that row, or remove it."
            )
    if not table.rows:
        raise InputError("it has a header but no rows. Give at least one image.")
    if table.header and all(number_in(cell) is not None for cell in table.header[1:]):
        table.notes.append(f"Line {header_lines[0]} holds numbers, but is taken as the header.")
    if skipped:
        lines = listed(sorted(skipped), 8)
        table.notes.append(f"Skipped as titles or notes: line{'s' * (len(skipped) > 1)} {lines}.")
    return table


def read_csv(path: Path) -> Table:
    try:
        with np.errstate(over="ignore"):
            return _parse(read_text(path, "a CSV file", MAX_BYTES, lenient=True))
    except csv.Error as error:
        raise InputError(f"it is not valid CSV ({error}). Check its quotes.") from None
