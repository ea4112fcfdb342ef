"""Event arrays with the fields t, x and perhaps y and p, as Tonic gives them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....core import InputError
from ....core.errors import naming
from ....core.model.reading import Kind, Reading
from ....core.words import counted
from ...dataset import Dataset
from ...parts import Part, Role, span
from ..labels import labelled
from ..names import key, listed, unused
from ..numbers import check_numbers
from .binning import Binning
from .extent import Columns, Extent
from .windows import MOST_WINDOWS

# Each field, by the names that cameras' libraries and people give it, as `names.key` spells them.
_FIELDS = {
    "t": {"t", "ts", "time", "times", "timestamp", "timestamps", "tus"},
    "x": {"x", "xs", "xpos"},
    "y": {"y", "ys", "ypos"},
    "p": {"p", "ps", "pol", "polarity", "polarities", "on", "ison"},
    "sample": {"sample", "recording"},
}
_BY_NAME = "by its name"
_LATEST = 1e20  # Even in nanoseconds, no clock has counted this far.


def is_events(array: NDArray[Any]) -> bool:
    return array.dtype.names is not None


def event_fields(names: Iterable[str]) -> dict[str, str]:
    """Which of `names` is t, x, y, p or the sample."""
    found: dict[str, str] = {}
    for name in names:
        for role in (role for role, known in _FIELDS.items() if key(name.split("/")[-1]) in known):
            if found.setdefault(role, name) != name:
                raise InputError(
                    f"both {found[role]} and {name} could be its events' {role}. Remove one."
                )
    return found


def joined(columns: Mapping[str, NDArray[Any]]) -> NDArray[Any]:
    """Events, from an array for each of their fields."""
    if len({np.shape(column) for column in columns.values()}) > 1:
        raise InputError(
            f"the arrays {', '.join(columns)} differ in length. Give one value an event."
        )
    shape = next(iter(columns.values())).shape
    events = np.empty(shape, [(name, part.dtype) for name, part in columns.items()])
    for name, column in columns.items():
        events[name] = column
    return events


def split_recordings(events: NDArray[Any]) -> list[NDArray[Any]]:
    """One recording; or one for each row, or for each value of a `sample` field.

    Numbers go by their size, and names by where they first appear.
    """
    field = event_fields(events.dtype.names or ()).get("sample")
    if field is None or not events.size or events[field].shape != events.shape:
        return list(events) if events.ndim == 2 else [events.ravel()]
    events = events.ravel()
    marks = events[field].astype(str) if events[field].dtype == object else events[field]
    if marks.dtype.kind not in "SU":
        with naming(f"its field {field}"):
            check_numbers(marks)
    _, first, numbers = np.unique(marks, return_index=True, return_inverse=True)
    numbers = first[numbers] if marks.dtype.kind in "SU" else numbers
    if len(first) > MOST_WINDOWS:
        raise InputError(f"its field {field} tells of over {MOST_WINDOWS:,} recordings. Split it.")
    order = np.argsort(numbers, kind="stable")
    return np.split(events[order], np.flatnonzero(np.diff(numbers[order])) + 1)


def from_events(
    name: str,
    recordings: Sequence[NDArray[Any]],
    labels: Any,
    reading: Reading,
    *,
    files: Sequence[str] | None = None,
    continuous: bool = False,
) -> Dataset:
    """`continuous` recordings come as a camera made them, not cut into samples beforehand."""

    def each() -> Iterator[Columns]:
        for index, events in enumerate(recordings):
            with naming(_name(files, index)):
                columns = _columns(events)
            yield columns

    extent = Extent.of(each())
    labels, notes = _labels_by_number(recordings, labels)
    dataset = from_columns(
        name, extent, each(), labels, reading, files=files, continuous=continuous
    )
    parts = _parts(recordings, extent)
    if any("p" not in event_fields(names) for names in _layouts(recordings)):
        notes.append("There is no field of polarities, such as p, so every event counts as on.")
    notes += unused((part.name for part in parts if part.role is Role.UNUSED), "field")
    return dataset.changed(parts=parts).noting(notes)


def from_columns(
    name: str,
    extent: Extent,
    recordings: Iterable[Columns],
    labels: Any,
    reading: Reading,
    *,
    files: Sequence[str] | None,
    continuous: bool,
    prepared: bool = False,
) -> Dataset:
    """`extent` was measured on the same `recordings`. Each that is `prepared` is one sample."""
    if not extent.spans:
        raise InputError("it holds no recording. Give at least one.")
    binning = Binning(
        extent,
        reading,
        partial(_name, files),
        continuous=continuous,
        labelled=prepared or labels is not None,
    )
    spikes, sources, starts = binning.run(recordings)
    if labels is not None and len(labels := np.atleast_1d(labels)) == len(extent.spans):
        labels = labels[sources]
    notes = binning.notes
    if empty := [index for index, span in enumerate(extent.spans) if span is None]:
        notes.append(f"Recordings without any event, counting from 0: {listed(empty)}.")
    dataset = Dataset(
        name,
        spikes,
        notes=tuple(notes),
        reading=binning.reading,
        files=tuple(files[index] for index in sources.tolist()) if files else None,
        kind=Kind.EVENTS,
        starts=starts,
        sources=None if starts is None else sources,
        parts=extent.parts(),
        merged_events=binning.counting.merged,
    )
    return labelled(dataset, labels)


def _name(files: Sequence[str] | None, index: int) -> str:
    return files[index] if files else f"recording {index}"


def _layouts(recordings: Sequence[NDArray[Any]]) -> list[tuple[str, ...]]:
    return list(dict.fromkeys(events.dtype.names or () for events in recordings))


def _labels_by_number(recordings: Sequence[NDArray[Any]], labels: Any) -> tuple[Any, list[str]]:
    """Labels may be listed for every number from 0, also for those that no event has."""
    fields = {event_fields(names).get("sample") for names in _layouts(recordings)}
    if labels is None or len(fields) != 1 or None in fields or not all(map(len, recordings)):
        return labels, []
    (field,), labels = fields, np.atleast_1d(labels)
    numbers = np.array([events[field][0] for events in recordings])
    if numbers.dtype.kind not in "iuf" or numbers.min() < 0 or np.any(numbers % 1):
        return labels, []
    if not len(recordings) < len(labels) == numbers.max() + 1:
        return labels, []
    absent = listed(np.setdiff1d(np.arange(len(labels)), numbers))
    note = f"Not used: the labels of the recordings without any event, which are {absent}."
    return labels[numbers.astype(np.int64)], [note]


def _parts(recordings: Sequence[NDArray[Any]], extent: Extent) -> tuple[Part, ...]:
    measured, parts = {part.name: part for part in extent.parts()}, {}
    for names in _layouts(recordings):
        roles = {name: role for role, name in event_fields(names).items()}
        for name in (name for name in names if name not in parts):
            if name not in roles:
                parts[name] = Part(name, Role.UNUSED, _range(recordings, name))
            elif roles[name] == "sample":
                holds = f"{counted(len(recordings), 'recording')}: {_range(recordings, name)}"
                parts[name] = Part(name, Role.SAMPLE, holds, _BY_NAME)
            else:
                parts[name] = replace(measured[roles[name]], name=name, why=_BY_NAME)
    return tuple(parts.values())


def _range(recordings: Sequence[NDArray[Any]], name: str) -> str:
    held = [each[name] for each in recordings if len(each) and name in (each.dtype.names or ())]
    if any(values.dtype.kind not in "biuf" for values in held):
        return "names"
    ends = [(np.fmin.reduce(values, None), np.fmax.reduce(values, None)) for values in held]
    return span(np.array(ends, np.float64))


def _whole(events: NDArray[Any], field: str) -> NDArray[np.int32]:
    values = events[field]
    check_numbers(values)
    if values.min() < 0 or values.max() >= 1 << 31 or np.any(values % 1):
        raise InputError(f"its field {field} must hold whole numbers from 0. Correct the events.")
    return values.astype(np.int32)


def _columns(events: NDArray[Any]) -> Columns:
    names = events.dtype.names or ()
    field = event_fields(names)
    if not {"t", "x"} <= set(field) or any(events[name].ndim != 1 for name in field.values()):
        raise InputError(
            f"it has the fields {', '.join(names) or 'none'}. Events need t and x, and may have "
            "y and p, each with one number."
        )
    zeros = np.zeros(len(events), np.int32)
    if not len(events):
        return Columns(np.zeros(0), zeros, zeros, zeros > 0)
    check_numbers(events[field["t"]])
    t = events[field["t"]].astype(np.float64)
    if (latest := max(t.max(), -t.min())) > _LATEST:
        raise InputError(f"its time {field['t']} reaches {latest:g}. Correct the events.")
    if "p" in field and not np.isin(events[field["p"]], (-1, 0, 1)).all():
        raise InputError(
            f"its polarity {field['p']} must be 1 for on, and 0 or -1 for off. Correct the events."
        )
    return Columns(
        t,
        _whole(events, field["x"]),
        _whole(events, field["y"]) if "y" in field else zeros,
        events[field["p"]] > 0 if "p" in field else zeros == 0,
    )
