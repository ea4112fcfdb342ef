"""Tables as Kaggle, pandas and spreadsheets save them: which column is what."""

import json
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...core import InputError, limits
from ..dataset import Dataset
from ..reading import Kind, Reading
from .cells import LABEL_NAMES, Table, number_in
from .kinds import FEWEST_PIXELS, kind_of, may_be_measurements
from .names import key, listed, natural, unused
from .timed import event_columns, events_in, from_event_rows, from_step_rows, timing_columns
from .values import from_array

_INDEX_NAMES = {"", "unnamed:0", "id", "index", "imageid"}
_ASK = "Say which it is with --label-column first, last or none, or with its name or number."
_FEWEST_ROW_NAMES = 5
_PIXEL_STEMS = {"pixel", "pixels", "px", "pix"}
# A number with a unit, a currency or marks between its thousands.
_DRESSED = re.compile(r"\W{0,3}\d+([\s,.'\u2019]\d{3})*([.,]\d+)?\D{0,6}")
_MOST_NAME_BYTES = limits.MAX_METADATA_BYTES // 2  # They go into a network's file.


def from_table(name: str, table: Table, reading: Reading) -> Dataset:
    """A row is a picture, a sample of features, a step of a series, or an event."""
    values, notes = table.values, table.notes
    names, columns = _names(table)
    if names and _is_index(names[columns[0]], reading):
        notes.append("The first column numbers the rows, and is not used.")
        columns.pop(0)
    if fields := event_columns(table, names, columns, reading):
        rest = [n for n in columns if n not in fields.values()]
        label = _label_column(table, rest, names, reading, notes, guess=False) if rest else None
        _check_cells(table, list(fields.values()))
        notes += unused((names[n] for n in rest if n != label), "column")
        return from_event_rows(name, table, fields, _labels(table, label), reading)
    timing = timing_columns(names, columns) if reading.kind == Kind.SERIES else {}
    columns = [n for n in columns if n not in timing.values()]
    label = _label_column(table, columns, names, reading, notes)
    columns = [column for column in columns if column != label]
    if names:
        columns = _input_columns(table, columns, names, reading, notes)
        reading = _remembering(reading, names, columns, label, notes)
    elif reading.columns:
        notes.append(f"It has no header, so its columns are taken as {listed(reading.columns)}.")
    if not columns:
        raise InputError("it has no column of numbers but the labels. Add the inputs.")
    _check_cells(table, columns)
    inputs, labels = _chosen(values, columns), _labels(table, label)
    stems = {_stem(names[n]) for n in columns} if names else {""}
    if timing or (reading.kind == Kind.SERIES and len(stems) > 1):
        return from_step_rows(name, table, inputs, timing, labels, reading)
    reading = reading.changed(kind=reading.kind or _kind(inputs, stems, reading))
    if reading.kind == Kind.PICTURES and inputs.dtype == np.float64:
        inputs = inputs.astype(np.float32)
    return from_array(name, inputs, labels, reading, notes)


def sample_in(table: Table, reading: Reading) -> tuple[NDArray[Any], Reading]:
    """A table that is one sample: events, or [steps, channels] and a reading with their names."""
    names, columns = _names(table)
    if fields := event_columns(table, names, columns, reading):
        _check_cells(table, list(fields.values()))
        table.notes += unused((names[n] for n in columns if n not in fields.values()), "column")
        return events_in(table, fields), reading
    if names:
        timing = list(timing_columns(names, columns).values())
        timing += columns[:1] * _is_index(names[columns[0]], reading)
        table.notes += unused((names[n] or "of row numbers" for n in timing), "column")
        columns = _input_columns(
            table, [n for n in columns if n not in timing], names, reading, table.notes
        )
        reading = _remembering(reading, names, columns, None, table.notes)
    _check_cells(table, columns)
    return table.values[:, columns], reading.changed(kind=reading.kind or Kind.SERIES)


def _names(table: Table) -> tuple[list[str], list[int]]:
    """Every column's name, if there is a header, and the columns that hold anything."""
    names = [cell.strip().lstrip("# ") for cell in table.header or ()]
    return names, [n for n in range(table.width) if not _is_empty(table, n)]


def _is_empty(table: Table, column: int) -> bool:
    """Whether it has neither a name nor a cell, as the margin of a spreadsheet."""
    words = table.words.get(column, {})
    named = table.header and table.header[column].strip()
    return len(words) == table.count and not named and not any(words.values())


def _chosen(values: NDArray[Any], columns: list[int]) -> NDArray[Any]:
    consecutive = columns == list(range(columns[0], columns[-1] + 1))
    return values[:, columns[0] : columns[-1] + 1].copy() if consecutive else values[:, columns]


def _kind(inputs: NDArray[Any], stems: set[str], reading: Reading) -> Kind | None:
    """Columns with names of their own are measurements. Numbered ones may be pixels."""
    if not may_be_measurements(reading):
        return None
    if len(stems) > 1 and not reading.size:
        return Kind.FEATURES
    if stems <= _PIXEL_STEMS:
        return Kind.PICTURES
    # The type of its numbers says nothing of a table, and the first rows say enough of a wide one.
    some = inputs if inputs.dtype != np.uint8 else inputs[: 1 + (1 << 22) // inputs.shape[1]]
    kind = kind_of(some.astype(np.float32, copy=False), reading)
    return kind if kind is Kind.FEATURES or inputs.shape[1] >= FEWEST_PIXELS else None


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
    table: Table,
    columns: list[int],
    names: list[str],
    reading: Reading,
    notes: list[str],
    *,
    guess: bool = True,
) -> int | None:
    if (given := reading.label_column) is not None:
        known: dict[str, int | None] = {str(n + 1): n for n in range(table.width)}
        known |= {key(name): n for n, name in enumerate(names) if number_in(name) is None}
        known |= {"first": columns[0], "last": columns[-1], "none": None}
        if key(given) not in known:
            raise InputError(f"it has no column {given!r}. {_ASK}")
        return known[key(given)]
    found = _named_labels(columns, names, reading) if names else []
    if len(found) > 1:
        raise InputError(f"it has the columns {' and '.join(names[n] for n in found)}. {_ASK}")
    if guess and not found:
        found = _guessed_labels(table, columns, names, reading)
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
    table: Table, columns: list[int], names: list[str], reading: Reading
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
        odd = _likely_labels(table, [columns[0], columns[-1]], reading.outputs)
    if len(odd) != 1:
        raise InputError(f"either its first or its last column could hold the labels. {_ASK}")
    return odd


def _input_columns(
    table: Table, columns: list[int], names: list[str], reading: Reading, notes: list[str]
) -> list[int]:
    """In the network's order if it knows their names, and otherwise by their numbers, if any."""
    stems = {n: _stem(names[n]) for n in columns}
    counts = Counter(stems.values())
    text = [n for n in columns if counts[stems[n]] < FEWEST_PIXELS and _is_text(table, n)]
    numeric = [n for n in columns if n not in text]
    numbered = len({stems[n] for n in numeric}) <= 1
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
    notes.append("The columns were put in the order of their numbers.")
    return ordered


def _is_text(table: Table, column: int) -> bool:
    """Numbers with a unit or a currency are no text: leaving them out would lose an input."""
    words = table.words.get(column, {}).values()
    return len(words) == table.count and any(w and not _DRESSED.fullmatch(w) for w in words)


def _renumbered(names: Sequence[str], known: Sequence[str]) -> bool:
    """Whether both number an image's pixels, as pixel0 to pixel783 and 1x1 to 28x28 do."""
    if len(names) != len(known) or len(known) < FEWEST_PIXELS:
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


def _likely_labels(table: Table, ends: list[int], classes: int | None) -> list[int]:
    """Labels are names, or small whole numbers. A corner pixel is mostly 0, or takes any value."""
    values, text = table.values, [n for n in ends if len(table.words.get(n, ())) == table.count]
    # Where no two rows share a name, those are the rows' own names.
    names = {n: len(set(table.words[n].values())) for n in text}
    if named := [n for n in text if names[n] < max(table.count, _FEWEST_ROW_NAMES)]:
        return named
    ends = [n for n in ends if n not in text]
    whole = [
        n
        for n in ends
        if not np.any(np.nan_to_num(values[:, n], posinf=0, neginf=0) % 1)
        and np.nanmax(values[:, n]) <= (classes or max(32, len(np.unique(values[:, n]))))
    ]
    spread = [n for n in whole if np.mean(values[:, n] != 0) >= 0.25]
    return spread or whole


def _check_cells(table: Table, columns: list[int]) -> None:
    if table.values.dtype.kind != "f" or not (bad := ~np.isfinite(table.values)[:, columns]).any():
        return
    row, place = map(int, np.unravel_index(bad.argmax(), bad.shape))
    column = columns[place]
    word = "NaN" if np.isnan(table.values[row, column]) else "infinity"
    word = table.words.get(column, {}).get(row, word)
    table.refuse(row, column, f"holds {word[:40]!r}" if word else "is empty", "a number")


def _labels(table: Table, column: int | None) -> NDArray[Any] | None:
    if column is None:
        return None
    words = table.words.get(column, {})
    if len(words) < table.count or not any(words.values()):
        _check_cells(table, [column])
        return table.values[:, column]
    if blank := [row for row, word in words.items() if not word]:
        table.refuse(blank[0], column, "is empty", "a label")
    return np.array(list(words.values()))
