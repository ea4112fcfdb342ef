"""NumPy's .npy and .npz files. Nothing in them is ever unpickled."""

import math
import zipfile
import zlib
from collections.abc import Iterator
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
from .named import INPUTS, LABELS, Loaders, from_named, from_one, one_sample
from .names import listed, unused, words

_REMEDY = "Save or copy it again."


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
                "plain arrays, one for each sample if their lengths differ: "
                "np.savez(file, *samples, y=labels)."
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
    if path.name.startswith(".") or not LABELS & set(words(path)):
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
        and rest(other, LABELS) == rest(path, INPUTS)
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
    return from_one(str(path), path.stem, values, labels, reading).noting(notes)


def read_sample(path: Path, reading: Reading) -> tuple[NDArray[Any], Reading, list[str]]:
    """A file that holds one sample: its array, what its names settle, and the arrays not used."""
    if path.suffix.lower() != ".npz":
        return read_npy(path), reading, []
    with _opened(path) as (loaders, _):
        return one_sample(loaders, reading)
