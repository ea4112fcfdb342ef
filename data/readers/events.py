"""Event arrays with the fields t, x and perhaps y and p, as Tonic gives them, binned into steps."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...core import InputError, limits
from ...core.errors import naming
from .. import nmnist
from ..dataset import Dataset
from ..reading import Reading
from .names import key, listed, unused
from .values import check_numbers, labelled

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
        for role in (role for role, known in _FIELDS.items() if key(name) in known):
            if found.setdefault(role, name) != name:
                raise InputError(
                    f"both {found[role]} and {name} could be its events' {role}. Remove one."
                )
    return found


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
    name: str, recordings: Sequence[NDArray[Any]], labels: Any, reading: Reading
) -> Dataset:
    columns = []
    for index, events in enumerate(recordings):
        with naming(f"recording {index}"):
            columns.append(_columns(events))
    reading = _settle(columns, reading)
    assert reading.size and reading.steps
    (height, width), steps = reading.size, reading.steps
    planes = 2 if reading.polarity == "both" else 1
    spikes = np.zeros((len(columns), steps, planes, height, width), np.bool_)
    outside = off = 0
    for index, (t, x, y, on) in enumerate(columns):
        if not len(t):
            continue
        if x.max() >= width or y.max() >= height:
            raise InputError(
                f"recording {index} has events up to x = {x.max()} and y = {y.max()}, outside the "
                f"sensor's {height} rows of {width}. Give its size as --size HEIGHTxWIDTH."
            )
        if reading.window:
            used, step = (t >= 0) & (t < reading.window), t * steps // reading.window
            if not used.any():
                raise InputError(
                    f"recording {index} starts at t = {t.min():g}, after the window of "
                    f"{reading.window:g}. Start its times at 0, or give --window 0 for all of it."
                )
            if t.max() * steps < reading.window and np.any(t % 1):
                raise InputError(
                    f"recording {index} ends at t = {t.max():g}, inside the first step of a window "
                    f"of {reading.window:g}. Give --window in the unit of its times."
                )
        else:
            used = np.ones(len(t), np.bool_)
            step = np.minimum((t - t.min()) * steps // (np.ptp(t) or 1), steps - 1)
        outside += int((~used).sum())
        if reading.polarity == "on":
            off += int((used & ~on).sum())
            used &= on
        spikes[index, step[used].astype(int), on[used] * (planes - 1), y[used], x[used]] = True
    span = f"times 0 to {reading.window:g}" if reading.window else "each whole recording"
    which = {"on": "On-events", "both": "Off-events, then on-events,", "merged": "All events"}
    grid = f"{steps} steps of {height} × {width}"
    notes = [f"{which[reading.polarity or '']} of {span} were binned into {grid}."]
    total = sum(map(len, recordings))
    for count, why in ((outside, "outside the window"), (off, "off-events")):
        notes += [f"Not used: {count:,} of {total:,} events, being {why}."] * bool(count)
    notes += _remarks(recordings)
    return labelled(name, spikes.reshape(len(spikes), steps, -1), labels, reading, notes)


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


def _columns(events: NDArray[Any]) -> tuple[Any, ...]:
    """t, x, y and whether each is an on-event."""
    names = events.dtype.names or ()
    field = event_fields(names)
    if not {"t", "x"} <= set(field) or any(events[name].ndim != 1 for name in field.values()):
        raise InputError(
            f"it has the fields {', '.join(names) or 'none'}. Events need t and x, and may have "
            "y and p, each with one number."
        )
    zeros = np.zeros(len(events), np.int64)
    if not len(events):
        return zeros, zeros, zeros, zeros > 0
    check_numbers(events[field["t"]])
    if "p" in field and not np.isin(events[field["p"]], (-1, 0, 1)).all():
        raise InputError(
            f"its polarity {field['p']} must be 1 for on, and 0 or -1 for off. Correct the events."
        )
    return (
        events[field["t"]].astype(np.float64),
        _whole(events, field["x"]),
        _whole(events, field["y"]) if "y" in field else zeros,
        events[field["p"]] > 0 if "p" in field else zeros == 0,
    )


def _settle(columns: list[tuple[Any, ...]], reading: Reading) -> Reading:
    """Fill in the size, polarity, window and steps."""
    width, height = (1 + max(int(c[axis].max(initial=0)) for c in columns) for axis in (1, 2))
    both_occur = any(on.any() for *_, on in columns) and not all(on.all() for *_, on in columns)
    size, polarity, inputs = reading.size, reading.polarity, reading.inputs
    if size is None and inputs:
        planes = [2] if polarity == "both" else [1] if polarity else [1, 2]
        sides = [
            math.isqrt(inputs // n) for n in planes if n * math.isqrt(inputs // n) ** 2 == inputs
        ]
        if height > 1 and not sides:
            raise InputError("the sensor's size cannot be told. Give it as --size HEIGHTxWIDTH.")
        size = (1, inputs // planes[0]) if height == 1 else (sides[0], sides[0])
    size = size or (height, width)
    like_nmnist = size == (nmnist.SIDE, nmnist.SIDE)
    if polarity is None:
        twice = inputs == 2 * math.prod(size) if inputs else both_occur and not like_nmnist
        polarity = "both" if twice else "on" if like_nmnist else "merged"
    window = reading.window
    if window is None:
        window = nmnist.SACCADE_MICROSECONDS if like_nmnist and polarity == "on" else 0
    steps = reading.steps or nmnist.STEPS
    return reading.changed(size=size, polarity=polarity, window=window, steps=steps)
