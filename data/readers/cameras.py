"""Event cameras' own files: AEDAT4, Prophesee's RAW and DAT, and Event Stream, through Faery."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...core import InputError
from ...core.errors import naming
from ...core.system.files import mark_input
from ...core.system.process import require_package
from ..dataset import MAX_BYTES, Dataset
from ..reading import Reading
from .events import from_events

CAMERAS = (".aedat4", ".aedat", ".raw", ".dat", ".es")
MARKS = {b"#!AER-DAT": ".aedat4", b"Event Stream": ".es"}

_EVENT = np.dtype([("t", "<u8"), ("x", "<u2"), ("y", "<u2"), ("p", "?")])
_UNSTATED = (2048, 2048)  # No Prophesee sensor is this large, so it shows a header without a size.
_HEADER_BYTES = 1 << 16
_REMEDY = "Copy it again, or export its events as a table of t, x, y and p."

# Events, and the sensor's height and width.
Recording = tuple[NDArray[Any], tuple[int, int] | None]


def is_recording(path: Path) -> bool:
    """Many other files are called .raw or .dat too."""
    if path.suffix.lower() not in CAMERAS:
        return False
    with path.open("rb") as file:
        return path.suffix.lower() not in (".raw", ".dat") or file.read(1) == b"%"


def read_recordings(root: Path, paths: Sequence[Path], labels: Any, reading: Reading) -> Dataset:
    """`paths` are `root` itself, or lie below it."""
    require_package("faery", "events")
    names = [path.name if path == root else path.relative_to(root).as_posix() for path in paths]
    recordings, sensors, notes = [], {}, list[str]()
    for path, name in zip(paths, names, strict=True):
        with naming("" if path == root else name):
            events, sensor = read_recording(path, notes)
        recordings.append(events)
        sensors[sensor] = name
    if len(stated := [sensor for sensor in sensors if sensor]) > 1:
        raise InputError(
            f"{sensors[stated[0]]} and {sensors[stated[1]]} are from sensors of different sizes. "
            "Give recordings of one camera."
        )
    reading = reading.changed(sensor=stated[0] if stated else None)
    dataset = from_events(str(root), recordings, labels, reading, files=names, continuous=True)
    total, on = sum(map(len, recordings)), sum(int(each["p"].sum()) for each in recordings)
    counted = f"It holds {total:,} events, of which {on:,} are on. Times are in microseconds."
    return dataset.changed(notes=(counted, *dataset.notes, *dict.fromkeys(notes)))


def read_recording(path: Path, notes: list[str]) -> Recording:
    """Every event of a file, with the fields t, x, y and p."""
    with mark_input(path).open("rb") as file:
        start = file.read(_HEADER_BYTES)
    with _decoding():
        if start.startswith(b"#!AER-DAT"):
            return _aedat(path, start, notes)
        if start.startswith(b"Event Stream"):
            return _event_stream(path, notes)
        if header := re.match(rb"(%[\t -~]*\r?\n)+", start):
            return _prophesee(path, header[0].partition(b"% end\n"), notes)
    raise InputError(f"it does not start as an event camera's file does. {_REMEDY}")


@contextmanager
def _decoding() -> Iterator[None]:
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:  # A panic in Faery's Rust code is no Exception.
        raise InputError(f"it is truncated or damaged ({error}). {_REMEDY}") from None


def _aedat(path: Path, start: bytes, notes: list[str]) -> Recording:
    import faery

    if not start.startswith(b"#!AER-DAT4"):
        raise InputError(
            "it is AEDAT of a version before 4, which is not read. Convert it to AEDAT4 with "
            "iniVation's DV, or export its events as a table of t, x, y and p."
        )
    with faery.aedat.Decoder(path) as decoder:
        tracks = decoder.tracks()
        if not (track := next((each for each in tracks if each.data_type == "events"), None)):
            raise InputError("it has no stream of events. Record them too.")
        if others := [each.data_type for each in tracks if each.id != track.id]:
            notes.append(f"Not used: its other streams, of {', '.join(others)}.")
        packets = (packet for source, packet in decoder if source.id == track.id)
        return _joined(packets, "on"), track.dimensions[::-1]


def _event_stream(path: Path, notes: list[str]) -> Recording:
    import faery

    with faery.es.Decoder(path, 0) as decoder:
        width, height = decoder.dimensions
        if decoder.event_type == "dvs":
            events = _joined(decoder, "on")
        elif decoder.event_type == "atis":
            notes.append("Not used: its exposure measurements.")
            events = _joined((packet[~packet["exposure"]] for packet in decoder), "polarity")
        else:
            raise InputError(f"its events are {decoder.event_type} ones. Give DVS or ATIS events.")
    events["y"] = height - 1 - events["y"]  # This format counts rows from the bottom.
    return events, (height, width)


def _prophesee(path: Path, header: tuple[bytes, ...], notes: list[str]) -> Recording:
    import faery

    text, size = header[0].lower(), path.stat().st_size - len(header[0] + header[1])
    if path.suffix.lower() == ".dat" or b"data file containing" in text:
        if (size - 2) % 8:  # The events' type and size come before the events.
            raise InputError(f"it is truncated inside an event. {_REMEDY}")
        with faery.dat.Decoder(path, _UNSTATED, "dat2") as decoder:
            if decoder.event_type not in ("cd", "2d"):
                raise InputError(f"it holds {decoder.event_type} events. Give the _cd.dat file.")
            events, sensor = _joined(decoder, "payload"), decoder.dimensions
    else:
        if b"evt" not in text:
            notes.append("Warning: its header names no encoding, so it is taken as EVT 3.0.")
        with faery.evt.Decoder(path, _UNSTATED, "evt3") as decoder:
            if size % (2 if decoder.version == "evt3" else 4):
                raise InputError(f"it is truncated inside an event. {_REMEDY}")
            packets = (packet["events"] for packet in decoder if "events" in packet)
            events, sensor = _joined(packets, "on"), decoder.dimensions
    return events, None if sensor == _UNSTATED else sensor[::-1]


def _joined(packets: Any, polarity: str) -> NDArray[Any]:
    content = bytearray()
    for packet in packets:
        events = np.empty(len(packet), _EVENT)
        for name in "txy":
            events[name] = packet[name]
        events["p"] = packet[polarity] != 0
        content += events.tobytes()
        if len(content) > MAX_BYTES:
            raise InputError(f"it has over {MAX_BYTES // _EVENT.itemsize:,} events. Split it.")
    return np.frombuffer(content, _EVENT)
