"""MATLAB's .mat files. From version 7.3 on they are HDF5; SciPy reads the earlier ones."""

import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from ...core import InputError
from ...core.system.files import mark_input
from ..dataset import MAX_BYTES, Dataset
from ..reading import Reading
from . import hdf5
from .named import from_named

_REMEDY = "Copy it again, or save it in MATLAB with `save -v7`."


def read_mat(path: Path, split: str, reading: Reading) -> Dataset:
    if h5py.is_hdf5(path):
        with hdf5.opened(path) as file:
            return from_named(str(path), hdf5.loaders_of(file, _from_hdf5), split, reading)
    arrays = {key: array for name, value in _load(path) for key, array in _variables(name, value)}
    loaders = {key: array.view for key, array in arrays.items()}
    return from_named(str(path), loaders, split, reading)


def _load(path: Path) -> list[tuple[str, Any]]:
    import scipy.io

    try:
        with mark_input(path).open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            for name, shape, _ in scipy.io.whosmat(file):
                if np.prod(shape, dtype=object) > MAX_BYTES:
                    raise InputError(f"{name} has over {MAX_BYTES:,} values. Split it.")
            found = scipy.io.loadmat(file)
    except InputError:
        raise
    except (
        scipy.io.matlab.MatReadError,
        *(OSError, ValueError, TypeError, IndexError, NotImplementedError, zlib.error),
    ) as error:
        raise InputError(f"it is damaged, or no MATLAB file ({error}). {_REMEDY}") from None
    return [(name, value) for name, value in found.items() if not name.startswith("__")]


def _variables(name: str, value: Any) -> Iterator[tuple[str, NDArray[Any]]]:
    """A structure's fields are arrays of their own."""
    if type(value).__name__ == "MatlabOpaque":
        raise InputError(
            "it holds a table, string or categorical, which only MATLAB can open. Save plain "
            "arrays and cells, or use `writetable` for a CSV file."
        )
    value = value.toarray() if hasattr(value, "toarray") else np.asarray(value)
    for field in value.dtype.names or ():
        inner = value[field]
        yield from _variables(f"{name}/{field}", inner.flat[0] if inner.size == 1 else inner)
    if not value.dtype.names:
        yield name, _plain(value)


def _plain(value: Any) -> NDArray[Any]:
    """MATLAB has no fewer than two axes, and keeps names as well as samples in cells."""
    array = np.asarray(value)
    if array.dtype == object:
        cells = [_plain(cell) for cell in array.ravel(order="F")]
        if all(cell.size == 1 for cell in cells):
            return np.array([cell.item() for cell in cells])
        array = np.empty(len(cells), object)
        for index, cell in enumerate(cells):
            array[index] = cell
    return array.squeeze() if array.ndim == 2 and 1 in array.shape else array


def _from_hdf5(item: Any, depth: int = 0) -> NDArray[Any]:
    """Its axes are stored in reverse, its text as numbers, and its cells as references."""
    array = hdf5.read_array(item).T
    if item.attrs.get("MATLAB_class") == b"char":
        return np.array(["".join(map(chr, row)) for row in np.atleast_2d(array).tolist()])
    if h5py.check_ref_dtype(item.dtype):
        for place in np.ndindex(array.shape):
            cell = item.file[array[place]]
            if depth or not isinstance(cell, h5py.Dataset):
                raise InputError(f"the cells of {item.name[1:]} hold more than arrays. {_REMEDY}")
            array[place] = _from_hdf5(cell, depth + 1)
    return _plain(array)
