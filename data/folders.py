"""A folder of data: splits, a folder for each class, or the files of one data set."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from ..core import InputError
from ..core.errors import naming
from . import arrays
from .dataset import Dataset
from .memory import from_samples
from .names import natural, of_split, split_of, words
from .reading import Reading
from .values import in_order, is_number

PICTURES = (".png", ".jpg", ".jpeg", ".bmp", ".gif", ".tif", ".tiff", ".webp", ".pgm", ".ppm")
TABLES = (".csv", ".tsv", ".txt")
_WHOLE_SETS = (".csv", ".tsv", ".npz")
_LITTER = ("thumbs.db", "desktop.ini")

ReadFile = Callable[[Path, str, Reading], Dataset]


def suffix(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".gz")).suffix


def _entries(folder: Path) -> list[Path]:
    hidden = (".", "__MACOSX")
    found = (p for p in folder.iterdir() if not p.name.startswith(hidden))
    return sorted(
        (p for p in found if p.name.lower() not in _LITTER), key=lambda p: natural(p.name)
    )


def _folders(folder: Path) -> list[Path]:
    return [path for path in _entries(folder) if path.is_dir()]


def _is_split(folder: Path) -> bool:
    """A name such as train or test_set, but not a class such as "train station"."""
    return bool(split_of(folder)) and all(
        split_of(word) or word in ("set", "data", "images") for word in words(folder)
    )


def read_folder(folder: Path, split: str, reading: Reading, read_file: ReadFile) -> Dataset:
    below = _folders(folder)
    if len(below) == 1 and not _is_split(below[0]) and any(map(_is_split, _folders(below[0]))):
        below = _folders(below[0])  # As an archive unpacks.
    splits = [path for path in below if _is_split(path)]
    # Beside "truck", a folder of pictures named "train" is a class.
    if splits and (len(splits) == len(below) or any(map(_folders, splits))):
        chosen, *_ = of_split(splits, split)
        # A class that one split lacks must not shift the numbers of the others.
        names = [each.name for path in splits for each in _folders(path)]
        if reading.classes is None and not all(map(is_number, names)):
            reading = reading.changed(
                classes=in_order(names) if reading.outputs in (None, len(set(names))) else None
            )
        with naming(chosen.name):
            return _read_split(chosen, split, reading, read_file)
    return _read_split(folder, split, reading, read_file)


def _files_below(folder: Path, depth: int = 4) -> list[Path]:
    found = []
    for path in _entries(folder):
        found += (_files_below(path, depth - 1) if depth else []) if path.is_dir() else [path]
    return found


def _read_split(folder: Path, split: str, reading: Reading, read_file: ReadFile) -> Dataset:
    files = [path for path in _entries(folder) if not path.is_dir()]
    classed = [(path, each.name) for each in _folders(folder) for path in _files_below(each)]
    for kinds in (PICTURES, (".npy",)):
        if samples := [(path, name) for path, name in classed if suffix(path) in kinds]:
            paths, labels = zip(*samples, strict=True)
            dataset = _read_samples(folder, list(paths), list(labels), reading)
            loose = [path for path in files if suffix(path) in (*kinds, *_WHOLE_SETS)]
            return dataset.noting(_skipped(folder, [*loose, *{p for p, _ in classed} - set(paths)]))
    sets = [path for path in files if suffix(path) in _WHOLE_SETS]
    if pictures := [path for path in files if suffix(path) in PICTURES and not sets]:
        dataset = _read_samples(folder, pictures, None, reading)
        return dataset.noting(_skipped(folder, [*set(files) - set(pictures)]))
    if not sets and (
        npy := {p.stem: partial(arrays.read_npy, p) for p in files if suffix(p) == ".npy"}
    ):
        return arrays.from_named(str(folder), npy, split, reading)
    if not sets:
        raise InputError(
            "it holds no data that Spikeloom reads. Give IDX, CSV or NumPy files, a folder of "
            "pictures for each class, or N-MNIST recordings (.bin or .bs2, in folders or zips)."
        )
    if len(chosen := of_split(sets, split)) > 1:
        raise InputError(
            f"it has several data files ({', '.join(p.name for p in chosen)}). Name one."
        )
    with naming(chosen[0].name):
        return read_file(chosen[0], split, reading)


def _read_samples(folder: Path, paths: list[Path], labels: Any, reading: Reading) -> Dataset:
    if suffix(paths[0]) in PICTURES:
        from .pictures import read_pictures

        return read_pictures(folder, paths, labels, reading)
    samples = []
    for path in paths:
        with naming(path.relative_to(folder)):
            samples.append(arrays.read_npy(path))
    return from_samples(str(folder), samples, labels, reading)


def _skipped(folder: Path, paths: list[Path]) -> list[str]:
    shown = ", ".join(str(path.relative_to(folder)) for path in sorted(paths)[:3])
    return [f"Not used: {shown}{f' and {len(paths) - 3:,} more' * (len(paths) > 3)}."] * bool(paths)
