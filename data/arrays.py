"""NumPy's .npy and .npz files. Nothing in them is ever unpickled."""

import math
import zipfile
import zlib
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from ..core import InputError
from ..core.errors import naming
from .dataset import MAX_BYTES, Dataset
from .events import from_events, is_events, split_recordings
from .names import natural, of_split, split_of, words
from .reading import Reading
from .values import from_array

Loaders = Mapping[str, Callable[[], NDArray[Any]]]

_REMEDY = "Save or copy it again."
_LABELS = {"y", "label", "labels", "target", "targets", "digits", "lbls"}
_SPIKES = {"spike", "spikes", "frames", "raster", "spk"}
_IMAGES = {"image", "images", "img", "imgs", "pixels"}
_INPUTS = {"x", "data", "input", "inputs", "features", "samples", "events", *_SPIKES, *_IMAGES}
_SENSOR = "sensor_size"  # Tonic's (width, height, polarities).


def read_npy(path: Path) -> NDArray[Any]:
    with path.open("rb") as file:
        return _parse(file, path.stat().st_size)


def _parse(file: IO[bytes], size: int) -> NDArray[Any]:
    """The header is checked first, so that a false one cannot claim memory."""
    npy = np.lib.format
    try:
        old = npy.read_magic(file) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
        if dtype.hasobject:
            raise InputError(
                "it holds pickled Python objects, which could run code and are never loaded. Save "
                "plain arrays; for recordings of different lengths, np.savez(file, *recordings)."
            )
        claimed = math.prod(shape) * dtype.itemsize
        if claimed > size:
            raise InputError(f"it is truncated: {size:,} of {claimed:,} bytes. {_REMEDY}")
        if claimed > MAX_BYTES:
            raise InputError(f"it is over the limit of {MAX_BYTES:,} bytes. Split it.")
        file.seek(0)
        return np.asarray(npy.read_array(file, allow_pickle=False))
    except InputError:
        raise
    except (ValueError, TypeError, EOFError, SyntaxError, TokenError) as error:
        raise InputError(f"it is damaged, or no NumPy array ({error}). {_REMEDY}") from None


def read_npz(path: Path, split: str, reading: Reading) -> Dataset:
    def member(archive: zipfile.ZipFile, info: zipfile.ZipInfo) -> NDArray[Any]:
        with archive.open(info) as file, naming(f"the array {info.filename[:-4]!r}"):
            return _parse(file, info.file_size)

    try:
        with zipfile.ZipFile(path) as archive:
            found = (info for info in archive.infolist() if info.filename.endswith(".npy"))
            loaders = {info.filename[:-4]: partial(member, archive, info) for info in found}
            return from_named(str(path), loaders, split, reading)
    except (zipfile.BadZipFile, EOFError, RuntimeError, zlib.error) as error:
        raise InputError(f"it is damaged, or no .npz file ({error}). {_REMEDY}") from None


def read_beside(path: Path, reading: Reading) -> Dataset:
    """One .npy file, with the labels whose name differs only in saying so: x_test and y_test."""

    def rest(file: Path, role: set[str]) -> list[str]:
        return [word for word in words(file) if word not in role]

    values, labels = read_npy(path), None
    for other in sorted(path.parent.glob("*.npy")):
        named_alike = rest(other, _LABELS) == rest(path, _INPUTS)
        if other.name != path.name and _LABELS & set(words(other)) and named_alike:
            with naming(other.name):
                labels = read_npy(other)
    return _dataset(str(path), path.stem, values, labels, reading)


def from_named(name: str, loaders: Loaders, split: str, reading: Reading) -> Dataset:
    """The samples and labels among named arrays."""
    if _SENSOR in loaders and reading.size is None:
        sensor = loaders[_SENSOR]().ravel().tolist()
        reading = reading.changed(size=sensor[1::-1])
    keys = sorted(set(loaders) - {_SENSOR}, key=natural)
    if not keys:
        raise InputError("it holds no arrays. Save the samples as x and their labels as y.")
    arrays = {key: loaders[key]() for key in of_split(keys, split)}
    arrays = {key: array for key, array in arrays.items() if array.ndim or _role(key, _LABELS)}
    if {"t", "x"} <= set(arrays):
        arrays["events"] = _joined(
            {k: arrays.pop(k) for k in ("t", "x", "y", "p", "sample") if k in arrays}
        )

    label_keys = [key for key in arrays if _role(key, _LABELS) and not is_events(arrays[key])]
    if not label_keys and len(arrays) > 1:
        unnamed = (key for key in arrays if key.startswith("arr_") and not is_events(arrays[key]))
        label_keys = [key for key in unnamed if arrays[key].ndim == 1]
    others = [key for key in arrays if key not in label_keys]
    labels = arrays[label_keys[0]] if len(label_keys) == 1 else None
    if len(label_keys) <= 1 and (recordings := [k for k in others if is_events(arrays[k])]):
        parts = [part for key in recordings for part in split_recordings(arrays[key])]
        return from_events(name, parts, labels, reading)
    input_keys = others if len(others) == 1 else [key for key in others if _role(key, _INPUTS)]
    if len(input_keys) != 1 or len(label_keys) > 1:
        held = ", ".join(f"{key} {list(array.shape)}" for key, array in list(arrays.items())[:12])
        raise InputError(
            f"its samples and labels cannot be told among {held or 'single numbers'}. "
            "Name them x and y, or x_test and y_test."
        )
    unused = [key for key in others if key != input_keys[0]]
    notes = [f"Not used: the arrays {', '.join(unused)}."] * bool(unused)
    return _dataset(name, input_keys[0], arrays[input_keys[0]], labels, reading, notes)


def _role(key: str, role: set[str]) -> bool:
    """Whether the last word that says anything about the array's role names this one."""
    telling = [word for word in words(key) if word in _LABELS | _INPUTS and not split_of(word)]
    return bool(telling) and (
        telling[0] in role if telling[0] in ("x", "y") else telling[-1] in role
    )


def _joined(columns: Mapping[str, NDArray[Any]]) -> NDArray[Any]:
    if len({column.shape for column in columns.values()}) > 1:
        raise InputError(
            f"the arrays {', '.join(columns)} differ in length. Give one value an event."
        )
    events = np.empty(columns["t"].shape, [(name, part.dtype) for name, part in columns.items()])
    for name, column in columns.items():
        events[name] = column
    return events


def _dataset(
    name: str,
    key: str,
    values: NDArray[Any],
    labels: NDArray[Any] | None,
    reading: Reading,
    notes: list[str] | None = None,
) -> Dataset:
    if is_events(values):
        return from_events(name, split_recordings(values), labels, reading)
    if _role(key, _SPIKES | _IMAGES):
        reading = reading.changed(spikes=_role(key, _SPIKES))
    return from_array(name, values, labels, reading, notes or ())
