"""N-MNIST recordings (Orchard et al., 2015), binned as in the paper or as any other events."""

import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePath, PurePosixPath
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from ..core import InputError
from ..core.system.files import mark_input
from .dataset import Dataset
from .readers.binning import NMNIST, Binning, Columns, Extent
from .readers.names import unused
from .reading import Kind, Reading
from .sparse import SparseSpikes

SIDE, STEPS, SACCADE_MICROSECONDS = NMNIST
SUFFIXES = (".bin", ".bs2")
MAX_RECORDING_BYTES = 1 << 24

_OVERFLOW_ROW = 240  # A record with this y is no event: it adds 2**13 µs to all later times.
# Three saccades take about 300 ms and no recording ends far from that. The format has no length
# field, so an early end is the only sign of a file cut between two events.
_WHOLE_MICROSECONDS = (280_000, 1_000_000)
_DIGITS = tuple("0123456789")
_REMEDY = "Download or unpack the data set again."


@dataclass(frozen=True)
class Recordings:
    """`spikes` is bool[recordings, 16, 1156]; `numbers` are MNIST indices plus 1, or 0."""

    spikes: NDArray[np.bool_]
    digits: NDArray[np.int64] | None
    numbers: NDArray[np.int64]
    files: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class RecordingFile:
    path: PurePath  # Through the zip, if it is in one.
    size: int
    read: Callable[[], bytes]
    split: str | None

    @property
    def number(self) -> int:
        stem = self.path.stem
        return int(stem) if stem.isdecimal() and len(stem) < 10 else 0


def decode(content: bytes) -> Columns:
    """A recording's events, with their times in microseconds."""
    if not content or len(content) % 5:
        raise InputError(
            f"its {len(content):,} bytes are not a run of 5-byte events, so it is truncated or "
            "not an N-MNIST recording"
        )
    x, y, high, middle, low = np.frombuffer(content, np.uint8).reshape(-1, 5).T.astype(np.int64)
    is_event = y != _OVERFLOW_ROW
    time = ((high & 127) << 16 | middle << 8 | low) + (np.cumsum(~is_event) << 13)
    if np.any(is_event & ((x >= SIDE) | (y >= SIDE))):
        raise InputError(f"it has events outside {SIDE} × {SIDE} pixels, so it is not N-MNIST")
    end = time[is_event].max(initial=0)
    if not _WHOLE_MICROSECONDS[0] <= end <= _WHOLE_MICROSECONDS[1]:
        raise InputError(
            f"it ends at {end / 1000:,.0f} ms, not at about 300 ms, so it is truncated or not an "
            "N-MNIST recording"
        )
    return Columns(
        time[is_event].astype(np.float64), x[is_event], y[is_event], high[is_event] >= 128
    )


def bin_events(content: bytes) -> NDArray[np.bool_]:
    """The on-events of a recording's first saccade, as bool[16 steps, 34 rows × 34 columns]."""
    time, x, y, on = decode(content)
    used = on & (time < SACCADE_MICROSECONDS)
    spikes = np.zeros((STEPS, SIDE * SIDE), np.bool_)
    steps = time[used].astype(np.int64) * STEPS // SACCADE_MICROSECONDS
    spikes[steps, y[used] * SIDE + x[used]] = True
    return spikes


def with_reversals(
    name: str, spikes: Iterable[NDArray[np.bool_]], digits: NDArray[np.integer] | None
) -> Dataset:
    """Each sample followed by itself played backwards; labels are (digit, 0 down or 1 up)."""
    both = SparseSpikes.of(_both_ways(spikes), STEPS, SIDE * SIDE)
    labels = None
    if digits is not None:
        labels = np.stack([digits.repeat(2), np.arange(len(both)) % 2], axis=1)
    return Dataset(name, both, labels, kind=Kind.EVENTS)


def _both_ways(spikes: Iterable[NDArray[np.bool_]]) -> Iterator[NDArray[np.intp]]:
    for sample in spikes:
        yield (places := np.flatnonzero(sample))
        yield places + (STEPS - 1 - 2 * (places // SIDE**2)) * SIDE**2


def has_reversals(dataset: Dataset) -> bool:
    """Whether `dataset` is laid out as `with_reversals` does it."""
    if not dataset.is_spikes or len(dataset) < 2:
        return False
    first, second = dataset.held[:2]
    return np.array_equal(first, second[::-1])


def each_file(source: Path) -> Generator[RecordingFile, None, None]:
    """The recordings of a file, zip or folder. Read each before asking for the next."""
    with ExitStack() as stack:
        yield from _files(source, stack)


def has_recordings(source: Path) -> bool:
    with closing(each_file(source)) as files:
        return any(files)


def read_recordings(source: Path, split: str | None = None) -> Recordings:
    """The recordings of a file, zip or folder, in the order of their numbers.

    `split` picks those under Train or Test, where `source` has those; None takes them all.
    """
    with ExitStack() as stack:
        files, notes = _choose(source, list(_files(source, stack)), split)
        spikes = np.empty((len(files), STEPS, SIDE * SIDE), np.bool_)
        for index, file in enumerate(files):
            spikes[index] = _read(file)
    numbers, names = np.array([file.number for file in files]), [_name(source, f) for f in files]
    return Recordings(spikes, _digits(files), numbers, tuple(names), tuple(notes))


def _digits(files: list[RecordingFile]) -> NDArray[np.int64] | None:
    strays = [file for file in files if file.path.parent.name not in _DIGITS]
    if 0 < len(strays) < len(files):
        raise InputError(
            f"{strays[0].path}: unlike the other recordings, it is not in a folder named 0 to 9. "
            "Move it to its digit's folder, or away."
        )
    return None if strays else np.array([int(file.path.parent.name) for file in files])


def read_dataset(source: Path, split: str, reading: Reading) -> Dataset:
    """The recordings of `source`, as `reading` asks.

    Unless it asks for something else, they are binned as the paper does, with their reversals.
    """
    if not _is_the_papers(reading):
        return _read_as_events(source, split, reading)
    with ExitStack() as stack:
        files, notes = _choose(source, list(_files(source, stack)), split)
        dataset = with_reversals(str(source), map(_read, files), _digits(files))
    note = (
        f"On-events of each recording's first {SACCADE_MICROSECONDS // 1000} ms were binned into "
        f"{STEPS} steps. Recordings go by their numbers, and each is followed by its reversal."
    )
    names = [_name(source, file) for file in files]
    return dataset.changed(notes=(note, *notes), files=tuple(n for n in names for _ in range(2)))


def _is_the_papers(reading: Reading) -> bool:
    fixed = {"size": (SIDE, SIDE), "window": SACCADE_MICROSECONDS, "polarity": "on"}
    fixed |= {"sensor": (SIDE, SIDE), "crop": (SIDE, SIDE), "windows": "first"}
    if any(getattr(reading, name) not in (None, value) for name, value in fixed.items()):
        return False
    # With no window, fewer steps mean the first of the paper's.
    steps = reading.steps or STEPS
    suits = steps == STEPS or (steps < STEPS and reading.window is None)
    return suits and reading.inputs != 2 * SIDE**2


def _read_as_events(source: Path, split: str, reading: Reading) -> Dataset:
    with ExitStack() as stack:
        files, notes = _choose(source, list(_files(source, stack)), split)
        digits, reading = _digits(files), reading.changed(sensor=reading.sensor or (SIDE, SIDE))
        extent = Extent.of(_read(file, decode) for file in files)
        binning = Binning(extent, reading, continuous=False, labelled=True)
        spikes, sources, starts = binning.run(_read(file, decode) for file in files)
    return Dataset(
        str(source),
        spikes,
        None if digits is None else digits[sources, None],
        notes=(*binning.notes, "Recordings go by their numbers.", *notes),
        reading=binning.reading,
        files=tuple(_name(source, files[index]) for index in sources),
        kind=Kind.EVENTS,
        starts=starts,
    )


def _name(source: Path, file: RecordingFile) -> str:
    inside = file.path.relative_to(source.absolute())
    return inside.as_posix() if inside.parts else source.name


def _read(file: RecordingFile, parse: Callable[[bytes], Any] = bin_events) -> Any:
    try:
        if file.size > MAX_RECORDING_BYTES:
            raise InputError(f"at {file.size:,} bytes it is too large to be an N-MNIST recording")
        return parse(file.read())
    except InputError as error:
        raise InputError(f"{file.path}: {error}. {_REMEDY}") from None
    except (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{file.path}: cannot read it ({error}). {_REMEDY}") from None


def _choose(
    source: Path, files: list[RecordingFile], split: str | None
) -> tuple[list[RecordingFile], list[str]]:
    """The recordings to read, in order, and notes on those that are left out."""
    notes = []
    if not files:
        raise InputError(
            f"{source}: it holds no N-MNIST recordings. Give .bin or .bs2 files, or zips of them."
        )
    splits = {file.split for file in files}
    if split and splits != {None}:
        # A zip of one split, named by itself, stands for that split's folder.
        if split not in splits and (len(splits) > 1 or source.is_dir()):
            raise InputError(
                f"{source}: it has no {split.title()} folder or zip. Add one, or name the folder "
                "or zip of the recordings to use."
            )
        if split in splits:
            notes += unused(_name(source, file) for file in files if file.split is None)
            files = [file for file in files if file.split == split]
        else:
            notes.append(f"It has no {split} split, so its {files[0].split} split is used.")
    # A zip often stays beside the folder it was unpacked to.
    unique = {
        (f.number, f.split or "", f.path.parts[-2:] if f.split else f.path.parts): f for f in files
    }
    if repeats := len(files) - len(unique):
        notes.append(f"Not used: {repeats:,} recordings with the split, digit and name of another.")
    return [unique[key] for key in sorted(unique)], notes


def _split_of(inside: PurePath) -> str | None:
    names = (part.lower().removesuffix(".zip") for part in reversed(inside.parts))
    return next((name for name in names if name in ("train", "test")), None)


def _is_hidden(inside: PurePath) -> bool:
    return any(part.startswith((".", "__MACOSX")) for part in inside.parts)


def _files(source: Path, stack: ExitStack) -> Iterator[RecordingFile]:
    for path in _walk(source, set()) if source.is_dir() else [source]:
        inside = path.relative_to(source)
        if path.suffix.lower() in SUFFIXES:
            read = partial(_read_bytes, path)
            yield RecordingFile(path.absolute(), path.stat().st_size, read, _split_of(inside))
        elif path.suffix.lower() == ".zip":
            yield from _members(mark_input(path), path.absolute(), inside, stack, nested=False)


def _read_bytes(path: Path) -> bytes:
    return mark_input(path).read_bytes()


def _walk(folder: Path, seen: set[Path]) -> Iterator[Path]:
    """Unlike Path.rglob, this follows links to folders and reports a folder it cannot read."""
    if (real := folder.resolve()) in seen:
        return
    seen.add(real)
    for path in sorted(folder.iterdir()):
        if _is_hidden(PurePath(path.name)):
            continue
        if path.is_dir():
            yield from _walk(path, seen)
        elif path.is_file() or path.is_symlink():
            yield path


def _members(
    file: Path | IO[bytes], path: PurePath, inside: PurePath, stack: ExitStack, *, nested: bool
) -> Iterator[RecordingFile]:
    try:
        archive = stack.enter_context(zipfile.ZipFile(file))
        for member in archive.infolist():
            name = PurePosixPath(member.filename.replace("\\", "/").lstrip("/"))
            if member.is_dir() or _is_hidden(name):
                continue
            if name.suffix.lower() in SUFFIXES:
                read = partial(archive.read, member)
                yield RecordingFile(path / name, member.file_size, read, _split_of(inside / name))
            elif name.suffix.lower() == ".zip" and not nested:
                # "Download all" gives a zip of Train.zip and Test.zip. A zip needs random access.
                unpacked = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
                with archive.open(member) as packed:
                    shutil.copyfileobj(packed, unpacked)
                yield from _members(unpacked, path / name, inside / name, stack, nested=True)
    except (zipfile.BadZipFile, EOFError, RuntimeError, zlib.error) as error:
        raise InputError(f"{path}: the zip is truncated or damaged ({error}). {_REMEDY}") from None
