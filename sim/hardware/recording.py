"""The files between an RTL simulator and `simulate`: stimulus in, recorded channels out.

They are little-endian and read a batch at a time, so memory does not grow with the data set.

| file | holds |
|---|---|
| spikes.bin | each step's input bits, padded to 8 bytes |
| gaps.bin, waits.bin | int64: the source's gap before each step, the sink's wait for each result |
| a channel's name + .bin | per event, an int64 cycle and the payload, padded to 8 bytes |
| latency.bin | int64 per sample, from a second pass in which each sample runs alone |
| counters.bin | int64 per layer: SRAM reads, busy cycles, blocked cycles |
"""

import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...core import Shape, ToolError, write_atomically
from ...core.memorymap import MemoryMap, update_places
from ...rtl.interfaces import prediction_bits
from ...rtl.verilog import weight_files
from ..job import Job
from ..records import Activity, Batch, Timeline
from .probes import channels


def recorded(job: Job, simulator: Callable[[Path], object]) -> Iterator[Batch]:
    """Give `simulator` a folder with the stimulus, then report what it recorded there."""
    with tempfile.TemporaryDirectory(prefix="spikeloom-") as name:
        folder = Path(name)
        write_stimulus(job, folder)
        simulator(folder)
        yield from read_batches(job, folder)


def write_stimulus(job: Job, folder: Path) -> None:
    with (
        (folder / "spikes.bin").open("wb") as spikes,
        (folder / "gaps.bin").open("wb") as gaps,
        (folder / "waits.bin").open("wb") as waits,
    ):
        for samples in job.batches():
            spikes.write(job.bits(samples).tobytes())
            delays = job.delays(samples).astype("<i8")
            gaps.write(delays[:, :-1].tobytes())
            waits.write(delays[:, -1].tobytes())


def write_weights(job: Job, folder: Path) -> None:
    """The `$readmemh` files, for a simulator that runs in `folder`."""
    for name, text in weight_files(MemoryMap(job.shape).image(job.network)).items():
        write_atomically(folder / name, text)


def patience(job: Job) -> int:
    """More cycles than working hardware can go without taking a step or giving a result."""
    shape = job.shape
    through = sum(layer.longest_step for layer in shape.layers) + shape.outputs
    return 4 * (len(shape.layers) + 1) * (through + job.stalls.source + job.stalls.sink)


class _Channels:
    def __init__(self, job: Job, folder: Path) -> None:
        self._folder = folder
        self._types: dict[str, np.dtype[Any]] = {
            channel.name: np.dtype([("cycle", "<i8"), ("payload", "u1", (channel.payload_bytes,))])
            for channel in channels(job.shape)
        }
        self._types["latency"] = np.dtype("<i8")
        self._samples = job.samples

    def read(self, name: str, samples: slice, *per_sample: int) -> NDArray[Any]:
        path, kind = self._folder / f"{name}.bin", self._types[name]
        each = int(np.prod(per_sample))
        events = path.stat().st_size // kind.itemsize
        if events != self._samples * each:
            raise ToolError(f"the RTL gave {events} {name} events, not {self._samples * each}")
        count = (samples.stop - samples.start) * each
        records = np.fromfile(path, kind, count, offset=samples.start * each * kind.itemsize)
        return records.reshape(-1, *per_sample)


def _fields(records: NDArray[Any], count: int, bits: int, *, signed: bool) -> NDArray[np.int64]:
    """Each record's payload as `count` fields of `bits` bits."""
    planes = np.unpackbits(records["payload"], axis=-1, count=count * bits, bitorder="little")
    places = 1 << np.arange(bits, dtype=np.int64)
    if signed:
        places[-1] *= -1
    return planes.reshape(*records.shape, count, bits) @ places


def read_batches(job: Job, folder: Path) -> Iterator[Batch]:
    shape, steps, log = job.shape, job.steps, _Channels(job, folder)
    layers = range(len(shape.layers))
    for samples in job.batches():
        fetched = [log.read(f"fetched{i}", samples, steps) for i in range(len(layers) + 1)]
        spikes = [
            np.unpackbits(records["payload"], axis=-1, count=layer.neurons, bitorder="little") != 0
            for records, layer in zip(fetched[1:], shape.layers, strict=True)
        ]
        potentials = []
        for i, layer in enumerate(shape.layers if job.every_layer else ()):
            records = log.read(f"potentials{i}", samples, steps, layer.slots)
            u = _fields(records, layer.slot_neurons, layer.widths.potential, signed=True)
            potentials.append(u.reshape(len(u), steps, -1)[..., update_places(layer)])
        timeline = Timeline(
            np.stack([records["cycle"] for records in fetched], axis=2),
            np.stack([log.read(f"done{i}", samples, steps)["cycle"] for i in layers], axis=2),
            log.read("result", samples)["cycle"],
            log.read("latency", samples),
        )
        scores, winners = log.read("scores", samples), log.read("predictions", samples)
        last = samples.stop == job.samples
        yield Batch(
            spikes=spikes if job.every_layer else spikes[-1:],
            potentials=potentials,
            spike_counts=[int(np.count_nonzero(layer)) for layer in spikes],
            scores=_fields(scores, shape.outputs, shape.score_bits, signed=True),
            predictions=_fields(
                winners, len(shape.readout.heads), prediction_bits(shape), signed=False
            ),
            timeline=timeline,
            activity=_activity(shape, folder, int(timeline.result[-1]) + 1) if last else None,
        )


def _activity(shape: Shape, folder: Path, cycles: int) -> tuple[Activity, ...]:
    counters = np.fromfile(folder / "counters.bin", "<i8").reshape(len(shape.layers), 3).tolist()
    return tuple(
        Activity(reads, busy, cycles - busy - blocked, blocked) for reads, busy, blocked in counters
    )
