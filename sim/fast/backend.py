"""The `fast` backend: exact spikes from the compiled kernel, exact cycles from the timing model.

Values do not depend on timing, so threads compute batches side by side, and only the small timing
recurrence runs in order.
"""

from collections import deque
from collections.abc import Callable, Container, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from functools import cache, partial
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from ...core import Network, lower
from ...core.model.graph import spans
from ...data.bits import Bits
from ...data.masks import StepMasks, as_bits
from ..gathering import stage_input
from ..job import Job
from ..records import Batch
from ..timing import Pipeline
from .convolution import PackedConvolution
from .counting import Lanes
from .joined import joined, packed
from .layout import Layout
from .listing import count_bits
from .loop import PackedLoop
from .packed import LayerOutput, PackedLayer
from .readout import read_out

T = TypeVar("T")
_KEPT_BYTES = 1 << 25

# By the kind of a layer's synapses.
_PACKED: dict[str, Callable[..., PackedLayer | PackedConvolution]] = {
    "dense": PackedLayer,
    "recurrent": PackedLayer,
    "conv": PackedConvolution,
}


class PackedNetwork:
    """A network's values, which no architecture changes.

    Of the convolutions whose indices are in `resting`, it also tells what is at rest.
    """

    def __init__(self, network: Network, resting: Container[int] = ()) -> None:
        self._network, self._shape, self._resting = network, lower(network), resting
        self._parts: list[PackedLayer | PackedConvolution | PackedLoop] = []
        self.layouts: list[Layout] = []
        for indices, is_loop in spans([[x.source for x in y.further] for y in network.layers]):
            if is_loop:
                self._parts.append(PackedLoop(network, self._shape, indices))
                self.layouts += [Layout(network.layers[index].outputs) for index in indices]
            else:
                layer, shape = network.layers[indices[0]], self._shape.layers[indices[0]]
                self._parts.append(
                    part := _PACKED[layer.synapses.kind](joined(layer, shape), shape)
                )
                self.layouts.append(part.layout)

    def run(
        self,
        spikes: Bits | StepMasks,
        *,
        every_layer: bool = False,
        ended: NDArray[np.bool_] | None = None,
    ) -> list[LayerOutput]:
        """`ended[samples, steps]` marks the steps that shorter samples do not have."""
        network, outputs = self._network, list[LayerOutput]()

        @cache
        def values(index: int) -> NDArray[Any]:
            if index >= 0:
                return self.layouts[index].unpack(outputs[index].spikes)
            if not network.takes_values:
                return Layout(network.inputs).unpack(as_bits(spikes).reshape(spikes.shape[-3:]))
            found = Layout(network.inputs).unpack(planes := as_bits(spikes)).astype(np.int32)
            return np.where(found > network.input_type.high, found - (1 << len(planes)), found)

        def taken(index: int) -> Bits | StepMasks:
            if not (stage := self._shape.layers[index]).taps:
                return outputs[index - 1].fired if index else spikes
            bits = packed(stage, stage_input(network, stage, index, values))
            if ended is not None:
                bits[..., ended, :] = 0
            return bits

        for part in self._parts:
            first = len(outputs)
            if isinstance(part, PackedLoop):
                outputs += part.run(values, *spikes.shape[-3:-1])
            else:
                scored = part is self._parts[-1] and network.readout.kind.of_potentials
                given, more = taken(first), {"resting": True} if first in self._resting else {}
                outputs.append(part.run(given, potentials=every_layer or scored, **more))
            for index in range(first, len(outputs)) if ended is not None else ():
                output = outputs[index] = replace(outputs[index], fired=outputs[index].spikes)
                output.spikes[..., ended, :] = output.potentials[ended] = 0
            for index in range(first, len(outputs)):
                bits = taken(index) if isinstance(part, PackedLoop) else given
                outputs[index] = replace(outputs[index], given=bits)
        return outputs

    def read_out(self, last: LayerOutput, steps: Any) -> tuple[NDArray[Any], NDArray[Any]]:
        """The scores and each head's winner after the first `steps`: a number, or one a sample."""
        readout, gains = self._network.readout, last.potentials
        if not readout.kind.of_potentials:
            gains = self.layouts[-1].unpack(last.spikes)
        lengths = np.full(len(gains), steps, np.int64).clip(max=gains.shape[1])
        return read_out(readout, np.ascontiguousarray(gains), lengths)


Computed = tuple[Batch, NDArray[np.int64], list[int]]


def run(job: Job) -> Iterator[Batch]:
    # glibc returns freed memory to the system, and each batch would then wait for new pages. Once
    # it has freed one large block, it keeps twice as much.
    np.empty(_KEPT_BYTES // 2, np.uint8)
    lanes = [Lanes(layer) for layer in job.shape.layers]
    resting = [index for index, layer in enumerate(job.shape.layers) if layer.skips]
    compute = partial(_compute, job, PackedNetwork(job.network, resting), lanes)
    # One sample ahead of the run loads or compiles every kernel, the encoder's too.
    first = slice(0, 1)
    _, tokens, received = compute(first)
    Pipeline(job.shape).advance(tokens, received, job.delays(first))
    return _batches(job, compute)


def _batches(job: Job, compute: Callable[[slice], Computed]) -> Iterator[Batch]:
    pipeline = Pipeline(job.shape)
    computed = _in_order(compute, job.batches(), job.threads)
    for samples, (batch, tokens, received) in zip(job.batches(), computed, strict=True):
        timeline = pipeline.advance(tokens, received, job.delays(samples), job.lengths(samples))
        activity = pipeline.activity() if samples.stop == job.samples else None
        yield replace(batch, timeline=timeline, activity=activity)


def _compute(job: Job, network: PackedNetwork, lanes: list[Lanes], samples: slice) -> Computed:
    """A batch's values, and the token and input spike counts that its timing needs."""
    inputs, ended = job.quickest_form(samples), ~job.running(samples) if job.is_ragged else None
    outputs = network.run(inputs, every_layer=job.every_layer, ended=ended)
    counted = (x.count(y, job.lengths(samples)) for x, y in zip(lanes, outputs, strict=True))
    tokens, added = zip(*counted, strict=True)
    scores, predictions = network.read_out(outputs[-1], job.lengths(samples))
    reported = list(zip(network.layouts, outputs, strict=True))
    if not job.every_layer:
        reported = reported[-1:] if job.output_spikes else []
    # Where a layer's spikes are the next one's rows, those have been counted already.
    following = [(x.feeds[0], rows[0]) for x, rows in zip(job.shape.layers, added, strict=True)][1:]
    known = [n if x.adds_a_row_per_spike and not x.taps else None for x, n in following] + [None]
    batch = Batch(
        spikes=[layout.unpack(output.spikes) for layout, output in reported],
        potentials=[output.potentials for output in outputs] if job.every_layer else [],
        spike_counts=[
            _count_spikes(x.spikes) if n is None else n for x, n in zip(outputs, known, strict=True)
        ],
        scores=scores,
        predictions=predictions,
    )
    return batch, np.concatenate(tokens), list(map(sum, added))


def _count_spikes(bits: Bits) -> int:
    planes = reversed(bits.reshape(-1, *bits.shape[-3:]))
    return sum(count_bits(plane.ravel()) << n for n, plane in enumerate(planes))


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
