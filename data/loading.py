"""`load_dataset`: from a name or a path to the reader that understands it."""

import math
import os
from pathlib import Path

from ..core import InputError, limits
from ..core.errors import naming
from ..core.model.reading import SPLITS, Kind, Reading
from ..core.options import option
from . import mnist, nmnist, saccade
from .dataset import Dataset
from .readers import folders, formats
from .readers.names import words
from .readers.pixels import scaled
from .readers.recordings import cameras
from .readers.sound import read_sounds
from .readers.stored import arrays, idx
from .readers.tabular.tables import from_table
from .windows import windowed

NAMES = ("mnist", saccade.NAME)


def load_dataset(
    source: str | os.PathLike[str], split: str = "test", reading: Reading | None = None
) -> Dataset:
    """Read a data set from a file or a folder, or load a built-in one by its name.

    This reads tables (CSV, `.xlsx` and Parquet), arrays (NumPy, HDF5, MATLAB and IDX), pictures,
    WAV files and recordings of event cameras. A folder may hold a subfolder for each class. The
    reader works out the format, the kind of data and what each column or array is for. It lists
    those roles in the result's `parts`, and all that it assumed or left out in its `notes`.

    Args:
        source: A path, or one of two names. "mnist" is the handwritten digits, whose test split
            comes with Spikeloom and whose training split is downloaded once into the cache.
            "nmnist-emulated" is those digits as spikes from an emulated event camera. To read a
            folder that has one of these names, give "./mnist" or a `Path`.
        split: "train", "validation" or "test". A source that has no splits is read whole.
        reading: What is known about the data beforehand. Give `Reading.for_network(network)` to
            read it as that network expects. With None, everything is worked out from the data.

    Returns:
        The samples of the split, with their labels if the source has any.

    Raises:
        InputError: If `split` is unknown, the source is missing, unreadable, ambiguous or in an
            unsupported format, the data does not suit `reading`, or MNIST cannot be downloaded.
        MissingToolError: If the format needs an optional package that is not installed.

    Example:
        This loads MNIST's test images::

            from spikeloom.data import load_dataset

            test = load_dataset("mnist", "test")
            assert test.inputs.shape == (10_000, 784) and test.labels.shape == (10_000, 1)
    """
    limits.one_of("the split", split, SPLITS[::2] if source in NAMES else SPLITS)
    reading = reading or Reading()
    if source == "mnist":
        return _upright(_mnist(split, reading), reading)
    if source == saccade.NAME:
        return saccade.emulate_dataset(mnist.load(split))
    if not os.fspath(source):
        raise InputError(f"the data's name is empty. Give a path or one of: {', '.join(NAMES)}.")
    try:
        path = Path(os.path.expanduser(source))  # noqa: PTH111 (Path's can raise)
        dataset = _upright(_read(path, split, reading), reading)
        with naming(path):
            return windowed(dataset)
    except OSError as error:
        raise InputError(
            f"{error.filename or source}: cannot read it ({error.strerror}). Check the path."
        ) from None


def load_validation(source: str | os.PathLike[str], reading: Reading) -> Dataset | None:
    """The validation split that a source has of its own, if any.

    `reading` is that of its training split, which knows whether there is one.
    """
    if "validation" not in (reading.splits or ()):
        return None
    return load_dataset(source, "validation", reading)


def _mnist(split: str, reading: Reading) -> Dataset:
    """Of `reading`, only the size applies, and how pixels become values."""
    dataset, notes = mnist.load(split), list[str]()
    images = scaled(dataset.inputs.reshape(-1, 28, 28), reading, notes)
    kept = Reading(input_type=reading.input_type, ranges=reading.ranges, shape=images.shape[1:])
    kept = kept.changed(size=reading.size if notes else None)
    return dataset.changed(inputs=images.reshape(len(images), -1), reading=kept).noting(notes)


def _read(path: Path, split: str, reading: Reading) -> Dataset:
    if not path.is_dir() and not path.is_file():
        cause = "this is not a regular file" if path.exists() else "no such file or folder"
        raise InputError(f"{path}: {cause}. Give a path or one of: {', '.join(NAMES)}.")
    if path.is_dir() and idx.find_images(path):
        return idx.read_split(path, split, reading)
    if nmnist.has_recordings(path):
        return nmnist.read_dataset(path, split, reading)
    if not path.is_dir() and formats.format_of(path) == "idx":
        return idx.read_images(path, reading)
    with naming(path):
        return (
            folders.read_folder(path, split, reading, _read_file)
            if path.is_dir()
            else _read_file(path, split, reading)
        )


def _read_file(path: Path, split: str, reading: Reading) -> Dataset:
    kind = formats.format_of(path)
    if kind in formats.NUMPY:
        return arrays.read_numpy(path, split, reading)
    if kind in formats.TABLES:
        return from_table(str(path), *formats.read_table(path, split, reading))
    if kind in cameras.MARKS.values() or cameras.is_recording(path):
        return cameras.read_recordings(path, [path], None, reading)
    if kind in formats.HDF5:
        from .readers.stored.hdf5 import read_hdf5

        return read_hdf5(path, split, reading)
    if kind == ".mat":
        from .readers.stored.matlab import read_mat

        return read_mat(path, split, reading)
    if kind in formats.SOUND:
        return read_sounds(path, [path], None, split, reading)
    if kind in formats.PICTURES:
        from .readers.pictures import read_pictures

        return read_pictures(path, [path], None, reading)
    raise InputError(f"this is {formats.advice_on(path) or formats.UNKNOWN}.")


def _upright(dataset: Dataset, reading: Reading) -> Dataset:
    """Images row by row. EMNIST's own files, and the CSV files made of them, go by columns."""
    path = Path(dataset.name)
    is_emnist = "emnist" in words(path) and dataset.files is None and not path.is_dir()
    if dataset.kind is not Kind.PICTURES or not (is_emnist or reading.pixel_order == "columns"):
        return dataset
    if reading.pixel_order == "rows" or (reading.pixel_order is None and ".np" in path.suffix):
        hint = (
            "EMNIST is stored transposed, and was left as it is; "
            f"{option('pixel_order', 'columns')} turns it."
        )
        return dataset.noting([hint])
    pixels = dataset.inputs.shape[1]
    height, width = dataset.reading.size or (math.isqrt(pixels),) * 2
    if reading.pixel_order is None and height != width:
        raise InputError(
            f"{path}: EMNIST is stored transposed, which matters for a size that is not square. "
            f"Add {option('pixel_order', 'columns')}, or rows if it has been turned already."
        )
    if height * width != pixels:
        raise InputError(
            f"{path}: to turn its images, give their size as {option('size', ('HEIGHT', 'WIDTH'))}."
        )
    turned = dataset.inputs.reshape(-1, width, height).swapaxes(1, 2).reshape(-1, pixels)
    note = f"The images were transposed, as {option('pixel_order')} asks."
    if reading.pixel_order is None:
        note = (
            f"EMNIST is stored transposed, so it was turned; {option('pixel_order', 'rows')} "
            "leaves it."
        )
    return dataset.changed(inputs=turned).noting([note])
