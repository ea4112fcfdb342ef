"""A folder of data: splits, a folder for each class, or the files of one data set."""

from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...core import InputError
from ...core.errors import naming
from ..dataset import Dataset
from ..reading import Reading
from . import arrays, cameras, tables
from .csvfile import read_csv
from .events import from_events, is_events
from .labels import in_order, is_number
from .memory import from_samples
from .named import from_named
from .names import as_text, key, listed, natural, of_split, split_of, unused, words

PICTURES = (".png", ".jpg", ".jpeg", ".bmp", ".gif", ".tif", ".tiff", ".webp", ".pgm", ".ppm")
TABLES = (".csv", ".tsv", ".txt")
_WHOLE_SETS = (".csv", ".tsv", ".npz", ".xlsx", ".mat", ".h5", ".hdf5")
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
    below, around = _folders(folder), _entries(folder)
    if len(below) == 1 and not _is_split(below[0]) and any(map(_is_split, _folders(below[0]))):
        around = [*(path for path in around if path not in below), *_entries(below[0])]
        below = _folders(below[0])  # As an archive unpacks.
    splits = [path for path in below if _is_split(path)]
    # Beside "truck", a folder of pictures named "train" is a class.
    if not splits or not (len(splits) == len(below) or any(map(_folders, splits))):
        return _read_split(folder, split, reading, read_file)
    if len(chosen := of_split(splits, split)) > 1:
        raise InputError(
            f"it has several {split} folders ({listed(p.name for p in chosen)}). Name one."
        )
    # A class that one split lacks must not shift the numbers of the others.
    names: list[str] = []
    for path in sorted(splits, key=lambda path: split_of(path) != "train"):
        earlier = set(map(key, names))  # Cat in one split is cat in another.
        names += [name for each in _folders(path) if key(name := as_text(each.name)) not in earlier]
    classes = None if all(map(is_number, names)) else in_order(names)
    if classes and reading.classes is None and reading.outputs in (None, len(classes)):
        reading = reading.changed(classes=classes)
    with naming(chosen[0].name):
        dataset = _read_split(chosen[0], split, reading, read_file)
    inside = chosen[0].relative_to(folder).as_posix()
    if dataset.files is not None:
        dataset = dataset.changed(files=tuple(f"{inside}/{name}" for name in dataset.files))
    return dataset.noting(_skipped(folder, set(around) - set(splits)))


def _files_below(folder: Path, above: frozenset[Path] = frozenset()) -> list[Path]:
    """At any depth. A link back to a folder that is `above` leads nowhere new."""
    if (real := folder.resolve()) in above:
        return []
    found = []
    for path in _entries(folder):
        found += _files_below(path, above | {real}) if path.is_dir() else [path]
    return found


def _read_split(folder: Path, split: str, reading: Reading, read_file: ReadFile) -> Dataset:
    below = _folders(folder)
    files = [path for path in _entries(folder) if not path.is_dir()]
    sets = [path for path in files if suffix(path) in _WHOLE_SETS]
    npy = [path for path in files if suffix(path) == ".npy"]
    above = frozenset([folder.resolve()])
    classed = {path: each for each in below for path in _files_below(each, above)}
    # Beside a data file of the folder's own, one below it is more likely another such file.
    own = [] if sets or npy else [".npz", ".csv", ".tsv"]
    tests: list[Callable[[Path], bool]] = [
        lambda path: suffix(path) in PICTURES,
        lambda path: suffix(path) in (".npy", *own[:1]),
        cameras.is_recording,
        lambda path: suffix(path) in own[1:] and len(below) > 1,
    ]
    for is_sample in tests:
        if paths := list(filter(is_sample, classed)):
            labels = [as_text(classed[path].name) for path in paths]
            empty = set(below) - set(classed.values())
            skipped = _skipped(folder, {*files, *classed, *empty} - set(paths))
            return _read_samples(folder, paths, np.array(labels), reading).noting(skipped)
    for is_sample in () if sets else (tests[0], cameras.is_recording):
        if paths := list(filter(is_sample, files)):
            dataset = _read_samples(folder, paths, None, reading)
            return dataset.noting(_skipped(folder, {*files, *below} - set(paths)))
    if npy and not sets:
        loaders = {path.stem: partial(arrays.read_npy, path) for path in npy}
        dataset = from_named(str(folder), loaders, split, reading)
        return dataset.noting(_skipped(folder, {*files, *below} - set(npy)))
    if not sets:
        held = [path.name for path in [*files, *classed]]
        found = f", only {listed(held)}" if held else ""
        raise InputError(
            f"it holds no data that Spikeloom reads{found}. Give a table, IDX, NumPy, HDF5 or "
            "MATLAB files, recordings of events, or a folder of samples for each class."
        )
    candidates = [path for path in sets if not arrays.holds_labels(path)] or sets
    if len(chosen := of_split(candidates, split)) > 1:
        raise InputError(f"it has several data files ({listed(p.name for p in chosen)}). Name one.")
    with naming(chosen[0].name):
        dataset = read_file(chosen[0], split, reading)
    # Another split's files are no surprise, but unpaired labels of this one are.
    others = {*files, *below} - {path for path in sets if split_of(path) not in (split, None)}
    others -= {chosen[0], arrays.labels_beside(chosen[0])}
    return dataset.noting(_skipped(folder, others))


def _read_samples(folder: Path, paths: list[Path], labels: Any, reading: Reading) -> Dataset:
    if suffix(paths[0]) in PICTURES:
        from .pictures import read_pictures

        return read_pictures(folder, paths, labels, reading)
    if suffix(paths[0]) in cameras.CAMERAS:
        return cameras.read_recordings(folder, paths, labels, reading)
    samples, files = [], tuple(path.relative_to(folder).as_posix() for path in paths)
    spare: dict[str, None] = {}
    notes: dict[str, None] = {}
    for path, name in zip(paths, files, strict=True):
        with naming(name):
            if suffix(path) in TABLES:
                sample, reading = tables.sample_in(table := read_csv(path), reading)
                notes |= dict.fromkeys(table.notes)
            else:
                sample, reading, others = arrays.read_sample(path, reading)
                spare |= dict.fromkeys(others)
        samples.append(sample)
    if all(map(is_events, samples)):
        dataset = from_events(str(folder), samples, labels, reading, files=files)
    else:
        dataset = from_samples(str(folder), samples, labels, reading).changed(files=files)
    return dataset.noting([*notes, *unused(spare, "array")])


def _skipped(folder: Path, paths: Iterable[Path]) -> list[str]:
    return unused(path.relative_to(folder).as_posix() for path in sorted(paths))
