"""Tables with a row for each image, as Kaggle, pandas and spreadsheets save them."""

import json
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...core import InputError, limits
from ..dataset import Dataset
from ..reading import Reading
from .csvfile import LABEL_NAMES, Table, number_in, read_csv
from .names import key, listed, natural, unused
from .values import from_array

_INDEX_NAMES = {"", "unnamed:0", "id", "index", "imageid"}
_ASK = "Say which it is with --label-column first, last or none, or with its name or number."
_FEWEST_PIXELS = 16  # Fewer numbered columns are more likely sensors, whose numbers matter.
_MOST_NAME_BYTES = limits.MAX_METADATA_BYTES // 2  # They go into a network's file.


def read_table(path: Path, reading: Reading) -> Dataset:
    table = read_csv(path)
    values, notes = np.stack(table.values), table.notes
    names = [name.strip().lstrip("# ") for name in table.header or ()]
    columns = list(range(values.shape[1]))
    if names and _is_index(names[0], reading):
        notes.append("The first column numbers the rows, and is not used.")
        columns.pop(0)
    label = _label_column(values, columns, names, reading, notes)
    columns = [column for column in columns if column != label]
    if names:
        columns = _input_columns(values, columns, names, reading, notes)
        reading = _remembering(reading, names, columns, label, notes)
    elif reading.columns:
        notes.append(f"It has no header, so its columns are taken as {listed(reading.columns)}.")
    _check_cells(table, values, columns)
    labels = None if label is None else _labels(table, values, label)
    return from_array(str(path), values[:, columns], labels, reading, notes)


def _is_index(first: str, reading: Reading) -> bool:
    """Whether the first column has an index's name, and is wanted neither as input nor as label."""
    wanted = (*(reading.columns or ()), reading.label_name, reading.label_column)
    taken = {key(name) for name in wanted if name is not None}
    return key(first) in _INDEX_NAMES - taken and reading.label_column != "1"


def _remembering(
    reading: Reading, names: list[str], columns: list[int], label: int | None, notes: list[str]
) -> Reading:
    """`reading` with the names by which a later table's columns are to be found."""
    if label is not None and reading.label_name is None and number_in(names[label]) is None:
        reading = reading.changed(label_name=names[label])
    used = [names[n] for n in columns]
    if len(json.dumps(used)) > _MOST_NAME_BYTES:
        notes.append("Its columns have too many names to keep; later tables must keep their order.")
        return reading
    return reading.changed(columns=reading.columns or used)


def _stem(name: str) -> str:
    return re.sub(r"\d+", "", key(name))


def _label_column(
    values: NDArray[Any], columns: list[int], names: list[str], reading: Reading, notes: list[str]
) -> int | None:
    if (given := reading.label_column) is not None:
        known: dict[str, int | None] = {str(n + 1): n for n in range(values.shape[1])}
        known |= {key(name): n for n, name in enumerate(names) if number_in(name) is None}
        known |= {"first": columns[0], "last": columns[-1], "none": None}
        if key(given) not in known:
            raise InputError(f"it has no column {given!r}. {_ASK}")
        return known[key(given)]
    found = _named_labels(columns, names, reading) if names else []
    if len(found) > 1:
        raise InputError(f"it has the columns {' and '.join(names[n] for n in found)}. {_ASK}")
    found = found or _guessed_labels(values, columns, names, reading)
    if not found:
        notes.append("No column is taken as labels; --label-column names one.")
        return None
    name = f" ({names[found[0]]})" if names else ""
    notes.append(
        f"Column {found[0] + 1}{name} is taken as the labels; --label-column changes that."
    )
    return found[0]


def _named_labels(columns: list[int], names: list[str], reading: Reading) -> list[int]:
    keys = {n: key(names[n]) for n in columns}
    if reading.label_name and (kept := [n for n in keys if keys[n] == key(reading.label_name)]):
        return kept
    words = LABEL_NAMES - set(map(key, reading.columns or ()))
    if {"x", "z"} & set(keys.values()) and len(keys) > 2:
        words -= {"y"}  # It is a coordinate.
    return [n for n in keys if keys[n] in words]


def _guessed_labels(
    values: NDArray[Any], columns: list[int], names: list[str], reading: Reading
) -> list[int]:
    """The one column that is unlike the others, or none if all are inputs."""
    stems = [_stem(names[n]) for n in columns] if names else []
    if reading.inputs not in (None, len(columns) - 1) or (len(set(stems)) == 1 and stems[0]):
        return []
    counts = Counter(stems)
    odd = [n for n, stem in zip(columns, stems, strict=False) if counts[stem] == 1]
    if names and reading.columns:
        inputs = set(map(key, reading.columns))
        if len(spare := [n for n in columns if key(names[n]) not in inputs]) == 1:
            # Labels under a name of their own were found by it, so this column is something else.
            return [] if reading.label_name else spare
    if len(odd) != 1:
        odd = _likely_labels(values, [columns[0], columns[-1]], reading.outputs)
    if len(odd) != 1:
        raise InputError(f"either its first or its last column could hold the labels. {_ASK}")
    return odd


def _input_columns(
    values: NDArray[Any], columns: list[int], names: list[str], reading: Reading, notes: list[str]
) -> list[int]:
    """In the network's order if it knows their names, and otherwise by their numbers, if any."""
    stems = {n: _stem(names[n]) for n in columns}
    usual = Counter(stems.values()).most_common(1)[0][0] if columns else ""
    text = [n for n in columns if stems[n] != usual and np.isnan(values[:, n]).all()]
    numeric = [n for n in columns if n not in text]
    numbered = all(stems[n] == usual for n in numeric)
    if known := reading.columns:
        if not _renumbered([names[n] for n in numeric], known):
            return _by_name(columns, names, known, notes)
        notes.append("Its columns are numbered otherwise than the network's, and go by that order.")
    elif reading.inputs and not numbered:
        notes.append("The network knows no column's name, so they are taken in the file's order.")
    if text:
        notes.append(f"Not used, being text: the column {listed(names[n] for n in text)}.")
    ordered = sorted(numeric, key=lambda n: natural(key(names[n])))
    if ordered == numeric or not numbered:
        return numeric
    notes.append("The pixel columns were put in the order of their numbers.")
    return ordered


def _renumbered(names: Sequence[str], known: Sequence[str]) -> bool:
    """Whether both number an image's pixels, as pixel0 to pixel783 and 1x1 to 28x28 do."""
    if len(names) != len(known) or len(known) < _FEWEST_PIXELS:
        return False
    if any(len(set(map(_stem, each))) > 1 for each in (names, known)):
        return False
    ours, theirs = set(map(key, names)), set(map(key, known))
    stem = _stem(known[0])
    # Counting from 0 and from 1 differ in just these two.
    return not ours & theirs or ours ^ theirs == {f"{stem}0", f"{stem}{len(known)}"}


def _by_name(
    columns: list[int], names: list[str], known: Sequence[str], notes: list[str]
) -> list[int]:
    """Columns that share a name keep their order among themselves."""
    places: defaultdict[str, list[int]] = defaultdict(list)
    for column in columns:
        places[key(names[column])].append(column)
    found, missing = [], []
    for name in known:
        if places[key(name)]:
            found.append(places[key(name)].pop(0))
        else:
            missing.append(name)
    spare = [names[n] for n in sorted(set(columns) - set(found))]
    if missing:
        fix = f"Rename {listed(spare)}, or add" if spare else "Add"
        if "\ufffd" in "".join([*missing, *spare]):
            fix = "Save both tables as UTF-8, or add"
        raise InputError(
            f"it lacks the column {listed(missing)}, which the network was trained with. "
            f"{fix} what is missing."
        )
    if found != sorted(found):
        notes.append("The columns were put in the network's order, by their names.")
    notes += unused(spare, "column")
    return found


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
