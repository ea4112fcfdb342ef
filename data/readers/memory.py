"""Data that is already in Python: arrays, tensors and PyTorch data sets. It imports no PyTorch."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...core import InputError
from ...core.errors import naming
from ..dataset import Dataset
from ..reading import Reading
from .events import from_events, is_events, split_recordings
from .values import from_array


def as_dataset(
    data: Any, labels: Any = None, *, reading: Reading | None = None, name: str = "the data"
) -> Dataset:
    """A `Dataset` from samples and their labels, or from whatever yields (sample, label) pairs.

    Samples are images, spike tensors or event arrays, as they may be in a .npz file. A PyTorch
    data set, a DataLoader's or a Tonic one is read whole, once.
    """
    if isinstance(data, Dataset) and labels is None:
        return data
    reading = reading or Reading()
    with naming(name):
        if labels is None and _is_pair_of_arrays(data):
            data, labels = data
        labels = None if labels is None else _array(labels)
        if hasattr(data, "shape"):
            values = _array(data)
            if is_events(values):
                return from_events(name, split_recordings(values), labels, reading)
            return from_array(name, values, labels, reading)
        if sensor := getattr(data, "sensor_size", None):
            reading = reading.changed(size=reading.size or tuple(sensor[1::-1]))
        items = list(_items(data))
        if labels is None and items and all(map(_is_labelled, items)):
            items, labels = [item[0] for item in items], _array([_array(i[1]) for i in items])
        items = [item[0] if isinstance(item, tuple) and len(item) == 1 else item for item in items]
        notes = _loader_notes(data)
        if pictures := [item for item in items if hasattr(item, "getbands")]:
            from .pictures import settle_white

            reading, depth_notes = settle_white(pictures, reading)
            notes += depth_notes
            notes += ["Colour was made grey."] * any(len(p.getbands()) > 2 for p in pictures)
        samples = [_array(item, reading.white) for item in items]
        return from_samples(name, samples, labels, reading).noting(notes)


def _loader_notes(data: Any) -> list[str]:
    if hasattr(data, "batch_size") and hasattr(data, "dataset"):
        return ["A DataLoader's data set is read whole and in order, without its sampler."]
    return []


def from_samples(
    name: str, samples: Sequence[NDArray[Any]], labels: Any, reading: Reading
) -> Dataset:
    if not samples:
        raise InputError("it has no samples. Give at least one.")
    if all(map(is_events, samples)):
        return from_events(name, samples, labels, reading)
    for index, sample in enumerate(samples):
        if sample.shape != samples[0].shape or is_events(sample):
            raise InputError(
                f"sample {index} is {sample.dtype}{list(sample.shape)} but sample 0 is "
                f"{samples[0].dtype}{list(samples[0].shape)}. Give samples of one kind and shape."
            )
    return from_array(name, np.stack(samples), labels, reading)


def _is_pair_of_arrays(data: Any) -> bool:
    return isinstance(data, tuple) and len(data) == 2 and np.ndim(data[0]) > np.ndim(data[1]) > 0


def _is_labelled(item: Any) -> bool:
    """A pair, unlike a list of two pixels, starts with something that has a size."""
    return (
        isinstance(item, tuple | list)
        and len(item) == 2
        and (
            hasattr(item[0], "size")
            and not np.isscalar(item[0])
            and np.ndim(_array(item[1])) <= 1
            and np.shape(_array(item[0])) != np.shape(_array(item[1]))
        )
    )


def _items(data: Any) -> Iterable[Any]:
    if hasattr(data, "batch_size") and hasattr(data, "dataset"):
        data = data.dataset
    if isinstance(data, str | bytes) or hasattr(data, "__fspath__"):
        raise InputError(f"{data!r} is a path. Read it with load_dataset.")
    if hasattr(data, "__iter__"):
        return iter(data)
    if hasattr(data, "__len__") and hasattr(data, "__getitem__"):
        return (data[index] for index in range(len(data)))
    raise InputError(f"a {type(data).__name__} holds no samples. Give an array or a data set.")


def _array(value: Any, white: float | None = None) -> NDArray[Any]:
    if hasattr(value, "detach"):
        value = value.detach().cpu()
        value = (value.float() if value.is_floating_point() else value).numpy()
    elif hasattr(value, "getbands"):
        from .pictures import grey_levels

        return grey_levels(value, white)
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError("its rows differ in length. Give a rectangular array.") from None
    return array.astype(str) if array.dtype == object and isinstance(array.flat[0], str) else array
