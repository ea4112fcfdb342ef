"""The `fast` backend: exact spikes from the compiled kernel, exact cycles from the timing model.

Values do not depend on timing, so threads compute batches side by side, and only the small timing
recurrence runs in order.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from typing import TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from ..core import Layer
from .job import Job
from .kernel import PackedLayer
from .records import Batch
from .timing import Pipeline

T = TypeVar("T")


def run(job: Job) -> Iterator[Batch]:
    layers = [
        PackedLayer(cast(Layer, layer), shape)
        for shape, layer in zip(job.shape.layers, job.network.layers, strict=True)
    ]
    # One sample ahead of the run loads or compiles every kernel, the encoder's too.
    first = slice(0, 1)
    _, tokens, received = _compute(job, layers, first)
    Pipeline(job.shape).advance(tokens, received, job.delays(first))
    return _batches(job, layers)


def _batches(job: Job, layers: list[PackedLayer]) -> Iterator[Batch]:
    pipeline = Pipeline(job.shape)
    computed = _in_order(lambda samples: _compute(job, layers, samples), job.batches(), job.threads)
    for samples, (batch, tokens, received) in zip(job.batches(), computed, strict=True):
        timeline = pipeline.advance(tokens, received, job.delays(samples))
        activity = pipeline.activity() if samples.stop == job.samples else None
        yield replace(batch, timeline=timeline, activity=activity)


def _compute(
    job: Job, layers: list[PackedLayer], samples: slice
) -> tuple[Batch, NDArray[np.int64], list[int]]:
    """A batch's values, and the token and input spike counts that its timing needs."""
    spikes = job.spikes(samples)
    outputs = []
    for layer, shape in zip(layers, job.shape.layers, strict=True):
        outputs.append(layer.run(spikes, potentials=job.every_layer or shape.gives_potentials))
        spikes = outputs[-1].spikes
    readout = job.shape.readout
    gains = spikes if readout.kind == "counts" else outputs[-1].potentials
    scores = np.einsum("ntk->nk", gains, dtype=np.int64)  # Quicker than sum() on short rows.
    received = [output.received for output in outputs]
    batch = Batch(
        spikes=[output.spikes for output in outputs] if job.every_layer else [spikes],
        potentials=[output.potentials for output in outputs] if job.every_layer else [],
        spike_counts=[*received[1:], int(np.count_nonzero(spikes))],
        scores=scores,
        predictions=np.stack([scores[:, a:b].argmax(axis=1) for a, b in readout.spans], axis=1),
    )
    return batch, np.stack([output.tokens for output in outputs]), received


def _in_order(work: Callable[[slice], T], items: Iterable[slice], threads: int) -> Iterator[T]:
    """Like `map`, on threads. Unlike `Executor.map`, it runs only a few items ahead.

    The caller is one of the threads: rather than sleep until a result is due, it takes over an
    item that no other thread has started. A thread that only collected would crowd the cores.
    """
    if threads == 1:
        yield from map(work, items)
        return
    pending: deque[tuple[slice, Future[T]]] = deque()

    def oldest() -> T:
        for index in range(len(pending)):
            item, future = pending[index]
            if pending[0][1].done():
                break
            if future.cancel():
                pending[index] = item, Future()
                pending[index][1].set_result(work(item))
        return pending.popleft()[1].result()

    with ThreadPoolExecutor(threads - 1) as pool:
        for item in items:
            pending.append((item, pool.submit(work, item)))
            if len(pending) > 3 * threads:
                yield oldest()
        while pending:
            yield oldest()
