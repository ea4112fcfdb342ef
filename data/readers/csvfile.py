"""A CSV file's rows, whatever its encoding, delimiter and decoration. It is read in pieces."""

import csv
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import IO, Any

import numpy as np

from ...core import InputError
from ...core.system.text import opened_text
from ..dataset import MAX_BYTES
from .cells import SNIFFED_ROWS, Row, Table, number_in, trimmed, usual_width

_DELIMITERS = (";", "\t", "|", ",", " ")  # Where commas are decimal, they come with another.
_PIECE = 1 << 21  # Characters.
_LONGEST_ROW = 1 << 23


def read_csv(path: Path) -> Table:
    try:
        with opened_text(path, "a CSV file", MAX_BYTES) as file:
            pieces = _pieces(file)
            lines = next(pieces, [])
            delimiter = _delimiter(lines)
            table = Table(_start(lines, delimiter))
            # The first rows show the header, the columns of text and the decimal mark.
            head = SNIFFED_ROWS if '"' not in "".join(lines[:SNIFFED_ROWS]) else len(lines)
            for row in _rows(lines[:head], delimiter, 0):
                table.add_row(*row)
            done, lines = min(head, len(lines)), lines[head:] or next(pieces, [])
            while lines:
                if not _add_at_once(table, lines, delimiter, done + 1):
                    for row in _rows(lines, delimiter, done):
                        table.add_row(*row)
                done, lines = done + len(lines), next(pieces, [])
    except csv.Error as error:
        raise InputError(f"it is not valid CSV ({error}). Check its quotes.") from None
    table.check_marks("," if delimiter == ";" else ".")
    return table.finished()


def _pieces(file: IO[str]) -> Iterator[list[str]]:
    """Whole rows, some at a time. A cell in quotes may have several lines."""
    while text := file.read(_PIECE):
        text += file.readline(_LONGEST_ROW)
        open_quote, rest = '"' in text and text.count('"') % 2, list[str]()
        while open_quote and len(rest) < SNIFFED_ROWS and (line := file.readline(_LONGEST_ROW)):
            rest.append(line)
            open_quote ^= line.count('"') % 2
        if len(text) - text.rfind("\n", 0, -1) > _LONGEST_ROW:
            raise InputError(f"a line has over {_LONGEST_ROW:,} characters. Give a row a sample.")
        yield "".join([text, *rest]).removesuffix("\n").split("\n")


def _rows(lines: list[str], delimiter: str, before: int) -> Iterator[Row]:
    reader = csv.reader((f"{x}\n" for x in lines), delimiter=delimiter, skipinitialspace=True)
    return ((before + reader.line_num, cells) for cells in reader)


def _start(lines: list[str], delimiter: str) -> list[Row]:
    return list(islice((r for r in _rows(lines, delimiter, 0) if trimmed(r[1])), SNIFFED_ROWS))


def _delimiter(lines: list[str]) -> str:
    """The one that yields the most numbers."""
    best = 0.0, ""
    for delimiter in _DELIMITERS:
        with suppress(csv.Error):
            width, numbers, cells = usual_width(_start(lines, delimiter))
            # "0,5;0,25" splits at commas too, but then leaves cells that are no numbers.
            if width > 1 and numbers > cells / 8 and numbers**2 / cells > 1.5 * best[0]:
                best = numbers**2 / cells, delimiter
    if not best[1]:
        raise InputError(
            "it has no rows of numbers. Give a row for each sample, and a cell for each value."
        )
    return best[1]


def _add_at_once(table: Table, lines: list[str], delimiter: str, line: int) -> bool:
    """Let NumPy parse rows that are like those before, many times quicker. False if any is not."""
    if not table.count or (table.header and delimiter.join(table.header) in lines):
        return False
    text = [column for column, words in table.words.items() if len(words) == table.count]
    for kind in (np.float64,) if text else (np.uint8, np.int64, np.float64):
        words: dict[int, list[str]] = {column: [] for column in text}
        converters: Any = {column: _collector(cells) for column, cells in words.items()}
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error")  # Older versions only warn as they drop a fraction.
                values = np.loadtxt(
                    lines, kind, None, delimiter, converters or None, ndmin=2, quotechar='"'
                )
        except (ValueError, Warning):
            continue
        unseen_points = kind is np.float64 and not table.takes_points() and "." in "".join(lines)
        if values.shape != (len(lines), table.width) or (unseen_points and delimiter == ";"):
            return False
        table.add_block(line, values.astype(np.float64) if kind is np.int64 else values, words)
        return True
    return False


def _collector(cells: list[str]) -> Callable[[str], float]:
    def collect(cell: str) -> float:
        if number_in(cell) is not None or '"' in cell:
            raise ValueError
        cells.append(cell.strip())
        return np.nan

    return collect
