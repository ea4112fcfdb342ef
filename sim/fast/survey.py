"""One run of `fast`'s kernel that answers for many step counts and lane counts at once."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...core import Network, limits
from ..job import Job, SpikeSource
from .backend import PackedNetwork
from .packed import Lanes

_SWEPT_STEPS = 16
_WIDEST_SWEPT = 8


@dataclass(frozen=True, eq=False)
class Survey:
    predictions: dict[int, NDArray[np.int64]]  # [samples, heads], by the steps that were used.
    # [planes, samples, steps], for each layer, by its lanes. Spikes are one plane.
    tokens: list[dict[int, NDArray[np.int32]]]


def most_steps(network: Network, usual: int) -> int:
    """Enough, for images, to show what more steps would bring."""
    return max(usual, min(_SWEPT_STEPS, network.max_steps))


def step_counts(most: int, usual: int) -> list[int]:
    """Those worth trying: the powers of two, and a network's own."""
    return sorted({most, min(usual, most), *(1 << n for n in range(most.bit_length()))})


def steps_to_try(source: SpikeSource, usual: int) -> list[int]:
    """A latency code spreads over all of its steps, so a shorter one is not the start of it."""
    if getattr(source, "encoder", None) == "latency":
        return [source.shape[1]]
    return step_counts(source.shape[1], usual)


def bit_widths(own: int) -> list[int]:
    return sorted({own, *range(limits.MIN_WEIGHT_BITS, min(own, _WIDEST_SWEPT) + 1)})


def survey(
    network: Network, source: SpikeSource, steps: Sequence[int], lanes: Sequence[int] = ()
) -> Survey:
    """No step depends on a later one, so a shorter run is the start of a longer one."""
    job = Job(network=network, source=source)
    counters = [{n: Lanes(x.inputs, n) for n in lanes if n <= x.inputs} for x in job.shape.layers]
    packed, size = PackedNetwork(network), (job.samples, job.steps)
    found = Survey(
        {count: np.empty((job.samples, len(network.readout.heads)), np.int64) for count in steps},
        [
            {n: np.empty((kind.bits, *size), np.int32) for n in layer}
            for layer, kind in zip(counters, network.input_types, strict=True)
        ],
    )
    for samples in job.batches():
        inputs = job.planes(samples)
        outputs = packed.run(inputs)
        for count in steps:
            used = job.lengths(samples).clip(max=count) if job.is_ragged else count
            found.predictions[count][samples] = packed.read_out(outputs[-1], used)[1]
        received = [inputs, *(output.spikes[None] for output in outputs[:-1])]
        for layer, tokens, spikes in zip(counters, found.tokens, received, strict=True):
            scratch = np.empty(spikes.shape[:3], np.int64)
            for n, counter in layer.items():
                counter.count(spikes, scratch)
                tokens[n][:, samples] = scratch
    return found
