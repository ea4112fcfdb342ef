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
    tokens: list[dict[int, NDArray[np.int32]]]  # [samples, steps], for each layer, by its lanes.


def most_steps(network: Network, usual: int) -> int:
    """Enough, for images, to show what more steps would bring."""
    return max(usual, min(_SWEPT_STEPS, network.max_steps))


def step_counts(most: int, usual: int) -> list[int]:
    """Those worth trying: the powers of two, and a network's own."""
    return sorted({most, min(usual, most), *(1 << n for n in range(most.bit_length()))})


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
        [{n: np.empty(size, np.int32) for n in layer} for layer in counters],
    )
    for samples in job.batches():
        inputs = job.bits(samples)
        outputs = packed.run(inputs)
        for count in steps:
            found.predictions[count][samples] = packed.read_out(outputs[-1], count)[1]
        scratch = np.empty(inputs.shape[:2], np.int64)
        received = [inputs, *(output.spikes for output in outputs[:-1])]
        for layer, tokens, spikes in zip(counters, found.tokens, received, strict=True):
            for n, counter in layer.items():
                counter.count(spikes, scratch)
                tokens[n][samples] = scratch
    return found
