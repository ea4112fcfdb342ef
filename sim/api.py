"""`simulate`: the one way into every backend."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from dataclasses import fields, replace
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core import Architecture, InputError, Network, limits
from .compare import compare
from .job import Job, SpikeSource, Stalls, as_source, lengths_of
from .records import Batch, Run, Timeline

# Each module's run(job) compiles what it needs, then returns a generator that does the simulating.
BACKENDS = {
    "golden": "golden",
    "fast": "fast",
    "amaranth": "hardware.amaranth_sim",
    "verilator": "hardware.verilator_sim",
    "icarus": "hardware.icarus_sim",
}
RECORDS = ("predictions", "outputs", "everything")


def simulate(
    network: Network,
    spikes: SpikeSource | ArrayLike,
    backend: str = "fast",
    architecture: Architecture | None = None,
    *,
    check: str | None = None,
    record: str = "outputs",
    stalls: Stalls | None = None,
    threads: int | None = None,
    waves: str | os.PathLike[str] | None = None,
    progress: Callable[[int], object] | None = None,
) -> Run:
    """Run `network` on `spikes`: bool[samples, steps, inputs], or a source from `data.encode`.

    A network with `input_bits` takes integers of that shape instead.
    `check` names a second backend, which is compared on every potential, spike, score and, if
    both keep time, cycle. `record` is what the `Run` keeps: "predictions" (memory then stays flat
    but for them), "outputs" (also output spikes and scores) or "everything" (also every layer's
    spikes and potentials, and the timeline). `threads` is for `fast`, by default one per core.
    `waves` names a VCD file for the `amaranth` backend. `progress` is told the samples finished.
    """
    if not isinstance(network, Network):
        raise InputError(f"simulate takes a Network, not {network!r}; read a file with load()")
    names = [limits.one_of("the backend", backend, tuple(BACKENDS))]
    if check is not None:
        names.append(limits.one_of("the checking backend", check, tuple(BACKENDS)))
    if check == backend:
        raise InputError(f"{backend} cannot check itself; choose another backend to check it")
    if waves is not None and "amaranth" not in names:
        raise InputError("only the amaranth backend writes waveforms; add --backend amaranth")
    limits.one_of("record", record, RECORDS)
    threads = _cores() if threads is None else limits.whole_number("threads", threads, 1, 1024)
    job = Job(
        network=network,
        source=as_source(spikes),
        architecture=architecture or Architecture(),
        stalls=stalls or Stalls(),
        every_layer=check is not None or record == "everything",
        # Threads running ahead during the other backend's turn would hide time from sim_seconds.
        threads=1 if check else threads,
        waves=None if waves is None else Path(waves),
    )
    with ExitStack() as stack:
        streams = [
            stack.enter_context(closing(import_module(f".{BACKENDS[name]}", __package__).run(job)))
            for name in names
        ]
        return _collect(job, names, streams, record, progress)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _collect(
    job: Job,
    names: list[str],
    streams: list[Iterator[Batch]],
    record: str,
    progress: Callable[[int], object] | None,
) -> Run:
    predictions = np.empty(job.answers_shape, np.int64)
    counts = np.zeros(len(job.network.layers), np.int64)
    kept = []
    seconds, latency, mismatches, first_mismatch = 0.0, 0, 0, None
    for samples in job.batches():
        started = time.perf_counter()
        batch = next(streams[0])
        seconds += time.perf_counter() - started
        if len(streams) > 1:
            count, mismatch = compare(batch, next(streams[1]), (names[0], names[1]), samples.start)
            mismatches += count
            first_mismatch = first_mismatch or mismatch
        predictions[samples] = batch.predictions
        counts += batch.spike_counts
        if batch.timeline:
            latency += int(batch.timeline.latency.sum())
        if record == "everything":
            kept.append(batch)
        elif record == "outputs":
            kept.append(replace(batch, spikes=batch.spikes[-1:], potentials=[], timeline=None))
        if progress:
            progress(samples.stop)
    return Run(
        backend=names[0],
        samples=job.samples,
        steps=job.steps,
        head_predictions=predictions,
        spike_counts=tuple(counts.tolist()),
        sim_seconds=seconds,
        cycles=int(batch.timeline.result[-1]) + 1 if batch.timeline else None,
        latency_cycles=latency / job.samples if batch.timeline else None,
        activity=batch.activity,
        mismatches=mismatches if len(streams) > 1 else None,
        first_mismatch=first_mismatch,
        lengths=lengths_of(job.source),
        **_join(kept),
    )


def _join(batches: list[Batch]) -> dict[str, Any]:
    """The recorded fields of a `Run`."""
    if not batches:
        return {}
    spikes = [np.concatenate(parts) for parts in zip(*(b.spikes for b in batches), strict=True)]
    joined: dict[str, Any] = {
        "output_spikes": spikes[-1],
        "scores": np.concatenate([batch.scores for batch in batches]),
    }
    if batches[0].potentials:
        layers = zip(*(batch.potentials for batch in batches), strict=True)
        joined["potentials"] = [np.concatenate(parts, dtype=np.int64) for parts in layers]
        joined["layer_spikes"] = spikes
    if batches[0].timeline:
        columns = ([getattr(b.timeline, f.name) for b in batches] for f in fields(Timeline))
        joined["timeline"] = Timeline(*map(np.concatenate, columns))
    return joined
