"""Tables with a row for each image, as Kaggle, pandas and spreadsheets save them."""

import re
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core import InputError
from .csvfile import LABEL_NAMES, Table, number_in, read_csv
from .dataset import Dataset
from .names import natural
from .reading import Reading
from .values import from_array

_INDEX_NAMES = {"", "unnamed: 0", "id", "index", "imageid", "image_id"}
_ASK = "Say which it is with --label-column first, last or none, or with its name or number."


def read_table(path: Path, reading: Reading) -> Dataset:
    table = read_csv(path)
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
        known |= {name: n for n, name in enumerate(names) if number_in(name) is None}
        known |= {"first": columns[0], "last": columns[-1], "none": None}
        if given.strip().lower() not in known:
            raise InputError(f"it has no column {given!r}. {_ASK}")
        return known[given.strip().lower()]
    named = [n for n in columns if names and names[n] in LABEL_NAMES]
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


def _check_cells(table: Table, values: NDArray[Any], columns: list[int]) -> None:
    if not (bad := ~np.isfinite(values[:, columns])).any():
        return
    row, place = np.unravel_index(bad.argmax(), bad.shape)
    (line, words), column = table.rows[row], columns[place]
    word = words.get(column, "NaN" if np.isnan(values[row, column]) else "infinity")
    raise InputError(
        f"line {line}, column {column + 1} {f'holds {word[:40]!r}' if word else 'is empty'}, "
        "where a number should be. Correct that cell."
    )


def _labels(table: Table, values: NDArray[Any], column: int) -> NDArray[Any]:
    names = [words.get(column, "") for _, words in table.rows]
    if not all(names):
        _check_cells(table, values, [column])
        return values[:, column]
    return np.array(names)
