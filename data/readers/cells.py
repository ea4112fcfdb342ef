"""`Table`: the header and numbers in rows of cells, from a CSV file or a spreadsheet."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from ...core import InputError, limits
from ...core.words import plural
from ..dataset import MAX_BYTES
from .names import key, listed

Row = tuple[int, list[str]]  # Its line, and its cells.

# As `names.key` spells them.
LABEL_NAMES = {"label", "labels", "class", "classlabel", "target", "y", "digit", "category"}
SNIFFED_ROWS = 60
_BLANK = " \t\xa0\x1a"
_PRECISE_COLUMNS = 256  # A wider table is kept in single precision, as it has no timestamps.
_BLOCK_CELLS = 1 << 18
_SPARE_COLUMNS = 16  # Beside a network's inputs.
_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")


def number_in(cell: str) -> float | None:
    try:
        return None if "_" in cell else float(cell.replace(",", ".").replace("−", "-"))
    except ValueError:
        return None


def trimmed(cells: list[str], least: int = 0) -> list[str]:
    """Without the empty cells that pad a row's end, beyond the first `least`."""
    count = len(cells)
    while count > least and not cells[count - 1].strip(_BLANK):
        count -= 1
    return cells[:count]


def usual_width(rows: Iterable[Row]) -> tuple[int, int, int]:
    """The width of the rows that hold the most numbers, with their count of numbers and cells."""
    numbers: Counter[int] = Counter()
    total: Counter[int] = Counter()
    for cells in (trimmed(cells) for _, cells in rows):
        numbers[len(cells)] += sum(number_in(cell) is not None for cell in cells)
        total[len(cells)] += len(cells)
    width = max(numbers, key=numbers.__getitem__, default=0)
    return width, numbers[width], total[width]


class Table:
    """Takes rows one by one, or blocks of numbers, and holds `values` once it is `finished`.

    `start` is the first rows. A cell that is no number is NaN in `values`, and is in `words`.
    """

    def __init__(self, start: Sequence[Row], unit: str = "line") -> None:
        self.unit = unit  # What a row is called.
        self.width = usual_width(start)[0]
        if self.width > limits.MAX_LAYER_SIZE + _SPARE_COLUMNS:
            raise InputError(
                f"it has {self.width:,} columns, and a network takes at most "
                f"{limits.MAX_LAYER_SIZE:,} inputs. Give a row for each sample."
            )
        rows = [cells for _, cells in start if len(trimmed(cells)) == self.width]
        # A last column that has a name and no cells is still a column.
        named = max((len(trimmed(cells)) for _, cells in start if _is_wordy(cells)), default=0)
        if rows and self.width < named <= min(map(len, rows)):
            self.width = named
        self._later = rows[-1][: self.width]
        whole = (row for row in start if len(trimmed(row[1])) == self.width)
        self._last_title = next((n for n, x in whole if _is_header(trimmed(x), self._later)), 0) - 1
        self.header: list[str] | None = None
        self.words: defaultdict[int, dict[int, str]] = defaultdict(dict)  # By column, then by row.
        self.notes: list[str] = []
        self.count = 0
        self._header_lines: list[int] = []
        self._skipped: list[int] = []
        self._lines: list[int] = []
        self._pending: list[NDArray[np.float64]] = []
        self._blocks: list[NDArray[Any]] = []
        self._bytes = 0
        # By decimal mark, the first cell that has it, and whether all could be thousands.
        self._marked: dict[str, tuple[str, bool]] = {}

    def add_row(self, line: int, given: list[str]) -> None:
        cells = trimmed(given)
        if not cells or cells == self.header:  # Files were joined, each with its header.
            return
        if not self.count and len(cells) == self.width and self._is_header(cells):
            # Of several such rows, the names are in the one that names the labels, or the fullest.
            if self.header is None or _names_labels(cells) or _gaps(cells) < _gaps(self.header):
                self._skipped += self._header_lines
                self.header, self._header_lines = cells, [line]
            else:
                self._skipped.append(line)
        elif len(cells) != self.width and self._is_note(line, cells):
            self._skipped.append(line)
        elif len(whole := trimmed(given, self.width)) == self.width:
            self._add_cells(line, whole)
        else:
            raise InputError(
                f"{self.unit} {line} has {len(cells)} cells and the other rows {self.width}. "
                "Complete that row, or remove it."
            )

    def _is_header(self, cells: list[str]) -> bool:
        """Below a header, a row that has a number is data, however many of its cells are wrong."""
        return _is_header(cells, self._later) and (self.header is None or _is_wordy(cells))

    def _is_note(self, line: int, cells: list[str]) -> bool:
        """A title above the header, or a row of units below it, may be of any length."""
        units = self.header is not None and not self.count and len(cells) < self.width
        by_the_header = line <= self._last_title or (units and self.width > 2)
        return _is_note(cells, self.width) or (by_the_header and _is_wordy(cells))

    def _add_cells(self, line: int, cells: list[str]) -> None:
        joined = "".join(cells)
        try:
            values = np.array(cells if "_" not in joined else ["no number"], np.float64)
        except ValueError:
            numbers = list(map(number_in, cells))
            values = np.array(numbers, np.float64)
            for column in (n for n, number in enumerate(numbers) if number is None):
                self.words[column][self.count] = cells[column].strip()
        for mark in (mark for mark in ".," if mark in joined and self.is_unsure(mark)):
            for column, cell in enumerate(cells):
                if mark in cell and not np.isnan(values[column]):
                    place = f"{self.unit} {line}, column {column + 1} holds {cell.strip()}"
                    self._mark(mark, place, bool(_THOUSANDS.fullmatch(cell.strip())))
        self._pending.append(values)
        self._lines.append(line)
        self.count += 1
        if len(self._pending) * self.width > _BLOCK_CELLS:
            self._flush()

    def is_unsure(self, mark: str) -> bool:
        """Whether no cell has yet shown that `mark` is a decimal one."""
        return self._marked.get(mark, ("", True))[1]

    def _mark(self, mark: str, place: str, thousands: bool) -> None:
        first, all_thousands = self._marked.get(mark, (place, True))
        self._marked[mark] = first, all_thousands and thousands

    def add_block(self, line: int, values: NDArray[Any], words: dict[int, dict[int, str]]) -> None:
        """Consecutive rows from `line` on, with their `words` by column and row."""
        self._flush()
        for column, cells in words.items():
            self.words[column].update((self.count + row, word) for row, word in cells.items())
        self._lines += range(line, line + len(values))
        self.count += len(values)
        self._keep(values)

    def _flush(self) -> None:
        if self._pending:
            self._keep(np.stack(self._pending))
            self._pending.clear()

    def _keep(self, values: NDArray[Any]) -> None:
        """In the narrowest type that loses nothing."""
        with np.errstate(invalid="ignore", over="ignore"):
            if np.array_equal(narrow := values.astype(np.uint8), values):
                values = narrow
            elif self.width > _PRECISE_COLUMNS:
                values = values.astype(np.float32)
        self._blocks.append(values)
        self._bytes += values.nbytes
        if self._bytes > MAX_BYTES:
            raise InputError(f"it holds over {MAX_BYTES:,} bytes of values. Split it.")

    def finished(self) -> "Table":
        if not self.count:
            raise InputError("it has a header but no rows. Give at least one sample.")
        self._flush()
        self.values, self.lines, self._blocks = np.concatenate(self._blocks), self._lines, []
        if self.header and all(number_in(cell) is not None for cell in self.header[1:]):
            line = f"{self.unit.title()} {self._header_lines[0]}"
            self.notes.append(f"{line} holds numbers, but is taken as the header.")
        if skipped := sorted(self._skipped):
            which = f"{plural(self.unit, len(skipped))} {listed(skipped, 8)}"
            self.notes.append(f"Skipped as titles or notes: {which}.")
        return self

    def check_marks(self, decimal: str) -> None:
        """Refuse a mark that may part thousands. `decimal` is the one that suits the file."""
        for mark, (place, thousands) in self._marked.items():
            if thousands and (len(self._marked) > 1 or mark != decimal):
                raise InputError(
                    f"{place}, where the {'comma' if mark == ',' else 'point'} could mark decimals "
                    "or thousands. Save the numbers without thousands separators."
                )

    def refuse(self, row: int, column: int, problem: str, wanted: str) -> NoReturn:
        """For a cell, as in `problem` "is empty" and `wanted` "a number"."""
        name = self.header[column].strip() if self.header else ""
        raise InputError(
            f"{self.unit} {self.lines[row]}, column {column + 1} {problem}, where "
            f"{f'the column {name}' if name else 'the table'} needs {wanted}. "
            "Correct that cell, or remove its row."
        )


def _gaps(cells: list[str]) -> int:
    """Its empty cells, but for the one above an index."""
    return sum(not cell.strip() for cell in cells[1:])


def _is_wordy(cells: list[str]) -> bool:
    return all(number_in(cell) is None for cell in cells)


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
    # A column of text has words in every row, so only those above numbers tell.
    above = [cell for cell, below in zip(cells, later, strict=True) if number_in(below) is not None]
    telling = sum(number_in(cell) is None and bool(cell.strip()) for cell in above)
    return _names_labels(cells) or counts_up or (named > 1 and telling > len(above) // 2)


def _is_note(cells: list[str], width: int) -> bool:
    """A title or a remark has a few cells and starts with words. A damaged row does not."""
    numbers = sum(number_in(cell) is not None for cell in cells)
    few = len(cells) < max(width // 2, 2) or cells[0].startswith("#")
    return few and (number_in(cells[0]) is None and numbers < 4)
