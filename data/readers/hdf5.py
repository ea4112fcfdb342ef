"""HDF5 files, with the layout of the Spiking Heidelberg Digits among them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from ...core import InputError
from ...core.errors import naming
from ...core.system.files import mark_input
from ..dataset import MAX_BYTES, Dataset
from ..reading import Reading
from .events import from_events, joined
from .named import Loaders, from_named
from .names import unused

_SHD = ("spikes/times", "spikes/units")


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    try:
        with h5py.File(mark_input(path), "r", locking=False) as file:
            yield file
    except (OSError, KeyError, RuntimeError, TypeError) as error:
        raise InputError(
            f"it is damaged, or needs an HDF5 filter that is missing ({error}). Copy it again, or "
            "save its arrays with np.savez."
        ) from None


def loaders_of(file: Any, read: Callable[[Any], NDArray[Any]]) -> Loaders:
    """Its arrays by their paths. Links are not followed, so no other file is ever opened."""
    found = {}

    def visit(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and not name.startswith("#"):  # Those are MATLAB's own.
            found[name] = partial(read, item)

    file.visititems(visit)
    return found


def read_array(item: Any) -> NDArray[Any]:
    with naming(f"the array {item.name[1:]!r}"):
        if item.external or item.is_virtual:
            raise InputError("its values lie in another file. Copy them into this one.")
        if item.shape is None:
            return np.zeros(())
        if item.size * item.dtype.itemsize > MAX_BYTES:
            raise InputError(f"it is over the limit of {MAX_BYTES:,} bytes. Split it.")
        if h5py.check_string_dtype(item.dtype):
            return np.asarray(item.asstr("utf-8", "replace")[()], str)
        return np.asarray(item[()])


def read_hdf5(path: Path, split: str, reading: Reading) -> Dataset:
    with opened(path) as file:
        loaders = loaders_of(file, read_array)
        if not set(_SHD) <= set(loaders):
            return from_named(str(path), loaders, split, reading)
        times, units = (loaders[name]() for name in _SHD)
        labels = loaders["labels"]() if "labels" in loaders else None
    if times.shape != units.shape or any(map(_differ, np.atleast_1d(times), np.atleast_1d(units))):
        raise InputError(f"its {' and '.join(_SHD)} differ in length. Give one of each a spike.")
    recordings = [joined({"t": t, "x": x}) for t, x in zip(times, units, strict=True)]
    del times, units
    dataset = from_events(str(path), recordings, labels, reading)
    return dataset.noting(unused((n for n in loaders if n not in (*_SHD, "labels")), "array"))


def _differ(times: Any, units: Any) -> bool:
    return np.ndim(times) != 1 or np.shape(times) != np.shape(units)
