"""NumPy's .npy and .npz files. Nothing in them is ever unpickled."""

import math
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from ...core import InputError
from ...core.errors import naming
from ...core.system.files import mark_input
from ..dataset import MAX_BYTES, Dataset
from ..reading import Reading
from .events import event_fields, from_events, is_events, split_recordings
from .names import key as plain
from .names import listed, natural, of_split, split_of, unmarked, unused, words
from .values import from_array

Loaders = Mapping[str, Callable[[], NDArray[Any]]]

_REMEDY = "Save or copy it again."
_LABELS = {"y", "label", "labels", "target", "targets", "digits", "lbls"}
_SPIKES = {"spike", "spikes", "frames", "raster", "spk"}
_IMAGES = {"image", "images", "img", "imgs", "pixels"}
_INPUTS = {"x", "data", "input", "inputs", "features", "samples", "events", *_SPIKES, *_IMAGES}
_SENSOR = "sensorsize"  # Tonic's (width, height, polarities).


def read_npy(path: Path) -> NDArray[Any]:
    with mark_input(path).open("rb") as file:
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
                "plain arrays: spikes padded to one length, or an array of events for each "
                "recording, with np.savez(file, *recordings)."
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


@contextmanager
def _opened(path: Path) -> Iterator[tuple[Loaders, list[str]]]:
    """The arrays of a .npz file by name, and the note on any other members."""

    def member(archive: zipfile.ZipFile, info: zipfile.ZipInfo) -> NDArray[Any]:
        with archive.open(info) as file, naming(f"the array {info.filename[:-4]!r}"):
            return _parse(file, info.file_size)

    try:
        with zipfile.ZipFile(mark_input(path)) as archive:
            found = [info for info in archive.infolist() if info.filename.endswith(".npy")]
            loaders = {info.filename[:-4]: partial(member, archive, info) for info in found}
            yield loaders, unused(n for n in archive.namelist() if not n.endswith((".npy", "/")))
    except (zipfile.BadZipFile, EOFError, RuntimeError, zlib.error) as error:
        raise InputError(f"it is damaged, or no .npz file ({error}). {_REMEDY}") from None


def read_npz(path: Path, split: str, reading: Reading) -> Dataset:
    with _opened(path) as (loaders, notes):
        if len(loaders) == 1 and labels_beside(path):
            return read_beside(path, reading).noting(notes)
        return from_named(str(path), loaders, split, reading).noting(notes)


def _only_array(path: Path) -> NDArray[Any]:
    if path.suffix.lower() != ".npz":
        return read_npy(path)
    with _opened(path) as (loaders, _):
        return next(iter(loaders.values()))()


def holds_labels(path: Path) -> bool:
    """Whether a NumPy file is named for labels and has just one array."""
    if path.name.startswith(".") or not _LABELS & set(words(path)):
        return False
    if path.suffix.lower() != ".npz":
        return path.suffix.lower() == ".npy"
    with naming(path.name), _opened(path) as (loaders, _):
        return len(loaders) == 1


def labels_beside(path: Path) -> Path | None:
    """The file whose name differs only in saying labels: y_test.npy for x_test.npy."""

    def rest(file: Path, role: set[str]) -> list[str]:
        return sorted(word for word in words(file) if word not in role)

    found = [
        other
        for other in sorted(path.parent.iterdir())
        if other.name != path.name
        and rest(other, _LABELS) == rest(path, _INPUTS)
        and holds_labels(other)
    ]
    if len(found) > 1:
        raise InputError(f"any of {listed(p.name for p in found)} could be its labels. Keep one.")
    return found[0] if found else None


def read_beside(path: Path, reading: Reading) -> Dataset:
    """A file of one array, with the labels that lie beside it, if any do."""
    values, labels, notes = _only_array(path), None, []
    if other := labels_beside(path):
        with naming(other.name):
            labels = _only_array(other)
        notes.append(f"The labels are from {other.name}.")
    return _dataset(str(path), path.stem, values, labels, reading).noting(notes)


def read_sample(path: Path, reading: Reading) -> tuple[NDArray[Any], Reading, list[str]]:
    """A file that holds one sample: its array, what its names settle, and the arrays not used."""
    if path.suffix.lower() != ".npz":
        return read_npy(path), reading, []
    with _opened(path) as (loaders, _):
        loaders, reading = _sensor(loaders, reading)
        arrays = _with_events({name: load() for name, load in loaders.items()})
    found = [name for name, array in arrays.items() if is_events(array)]
    found = found or [name for name in arrays if len(arrays) == 1 or _role(name, _INPUTS)]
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
    spare = [key for key, array in arrays.items() if not array.ndim and not _role(key, _LABELS)]
    arrays = _with_events({key: array for key, array in arrays.items() if key not in spare})
    spare += unmarked(list(loaders), keys)

    label_keys = [key for key in arrays if _role(key, _LABELS) and not is_events(arrays[key])]
    if not label_keys and len(arrays) > 1:
        unnamed = (key for key in arrays if key.startswith("arr_") and not is_events(arrays[key]))
        label_keys = [key for key in unnamed if arrays[key].ndim == 1]
    others = [key for key in arrays if key not in label_keys]
    labels = arrays[label_keys[0]] if len(label_keys) == 1 else None
    if len(label_keys) <= 1 and (used := [key for key in others if is_events(arrays[key])]):
        parts = [part for key in used for part in split_recordings(arrays[key])]
        dataset = from_events(name, parts, labels, reading)
        if len(used) > 1 and used != [key for key in loaders if key in used]:
            order = f"Recordings are taken in the order of their names: {listed(used)}."
            dataset = dataset.noting([order])
    else:
        used = others if len(others) == 1 else [key for key in others if _role(key, _INPUTS)]
        if len(used) != 1 or len(label_keys) > 1:
            held = listed((f"{key} {list(array.shape)}" for key, array in arrays.items()), 12)
            raise InputError(
                f"its samples and labels cannot be told among {held or 'single numbers'}. "
                "Name them x and y, or x_test and y_test."
            )
        dataset = _dataset(name, used[0], arrays[used[0]], labels, reading)
    return dataset.noting(unused([*(key for key in others if key not in used), *spare], "array"))


def _sensor(loaders: Loaders, reading: Reading) -> tuple[Loaders, Reading]:
    """The loaders without the sensor's size, and `reading` with it."""
    rest = {name: load for name, load in loaders.items() if plain(name) != _SENSOR}
    for name in (name for name in loaders if name not in rest):
        reading = reading.changed(size=reading.size or loaders[name]().ravel().tolist()[1::-1])
    return rest, reading


def _with_events(arrays: dict[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    """`arrays`, with the separate fields of events, if there are any, joined into one."""
    fields = event_fields(name for name, array in arrays.items() if array.ndim)
    if not {"t", "x"} <= set(fields):
        return arrays
    # A "time" beside samples that are called x is their axis, and no field.
    if fields["t"] != "t" and arrays[fields["t"]].shape != arrays[fields["x"]].shape:
        return arrays
    events = _joined({name: arrays[name] for name in fields.values()})
    rest = {name: array for name, array in arrays.items() if name not in fields.values()}
    return rest | {"events" if "events" not in rest else fields["t"]: events}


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
    shape = next(iter(columns.values())).shape
    events = np.empty(shape, [(name, part.dtype) for name, part in columns.items()])
    for name, column in columns.items():
        events[name] = column
    return events


def _named(key: str, reading: Reading) -> Reading:
    """`reading`, with whether the array's name calls it spikes or images."""
    return reading.changed(spikes=_role(key, _SPIKES)) if _role(key, _SPIKES | _IMAGES) else reading


def _dataset(
    name: str, key: str, values: NDArray[Any], labels: NDArray[Any] | None, reading: Reading
) -> Dataset:
    if is_events(values):
        return from_events(name, split_recordings(values), labels, reading)
    return from_array(name, values, labels, _named(key, reading))
