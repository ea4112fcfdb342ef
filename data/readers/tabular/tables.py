"""From a table whose columns have their roles to a data set."""

import json
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....core import InputError, limits
from ....core.model.reading import Kind, Reading
from ...dataset import Dataset
from ...parts import Role
from ..groups import group_among, grouped
from ..kinds import FEWEST_PIXELS, kind_of, may_be_measurements
from ..names import is_renumbered, key, listed, natural, unused
from ..values import from_array
from .casting import Cast
from .columns import Column
from .labelcolumns import in_output_order, labels_of
from .roles import cast_columns
from .table import Table
from .timed import from_event_rows, from_step_rows

_PIXEL_STEMS = {"pixel", "pixels", "px", "pix"}
_MOST_NAME_BYTES = limits.MAX_METADATA_BYTES // 2  # They go into a network's file.


def from_table(name: str, table: Table, reading: Reading, labels: Any = None) -> Dataset:
    """A row is a picture, a sample of features, a step of a series, or an event.

    A table that was joined from several files has a sample in each, and `labels` are theirs.
    """
    cast, rows_are = cast_columns(table, reading)
    if labels is None or not table.files:
        labels = labels_of(cast, gaps=rows_are is Kind.SERIES)
    if rows_are is Kind.EVENTS:
        dataset = from_event_rows(name, cast, labels, _remembering(cast, []))
        return _described(dataset, cast, stepped=True)
    columns = _in_order(cast)
    if not columns:
        raise InputError("it has no column of numbers but the labels. Add the inputs.")
    inputs, reading = _values(table, columns), _remembering(cast, columns)
    if rows_are is Kind.SERIES:
        kind = reading.kind or (Kind.SERIES if may_be_measurements(reading) else None)
        dataset = from_step_rows(name, cast, inputs, labels, reading.changed(kind=kind))
        return _described(dataset, cast, stepped=True)
    stems = {column.stem for column in columns}
    reading = reading.changed(kind=reading.kind or _kind(inputs, stems, reading))
    if reading.kind == Kind.PICTURES and inputs.dtype == np.float64:
        inputs = inputs.astype(np.float32)
    return _described(from_array(name, inputs, labels, reading, cast.notes), cast, stepped=False)


def _described(dataset: Dataset, cast: Cast, *, stepped: bool) -> Dataset:
    """With its parts, and its groups. A sample that has several rows has that of its first."""
    if column := group_among(cast.of(Role.GROUP)):
        cells = np.array(column.cells())
        firsts = cells[[rows[0] for rows in cast.samples()]] if stepped else cells
        dataset = grouped(dataset, firsts, str(column))
    return dataset.changed(parts=cast.parts())


def _values(table: Table, columns: list[Column]) -> NDArray[Any]:
    places = [column.index for column in columns]
    if places == list(range(places[0], places[-1] + 1)):
        values = table.values[:, places[0] : places[-1] + 1].copy()
    else:
        values = table.values[:, places]
    for place, column in enumerate(columns):
        if column.is_truths:
            values[:, place] = column.values
    if values.dtype.kind == "f" and (bad := ~np.isfinite(values)).any():
        columns[int(bad.argmax()) % len(columns)].check_numbers()
    return values


def _kind(inputs: NDArray[Any], stems: set[str], reading: Reading) -> Kind | None:
    """Columns with names of their own are measurements. Numbered ones may be pixels."""
    if not may_be_measurements(reading):
        return None
    if len(stems) > 1 and not reading.size:
        return Kind.FEATURES
    if stems <= _PIXEL_STEMS:
        return Kind.PICTURES
    if inputs.shape[1] < FEWEST_PIXELS and not (reading.size or reading.shape or reading.inputs):
        return Kind.FEATURES
    # The type of its numbers says nothing of a table, and the first rows say enough of a wide one.
    some = inputs if inputs.dtype != np.uint8 else inputs[: 1 + (1 << 22) // inputs.shape[1]]
    kind = kind_of(some.astype(np.float32, copy=False), reading)
    return kind if kind is Kind.FEATURES or inputs.shape[1] >= FEWEST_PIXELS else None


def _remembering(cast: Cast, inputs: list[Column]) -> Reading:
    """The reading, with what it takes to find the same columns in a later table."""
    reading, kept = cast.reading, cast.kept()
    labels = cast.of(Role.LABEL)
    if len(labels) == 1 and labels[0].is_named:
        reading = reading.changed(label_name=reading.label_name or labels[0].name)
        del kept[labels[0].name]
    named = [column.name for column in in_output_order(cast) if column.is_named]
    if len(named) == len(labels) and (len(labels) > 1 or reading.answers == "values"):
        reading = reading.changed(output_names=reading.output_names or named or None)
    names = [column.name for column in inputs] if cast.table.header else []
    if len(json.dumps([names, kept])) > _MOST_NAME_BYTES:
        cast.notes.append("Its columns have too many names to keep; later tables keep their order.")
        return reading
    return reading.changed(
        columns=reading.columns or names or None, known_roles=reading.known_roles or kept or None
    )


def _in_order(cast: Cast) -> list[Column]:
    """The inputs in the network's order if it knows their names, or else by their numbers."""
    columns, reading, notes = cast.of(Role.INPUT), cast.reading, cast.notes
    if not cast.table.header:
        if reading.columns:
            notes.append(
                f"It has no header, so its columns are taken as {listed(reading.columns)}."
            )
        return columns
    numbered = len({column.stem for column in columns}) <= 1
    if known := reading.columns:
        if not is_renumbered([column.name for column in columns], known):
            return _by_name(cast, known)
        notes.append("Its columns are numbered otherwise than the network's, and go by that order.")
    elif reading.inputs and not numbered:
        notes.append("The network knows no column's name, so they are taken in the file's order.")
    ordered = sorted(columns, key=lambda column: natural(column.key))
    if ordered == columns or not numbered:
        return columns
    notes.append("The columns were put in the order of their numbers.")
    return ordered


def _by_name(cast: Cast, known: Sequence[str]) -> list[Column]:
    """Columns that share a name keep their order among themselves."""
    places: defaultdict[str, list[Column]] = defaultdict(list)
    for column in cast.of(Role.INPUT):
        places[column.key].append(column)
    found, missing = [], []
    for name in known:
        if places[key(name)]:
            found.append(places[key(name)].pop(0))
        else:
            missing.append(name)
    extra = [column for columns in places.values() for column in columns]
    if missing:
        spare = [column.name for column in extra + cast.of(Role.UNUSED) if not column.is_text]
        fix = f"Rename {listed(spare)}, or add" if spare else "Add"
        if "\ufffd" in "".join([*missing, *spare]):
            fix = "Save both tables as UTF-8, or add"
        raise InputError(
            f"it lacks the column {listed(missing)}, which the network was trained with. "
            f"{fix} what is missing."
        )
    if found != sorted(found, key=lambda column: column.index):
        cast.notes.append("The columns were put in the network's order, by their names.")
    cast.give(extra, Role.UNUSED, "the network has no such input")
    cast.notes += unused((column.name for column in extra), "column")
    return found
