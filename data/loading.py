"""`load_dataset`: from a name or a path to the reader that understands it."""

import os
from pathlib import Path

from ..core import InputError, limits
from . import idx, mnist, nmnist, saccade
from .dataset import Dataset

NAMES = ("mnist", saccade.NAME)


def load_dataset(source: str | os.PathLike[str], split: str = "test") -> Dataset:
    """The "train" or "test" split of a named data set, a folder or a file.

    Where the source has no splits, this is all of it. A name wins over a folder of that name,
    which "./mnist" or a Path reaches.
    """
    limits.one_of("the split", split, ("train", "test"))
    if source == "mnist":
        return mnist.load(split)
    if source == saccade.NAME:
        return saccade.emulate_dataset(mnist.load(split))
    if not os.fspath(source):
        raise InputError(f"the data's name is empty. Give a path or one of: {', '.join(NAMES)}.")
    try:
        return _read(Path(os.path.expanduser(source)), split)  # noqa: PTH111 (Path's can raise)
    except OSError as error:
        raise InputError(
            f"{error.filename or source}: cannot read it ({error.strerror}). Check the path."
        ) from None


def _read(path: Path, split: str) -> Dataset:
    if path.is_dir():
        if idx.find_images(path):
            return idx.read_split(path, split)
    elif not path.is_file():
        cause = "this is not a regular file" if path.exists() else "no such file or folder"
        raise InputError(f"{path}: {cause}. Give a path or one of: {', '.join(NAMES)}.")
    elif path.suffix.lower() not in (*nmnist.SUFFIXES, ".zip"):
        return idx.read_images(path)
    recordings = nmnist.read_recordings(path, split)
    return nmnist.with_reversals(str(path), recordings.spikes, recordings.digits)
