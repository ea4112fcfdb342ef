"""Event arrays with the fields t, x and perhaps y and p, as Tonic gives them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...core import InputError, limits
from ...core.errors import naming
from ..dataset import Dataset
from ..reading import Kind, Reading
from .binning import Binning, Columns, Extent
from .labels import labelled
from .names import key, listed, unused
from .numbers import check_numbers

# Each field, by the names that cameras' libraries and people give it, as `names.key` spells them.
_FIELDS = {
    "t": {"t", "ts", "time", "times", "timestamp", "timestamps", "tus"},
    "x": {"x", "xs", "xpos"},
    "y": {"y", "ys", "ypos"},
    "p": {"p", "ps", "pol", "polarity", "polarities", "on", "ison"},
    "sample": {"sample", "recording"},
}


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
    """One recording; or one for each row, or for each number in a `sample` field."""
    field = event_fields(events.dtype.names or ()).get("sample")
    if field is None or not events.size:
        return list(events) if events.ndim == 2 else [events.ravel()]
    events = events.ravel()
    numbers = _whole(events, field)
    count = limits.whole_number("the number of samples", int(numbers.max()) + 1, 1, 1 << 24)
    order = np.argsort(numbers, kind="stable")
    return np.split(events[order], np.searchsorted(numbers[order], np.arange(1, count)))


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
            with naming(files[index] if files else f"recording {index}"):
                columns = _columns(events)
            yield columns

    binning = Binning(
        Extent.of(each()), reading, continuous=continuous, labelled=labels is not None
    )
    spikes, sources, starts = binning.run(each())
    if labels is not None and len(labels := np.atleast_1d(labels)) == len(recordings):
        labels = labels[sources]
    dataset = Dataset(
        name,
        spikes,
        notes=(*binning.notes, *_remarks(recordings)),
        reading=binning.reading,
        files=tuple(files[index] for index in sources) if files else None,
        kind=Kind.EVENTS,
        starts=starts,
    )
    return labelled(dataset, labels)


def _remarks(recordings: Sequence[NDArray[Any]]) -> list[str]:
    notes, spare = [], []
    for names in dict.fromkeys(events.dtype.names or () for events in recordings):
        fields = event_fields(names)
        spare += [name for name in names if name not in fields.values()]
        if "p" not in fields:
            notes = ["There is no field of polarities, such as p, so every event counts as on."]
    if empty := [index for index, events in enumerate(recordings) if not len(events)]:
        notes.append(f"Recordings without any event, counting from 0: {listed(empty)}.")
    return notes + unused(dict.fromkeys(spare), "field")


def _whole(events: NDArray[Any], field: str) -> NDArray[np.int64]:
    values = events[field]
    check_numbers(values)
    if values.min() < 0 or values.max() >= 1 << 31 or np.any(values % 1):
        raise InputError(f"its field {field} must hold whole numbers from 0. Correct the events.")
    return values.astype(np.int64)


def _columns(events: NDArray[Any]) -> Columns:
    names = events.dtype.names or ()
    field = event_fields(names)
    if not {"t", "x"} <= set(field) or any(events[name].ndim != 1 for name in field.values()):
        raise InputError(
            f"it has the fields {', '.join(names) or 'none'}. Events need t and x, and may have "
            "y and p, each with one number."
        )
    zeros = np.zeros(len(events), np.int64)
    if not len(events):
        return Columns(np.zeros(0), zeros, zeros, zeros > 0)
    check_numbers(events[field["t"]])
    if "p" in field and not np.isin(events[field["p"]], (-1, 0, 1)).all():
        raise InputError(
            f"its polarity {field['p']} must be 1 for on, and 0 or -1 for off. Correct the events."
        )
    return Columns(
        events[field["t"]].astype(np.float64),
        _whole(events, field["x"]),
        _whole(events, field["y"]) if "y" in field else zeros,
        events[field["p"]] > 0 if "p" in field else zeros == 0,
    )
