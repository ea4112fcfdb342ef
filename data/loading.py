"""`load_dataset`: from a name or a path to the reader that understands it."""

import os
from pathlib import Path

from ..core import InputError, limits
from ..core.errors import naming
from . import arrays, folders, idx, mnist, nmnist, saccade, tables
from .dataset import Dataset
from .reading import Reading

NAMES = ("mnist", saccade.NAME)

_UNREAD = {
    (".xlsx", ".xls", ".ods"): "a spreadsheet. Save it as CSV",
    (".pt", ".pth", ".pkl", ".pickle"): "a pickle, which could run code. Save it with np.savez",
    (".heic", ".svg", ".pdf"): "a picture in a format that is not read. Save it as PNG",
}


def load_dataset(
    source: str | os.PathLike[str], split: str = "test", reading: Reading | None = None
) -> Dataset:
    """The "train" or "test" split of a named data set, a folder or a file.

    Where the source has no splits, this is all of it. A name wins over a folder of that name,
    which "./mnist" or a Path reaches. `Reading.for_network` fits the data to a network.
    """
    limits.one_of("the split", split, ("train", "test"))
    if source == "mnist":
        return mnist.load(split)
    if source == saccade.NAME:
        return saccade.emulate_dataset(mnist.load(split))
    if not os.fspath(source):
        raise InputError(f"the data's name is empty. Give a path or one of: {', '.join(NAMES)}.")
    try:
        path = Path(os.path.expanduser(source))  # noqa: PTH111 (Path's can raise)
        return _read(path, split, reading or Reading())
    except OSError as error:
        raise InputError(
            f"{error.filename or source}: cannot read it ({error.strerror}). Check the path."
        ) from None


def _read(path: Path, split: str, reading: Reading) -> Dataset:
    if not path.is_dir() and not path.is_file():
        cause = "this is not a regular file" if path.exists() else "no such file or folder"
        raise InputError(f"{path}: {cause}. Give a path or one of: {', '.join(NAMES)}.")
    if path.is_dir() and idx.find_images(path):
        return idx.read_split(path, split)
    if nmnist.has_recordings(path):
        recordings = nmnist.read_recordings(path, split)
        return nmnist.with_reversals(str(path), recordings.spikes, recordings.digits)
    if not path.is_dir() and _kind(path) == "idx":
        return idx.read_images(path)
    with naming(path):
        return (
            folders.read_folder(path, split, reading, _read_file)
            if path.is_dir()
            else _read_file(path, split, reading)
        )


def _kind(path: Path) -> str:
    """A file's suffix, unless its first bytes say better."""
    with path.open("rb") as file:
        start = file.read(8)
    marks = {b"\x93NUMPY": ".npy", b"\x89PNG": ".png", b"\xff\xd8\xff": ".jpg", b"\0\0\x08": "idx"}
    known = (".npy", ".npz", ".zip", *folders.PICTURES, *folders.TABLES, *sum(_UNREAD, ()))
    by_name = folders.suffix(path) if folders.suffix(path) in known else "idx"
    return next((kind for mark, kind in marks.items() if start.startswith(mark)), by_name)


def _read_file(path: Path, split: str, reading: Reading) -> Dataset:
    kind = _kind(path)
    if kind == ".npz":
        return arrays.read_npz(path, split, reading)
    if kind == ".npy":
        return arrays.read_beside(path, reading)
    if kind in folders.TABLES:
        return tables.read_table(path, reading)
    if kind in folders.PICTURES:
        from .pictures import read_pictures

        return read_pictures(path, [path], None, reading)
    other = "an archive that holds no data in a form that is read there. Unpack it"
    raise InputError(
        f"this is {next((w for kinds, w in _UNREAD.items() if kind in kinds), other)}."
    )
