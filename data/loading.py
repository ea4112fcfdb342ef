"""`load_dataset`: from a name or a path to the reader that understands it."""

import math
import os
from dataclasses import replace
from pathlib import Path

from ..core import InputError, limits
from ..core.errors import naming
from . import mnist, nmnist, saccade
from .dataset import Dataset
from .readers import arrays, folders, idx, tables
from .readers.names import words
from .reading import Reading

NAMES = ("mnist", saccade.NAME)

_UNREAD = {
    (".xlsx", ".xls", ".ods"): "a spreadsheet. Save it as CSV",
    (
        ".parquet",
        ".feather",
        ".arrow",
        ".json",
        ".arff",
    ): "not read. Save the table as CSV",
    (".pt", ".pth", ".pkl", ".pickle"): "a pickle, which could run code. Save it with np.savez",
    (".heic", ".svg", ".pdf"): "a picture in a format that is not read. Save it as PNG",
    (".h5", ".hdf5", ".mat"): "an HDF5 or MATLAB file, which is not read. Save it with np.savez",
    (".zip", ".tar", ".tgz", ".7z", ".rar"): "an archive whose data is not read there. Unpack it",
}
_UNKNOWN = (
    "in a format that Spikeloom does not know. It reads IDX, CSV (.csv, .tsv or .txt), NumPy "
    "(.npy or .npz), pictures and N-MNIST recordings"
)


def load_dataset(
    source: str | os.PathLike[str], split: str = "test", reading: Reading | None = None
) -> Dataset:
    """The "train" or "test" split of a named data set, a folder or a file.

    Where the source has no splits, this is all of it. A name wins over a folder of that name,
    which "./mnist" or a Path reaches. `Reading.for_network` fits the data to a network.
    """
    limits.one_of("the split", split, ("train", "test"))
    reading = reading or Reading()
    if source == "mnist":
        return _upright(mnist.load(split), reading)
    if source == saccade.NAME:
        return saccade.emulate_dataset(mnist.load(split))
    if not os.fspath(source):
        raise InputError(f"the data's name is empty. Give a path or one of: {', '.join(NAMES)}.")
    try:
        path = Path(os.path.expanduser(source))  # noqa: PTH111 (Path's can raise)
        return _upright(_read(path, split, reading), reading)
    except OSError as error:
        raise InputError(
            f"{error.filename or source}: cannot read it ({error.strerror}). Check the path."
        ) from None


def _read(path: Path, split: str, reading: Reading) -> Dataset:
    if not path.is_dir() and not path.is_file():
        cause = "this is not a regular file" if path.exists() else "no such file or folder"
        raise InputError(f"{path}: {cause}. Give a path or one of: {', '.join(NAMES)}.")
    if path.is_dir() and idx.find_images(path):
        return idx.read_split(path, split, reading)
    if nmnist.has_recordings(path):
        return nmnist.read_dataset(path, split, reading)
    if not path.is_dir() and _kind(path) == "idx":
        return idx.read_images(path, reading)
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
    marks[b"\x89HDF"] = ".h5"
    if by_content := next((kind for mark, kind in marks.items() if start.startswith(mark)), None):
        return by_content
    known = (".npy", ".npz", *folders.PICTURES, *folders.TABLES, *sum(_UNREAD, ()))
    return "idx" if folders.suffix(path) not in known and idx.is_idx(path) else folders.suffix(path)


def _read_file(path: Path, split: str, reading: Reading) -> Dataset:
    kind = _kind(path)
    if kind == ".npz":
        return arrays.read_npz(path, split, reading)
    if kind == ".npy":
        return arrays.read_beside(path, reading)
    if kind in folders.TABLES:
        return tables.read_table(path, reading)
    if kind in folders.PICTURES:
        from .readers.pictures import read_pictures

        return read_pictures(path, [path], None, reading)
    raise InputError(
        f"this is {next((w for kinds, w in _UNREAD.items() if kind in kinds), _UNKNOWN)}."
    )


def _upright(dataset: Dataset, reading: Reading) -> Dataset:
    """Images row by row. EMNIST's own files, and the CSV files made of them, go by columns."""
    path = Path(dataset.name)
    is_emnist = "emnist" in words(path) and dataset.files is None and not path.is_dir()
    if dataset.is_spikes or not (is_emnist or reading.pixel_order == "columns"):
        return dataset
    if reading.pixel_order == "rows" or (reading.pixel_order is None and ".np" in path.suffix):
        hint = "EMNIST is stored transposed, and was left as it is; --pixel-order columns turns it."
        return dataset.noting([hint])
    pixels = dataset.inputs.shape[1]
    height, width = dataset.reading.size or (math.isqrt(pixels),) * 2
    if height * width != pixels:
        raise InputError(f"{path}: to turn its images, give their size as --size HEIGHTxWIDTH.")
    turned = dataset.inputs.reshape(-1, width, height).swapaxes(1, 2).reshape(-1, pixels)
    note = "The images were transposed, as --pixel-order asks."
    if reading.pixel_order is None:
        note = "EMNIST is stored transposed, so it was turned; --pixel-order rows leaves it."
    return replace(dataset, inputs=turned).noting([note])
