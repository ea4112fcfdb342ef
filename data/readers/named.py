"""Finding the samples and labels among named arrays, whichever kind of file held them."""

import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...core import InputError
from ..dataset import Dataset
from ..reading import Kind, Reading
from .events import event_fields, from_events, is_events, joined, split_recordings
from .kinds import may_be_measurements
from .memory import from_samples
from .names import key as plain
from .names import listed, natural, of_split, split_of, unmarked, unused, words
from .values import from_array

# An array of objects is a list of samples, as MATLAB's cells and HDF5's rows of any length are.
Arrays = dict[str, NDArray[Any]]
Loaders = Mapping[str, Callable[[], NDArray[Any]]]

LABELS = {"y", "label", "labels", "target", "targets", "digits", "lbls"}
_SPIKES = {"spike", "spikes", "frames", "raster", "spk"}
_IMAGES = {"image", "images", "img", "imgs", "pixels"}
_SERIES = {"series", "signal", "signals"}
INPUTS = {"x", "data", "input", "inputs", "features", "samples", "events"}
INPUTS |= _SPIKES | _IMAGES | _SERIES
_LENGTHS = {"length", "lengths", "lens"}
_SENSOR = "sensorsize"  # Tonic's (width, height, polarities).


def one_sample(loaders: Loaders, reading: Reading) -> tuple[NDArray[Any], Reading, list[str]]:
    """Of a file that holds one: its array, what its names settle, and the arrays not used."""
    loaders, reading = _sensor(loaders, reading)
    arrays = _with_events({name: load() for name, load in loaders.items()})
    found = [name for name, array in arrays.items() if is_events(array)]
    found = found or [name for name in arrays if len(arrays) == 1 or _role(name, INPUTS)]
    if len(found) != 1:
        raise InputError(f"its sample cannot be told among {listed(arrays)}. Name it x.")
    return arrays.pop(found[0]), _named(found[0], reading), list(arrays)


def from_named(name: str, loaders: Loaders, split: str, reading: Reading) -> Dataset:
    """The samples and labels among named arrays."""
    loaders, reading = _sensor(loaders, reading)
    if not loaders:
        raise InputError("it holds no arrays. Save the samples as x and their labels as y.")
    keys = of_split(sorted(loaders, key=natural), split)
    arrays = {key: loaders[key]() for key in keys}
    spare = [key for key, array in arrays.items() if not array.ndim and not _role(key, LABELS)]
    arrays = _with_events({key: array for key, array in arrays.items() if key not in spare})
    spare += unmarked(list(loaders), keys)
    ends = [key for key in arrays if _LENGTHS & set(words(key)) and len(arrays) > 1]

    label_keys = [key for key in arrays if _role(key, LABELS) and not is_events(arrays[key])]
    if not label_keys and len(arrays) > 1:
        unnamed = (key for key in arrays if key.startswith("arr_") and not is_events(arrays[key]))
        label_keys = [key for key in unnamed if arrays[key].ndim == 1]
    others = [key for key in arrays if key not in label_keys]
    labels: Any = arrays[label_keys[0]] if len(label_keys) == 1 else None
    if len(label_keys) <= 1 and (used := [key for key in others if is_events(arrays[key])]):
        parts = [part for key in used for part in split_recordings(arrays[key])]
        dataset = from_events(name, parts, labels, reading)
    elif used := _numbered_samples(arrays, others, label_keys, reading):
        labels = [arrays[key] for key in label_keys] if len(label_keys) > 1 else labels
        dataset = from_samples(
            name, [arrays[key] for key in used], labels, _named(used[0], reading)
        )
    else:
        used = [key for key in others if key not in ends]
        used = used if len(used) == 1 else [key for key in used if _role(key, INPUTS)]
        if len(used) != 1 or len(label_keys) > 1:
            held = listed((f"{key} {list(array.shape)}" for key, array in arrays.items()), 12)
            raise InputError(
                f"its samples and labels cannot be told among {held or 'single numbers'}. "
                "Name them x and y, or x_test and y_test."
            )
        ends = [key for key in ends if arrays[key].shape == arrays[used[0]].shape[:1]][:1]
        lengths = arrays[ends[0]] if ends else None
        dataset = from_one(name, used[0], arrays[used[0]], labels, reading, lengths)
        others = [key for key in others if key not in ends]
    if len(used) > 1 and used != [key for key in loaders if key in used]:
        order = f"Recordings are taken in the order of their names: {listed(used)}."
        dataset = dataset.noting([order])
    return dataset.noting(unused([*(key for key in others if key not in used), *spare], "array"))


def _numbered_samples(
    arrays: Arrays, keys: list[str], label_keys: list[str], reading: Reading
) -> list[str]:
    """Those of `keys` that are a sample each, as np.savez(file, *samples, y=labels) names them."""
    numbered = [key for key in keys if re.search(r"[0-9]$", key)]
    if len(numbered) < 2 or len({key.rstrip("0123456789") for key in numbered}) > 1:
        return []
    if not label_keys:  # They could as well be whole data sets, unless a network takes their steps.
        stepped = reading.spikes or reading.kind in (Kind.SERIES, Kind.SPIKES)
        return numbered if stepped and arrays[numbered[0]].ndim == 2 else []
    count = len(label_keys) if len(label_keys) > 1 else len(np.atleast_1d(arrays[label_keys[0]]))
    return numbered if count == len(numbered) else []


def from_one(
    name: str,
    key: str,
    values: NDArray[Any],
    labels: Any,
    reading: Reading,
    lengths: NDArray[Any] | None = None,
) -> Dataset:
    """From the array called `key`, which holds all the samples."""
    if is_events(values):
        return from_events(name, split_recordings(values), labels, reading)
    if labels is not None and labels.dtype == object:
        labels = list(labels)
    if values.dtype == object or isinstance(labels, list):
        return from_samples(name, list(values), labels, _named(key, reading))
    return from_array(name, values, labels, _named(key, reading), lengths=lengths)


def _sensor(loaders: Loaders, reading: Reading) -> tuple[Loaders, Reading]:
    """The loaders without the sensor's size, and `reading` with it."""
    rest = {name: load for name, load in loaders.items() if plain(name.split("/")[-1]) != _SENSOR}
    for name in (name for name in loaders if name not in rest):
        reading = reading.changed(sensor=loaders[name]().ravel().tolist()[1::-1])
    return rest, reading


def _with_events(arrays: dict[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    """`arrays`, with the separate fields of events, if there are any, joined into one."""
    fields = event_fields(name for name, array in arrays.items() if array.ndim)
    if not {"t", "x"} <= set(fields):
        return arrays
    # A "time" beside samples that are called x is their axis, and no field.
    t, x = arrays[fields["t"]], arrays[fields["x"]]
    if t.ndim != x.ndim or (fields["t"] != "t" and t.shape != x.shape) or x.dtype == object:
        return arrays
    events = joined({name: arrays[name] for name in fields.values()})
    rest = {name: array for name, array in arrays.items() if name not in fields.values()}
    return rest | {"events" if "events" not in rest else fields["t"]: events}


def _role(key: str, role: set[str]) -> bool:
    """Whether the last word that says anything about the array's role names this one."""
    telling = [word for word in words(key) if word in LABELS | INPUTS and not split_of(word)]
    return bool(telling) and (
        telling[0] in role if telling[0] in ("x", "y") else telling[-1] in role
    )


def _named(key: str, reading: Reading) -> Reading:
    """`reading`, with what the array's name says that it holds."""
    if _role(key, _SPIKES):
        return reading.changed(spikes=True)
    if _role(key, _IMAGES):
        return reading.changed(spikes=False, kind=reading.kind or Kind.PICTURES)
    if _role(key, _SERIES) and may_be_measurements(reading):
        return reading.changed(kind=reading.kind or Kind.SERIES)
    return reading
