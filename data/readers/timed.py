"""Tables whose rows follow each other in time: each is an event, or a step of a series."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...core import InputError
from ..dataset import Dataset
from ..reading import Kind, Reading
from .cells import Table
from .events import event_fields, from_events, joined
from .memory import from_samples
from .names import key
from .numbers import is_whole

_TIMES = {"t", "time", "timestamp", "step"}
_SAMPLES = {"sample", "recording"}


def event_columns(
    table: Table, names: list[str], columns: list[int], reading: Reading
) -> dict[str, int]:
    """The column of each field, if this is a table of events."""
    told = reading.kind == Kind.EVENTS
    if reading.kind and not told:
        return {}
    if not names:
        if not (told or (reading.spikes and len(columns) == 4 != reading.inputs)):
            return {}
        if len(columns) != 4:
            raise InputError("it has no header, and is not four columns. Name them t, x, y and p.")
        fields = dict(zip("txyp", columns, strict=True))
    else:
        known = {names[n]: n for n in columns}
        try:
            fields = {role: known[name] for role, name in event_fields(known).items()}
        except InputError:
            if told:
                raise
            return {}
    if not told and not _hold_events(table, fields, len(columns), reading):
        return {}
    if not {"t", "x"} <= set(fields):
        raise InputError("its events need the columns t and x, and may have y and p. Name them so.")
    if not names:
        table.notes.append("It has no header, so its columns are taken as t, x, y and p.")
    return fields


def _hold_events(table: Table, fields: dict[str, int], columns: int, reading: Reading) -> bool:
    """An accelerometer's table has t, x and y too, but signed or fractional, and no polarity."""
    nothing_else = "y" in fields and columns == len(fields)
    if not {"t", "x"} <= set(fields) or not ("p" in fields or nothing_else or reading.spikes):
        return False
    places = np.nan_to_num(table.values[:, [fields[name] for name in "xy" if name in fields]])
    polarities = np.nan_to_num(table.values[:, fields["p"]]) if "p" in fields else 0
    plausible = places.min() >= 0 and is_whole(places) and np.isin(polarities, (-1, 0, 1)).all()
    return bool(plausible or ("p" in fields and reading.spikes and columns <= len(fields) + 1))


def events_in(table: Table, fields: dict[str, int]) -> NDArray[Any]:
    return joined({role: table.values[:, n] for role, n in fields.items() if role != "sample"})


def from_event_rows(
    name: str, table: Table, fields: dict[str, int], labels: Any, reading: Reading
) -> Dataset:
    events, groups = events_in(table, fields), _groups(table, fields.get("sample"))
    if labels is not None:
        if not all(_is_constant(labels[rows]) for rows in groups):
            raise InputError(
                "the label changes within a recording. Add a column called sample that tells the "
                "recordings apart."
            )
        labels = labels[[rows[0] for rows in groups]]
    recordings = [events[rows] for rows in groups]
    dataset = from_events(name, recordings, labels, reading, continuous="sample" not in fields)
    return dataset.changed(notes=(*table.notes, "Each row is an event.", *dataset.notes))


def timing_columns(names: list[str], columns: list[int]) -> dict[str, int]:
    """Of a series: the column of its times, and the one that tells its samples apart."""
    roles = {"time": _TIMES, "sample": _SAMPLES}
    keys = {n: key(names[n]) for n in columns} if names else {}
    return {role: n for role, known in roles.items() for n in keys if keys[n] in known}


def from_step_rows(
    name: str,
    table: Table,
    inputs: NDArray[Any],
    timing: dict[str, int],
    labels: Any,
    reading: Reading,
) -> Dataset:
    groups = _groups(table, timing.get("sample"))
    notes = [*table.notes, "Each row is a step."]
    if "time" in timing:
        for rows in groups:
            if (back := np.diff(table.values[rows, timing["time"]].astype(np.float64)) < 0).any():
                raise InputError(
                    f"time runs backward in {table.unit} {table.lines[rows[back.argmax() + 1]]}. "
                    "Sort the rows, or add a column called sample that tells the recordings apart."
                )
        notes[-1] = "Each row is a step, however far apart their times are."
    if labels is not None:
        labels = [labels[rows] for rows in groups]
        labels = (
            np.array([each[0] for each in labels]) if all(map(_is_constant, labels)) else labels
        )
    dataset = from_samples(name, [inputs[rows] for rows in groups], labels, reading)
    return dataset.changed(notes=(*notes, *dataset.notes))


def _groups(table: Table, column: int | None) -> list[NDArray[np.intp]]:
    """The rows of each sample, in the order in which the samples first appear."""
    if column is None:
        return [np.arange(table.count)]
    words = table.words.get(column, {})
    if blank := [row for row, word in words.items() if not word]:
        table.refuse(blank[0], column, "is empty", "its sample's name or number")
    names = table.values[:, column]
    if words:
        names = np.array([words.get(row) or str(value) for row, value in enumerate(names.tolist())])
    _, first, numbers = np.unique(names, return_index=True, return_inverse=True)
    order = np.argsort(first[numbers], kind="stable")
    return np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1)


def _is_constant(labels: NDArray[Any]) -> bool:
    return bool(np.all(labels == labels[0]))
