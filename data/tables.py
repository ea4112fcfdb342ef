"""CSV files with a row for each image, as Kaggle, pandas and spreadsheets save them."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core import InputError
from ..core.text import read_text
from .dataset import MAX_BYTES, Dataset
from .names import natural
from .reading import Reading
from .values import from_array

Row = tuple[int, list[str]]  # Its line, and its cells.

_DELIMITERS = (";", "\t", "|", ",", " ")  # Where commas are decimal, they come with another.
_LABEL_NAMES = {"label", "labels", "class", "target", "y", "digit", "category"}
_INDEX_NAMES = {"", "unnamed: 0", "id", "index", "imageid", "image_id"}
_SNIFFED_ROWS = 60
_ASK = "Say which it is with --label-column first, last or none, or with its name or number."


def _number(cell: str) -> float | None:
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
            weights[len(cells)] += sum(_number(cell) is not None for cell in cells)
        width, numbers = max(weights.items(), key=lambda pair: pair[1], default=(0, 0))
        # "0,5;0,25" splits at commas too, but then leaves cells that are no numbers.
        cells_in_all = sum(len(cells) for cells in rows if len(cells) == width)
        if width > 1 and numbers > cells_in_all / 8 and numbers**2 / cells_in_all > 1.5 * best[0]:
            best = numbers**2 / cells_in_all, delimiter, width
    if not best[2]:
        raise InputError("it has no rows of numbers. Give a row for each image, a cell a pixel.")
    return best[1:]


@dataclass
class _Table:
    header: list[str] | None = None
    # Each row's line and, by column, its cells that are no numbers.
    rows: list[tuple[int, dict[int, str]]] = field(default_factory=list)
    values: list[NDArray[np.float32]] = field(default_factory=list)  # NaN in those cells.
    notes: list[str] = field(default_factory=list)


def _is_header(cells: list[str]) -> bool:
    numbers = [_number(cell) for cell in cells]
    if any(cell.strip().lower() in _LABEL_NAMES for cell in cells):
        return True
    # pandas numbers the columns that have no names.
    counted = [n for n in numbers if n is not None]
    counts_up = len(counted) > 8 and counted[0] in (0, 1) and set(np.diff(counted)) == {1}
    named = sum(n is None and bool(cell.strip()) for n, cell in zip(numbers, cells, strict=True))
    return counts_up or named > max(1, len(cells) // 2)


def _is_note(cells: list[str], width: int) -> bool:
    """A title or a remark has a few cells and starts with words. A damaged row does not."""
    numbers = sum(_number(cell) is not None for cell in cells)
    few = len(cells) < max(width // 2, 2) or cells[0].startswith("#")
    return few and (_number(cells[0]) is None and numbers < 4)


def _parse(text: str) -> _Table:
    delimiter, width = _layout(text)
    table, skipped = _Table(), []
    for line, cells in _rows(text, delimiter):
        if cells == table.header:
            continue  # Files were joined, each with its header.
        if not table.rows and len(cells) == width and _is_header(cells):
            # Of several such rows, the names are in the one that names the labels, or the first.
            names_labels = any(cell.strip().lower() in _LABEL_NAMES for cell in cells)
            skipped += [line] * (table.header is not None and not names_labels)
            table.header = cells if names_labels or table.header is None else table.header
        elif len(cells) == width:
            try:
                values, words = np.array(cells, np.float32), {}
            except ValueError:
                numbers = list(map(_number, cells))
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
    if skipped:
        lines = ", ".join(map(str, skipped[:8]))
        table.notes.append(f"Skipped as titles or notes: line{'s' * (len(skipped) > 1)} {lines}.")
    return table


def read_table(path: Path, reading: Reading) -> Dataset:
    try:
        with np.errstate(over="ignore"):
            table = _parse(read_text(path, "a CSV file", MAX_BYTES, lenient=True))
    except csv.Error as error:
        raise InputError(f"it is not valid CSV ({error}). Check its quotes.") from None
    values = np.stack(table.values)
    names = [name.strip().lstrip("# ").lower() for name in table.header or ()]
    columns = list(range(values.shape[1]))
    if names and names[0] in _INDEX_NAMES and reading.label_column not in (names[0], "1"):
        table.notes.append("The first column numbers the rows, and is not used.")
        columns.pop(0)
    label = _label_column(values, columns, names, reading, table.notes)
    columns = [column for column in columns if column != label]
    if names:
        columns = _pixel_columns(values, columns, names, table.notes)
    _check_cells(table, values, columns)
    labels = None if label is None else _labels(table, values, label)
    return from_array(str(path), values[:, columns], labels, reading, table.notes)


def _label_column(
    values: NDArray[Any], columns: list[int], names: list[str], reading: Reading, notes: list[str]
) -> int | None:
    if (given := reading.label_column) is not None:
        known: dict[str, int | None] = {str(n + 1): n for n in range(values.shape[1])}
        known |= {name: n for n, name in enumerate(names) if _number(name) is None}
        known |= {"first": columns[0], "last": columns[-1], "none": None}
        if given.strip().lower() not in known:
            raise InputError(f"it has no column {given!r}. {_ASK}")
        return known[given.strip().lower()]
    named = [n for n in columns if names and names[n] in _LABEL_NAMES]
    if len(named) == 1:
        return named[0]
    if named:
        raise InputError(f"it has the columns {' and '.join(names[n] for n in named)}. {_ASK}")
    stems = [re.sub(r"\d+", "", names[n]) for n in columns] if names else []
    odd = [n for n, stem in zip(columns, stems, strict=False) if stems.count(stem) == 1]
    if reading.inputs not in (None, len(columns) - 1) or (len(set(stems)) == 1 and stems[0]):
        notes.append("No column is taken as labels.")
        return None
    if len(odd) != 1:
        odd = _likely_labels(values, [columns[0], columns[-1]], reading.outputs)
    if len(odd) != 1:
        raise InputError(f"either its first or its last column could hold the labels. {_ASK}")
    notes.append(f"Column {odd[0] + 1} is taken as the labels; --label-column changes that.")
    return odd[0]


def _pixel_columns(
    values: NDArray[Any], columns: list[int], names: list[str], notes: list[str]
) -> list[int]:
    """Without columns of text, such as a file's name, and in the order of their numbered names."""
    stems = {n: re.sub(r"\d+", "", names[n]) for n in columns}
    usual = Counter(stems.values()).most_common(1)[0][0] if columns else ""
    if text := [n for n in columns if stems[n] != usual and np.isnan(values[:, n]).all()]:
        notes.append(f"Not used, being text: the column {', '.join(names[n] for n in text)}.")
    columns = [n for n in columns if n not in text]
    ordered = sorted(columns, key=lambda n: natural(names[n]))
    if ordered == columns or any(stems[n] != usual for n in columns):
        return columns
    notes.append("The pixel columns were put in the order of their numbers.")
    return ordered


def _likely_labels(values: NDArray[Any], ends: list[int], classes: int | None) -> list[int]:
    """Labels are names, or small whole numbers. A corner pixel is mostly 0, or takes any value."""
    if named := [n for n in ends if np.isnan(values[:, n]).all()]:
        return named
    whole = [
        n
        for n in ends
        if not np.any(np.nan_to_num(values[:, n], posinf=0, neginf=0) % 1)
        and np.nanmax(values[:, n]) <= (classes or max(32, len(np.unique(values[:, n]))))
    ]
    spread = [n for n in whole if np.mean(values[:, n] != 0) >= 0.25]
    return spread or whole


def _check_cells(table: _Table, values: NDArray[Any], columns: list[int]) -> None:
    if not (bad := ~np.isfinite(values[:, columns])).any():
        return
    row, place = np.unravel_index(bad.argmax(), bad.shape)
    (line, words), column = table.rows[row], columns[place]
    word = words.get(column, "NaN" if np.isnan(values[row, column]) else "infinity")
    raise InputError(
        f"line {line}, column {column + 1} {f'holds {word[:40]!r}' if word else 'is empty'}, "
        "where a number should be. Correct that cell."
    )


def _labels(table: _Table, values: NDArray[Any], column: int) -> NDArray[Any]:
    names = [words.get(column, "") for _, words in table.rows]
    if not all(names):
        _check_cells(table, values, [column])
        return values[:, column]
    if any("\ufffd" in name for name in names):
        raise InputError("its labels are in an unknown encoding. Save it as CSV UTF-8.")
    return np.array(names)
