"""How quick `fast` could be at best: the weights that it must read, over the cache's bandwidth."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from spikeloom.core import Network
from spikeloom.core.system.vectors import cache_aligned
from spikeloom.sim import simulate
from spikeloom.sim.job import SpikeSource

from .timer import seconds

SAMPLES, PASSES = 1000, 5000


def weight_bytes(network: Network, source: SpikeSource) -> float:
    """In a mean step, at one byte a weight.

    A layer reads the rows of the spikes that most of a sample's steps have, once. In each step it
    reads the rows of the inputs that differ from those.
    """
    inputs = np.asarray(source[:SAMPLES])
    fired = simulate(network, inputs, record="everything").layer_spikes or []
    total = 0.0
    for layer, spikes in zip(network.layers, [inputs, *fired], strict=False):
        common = spikes.mean(axis=1, keepdims=True) > 0.5
        rows = common.sum() + (spikes != common).sum()
        total += rows * layer.outputs / (spikes.shape[0] * spikes.shape[1])
    return total


@numba.njit
def _read(words: NDArray[Any], passes: int) -> int:
    total = np.uint64(0)
    for _ in range(passes):
        for n in range(np.uintp(len(words))):
            total += words[n]
    return int(total)


def cache_bandwidth(network: Network) -> Callable[[], float]:
    """Measures the bytes a second at which a buffer the size of the weights is read, in order."""
    words = cache_aligned((network.weight_count // 8,), np.uint64)
    words[:] = 1  # Untouched pages would all be the same page.
    _read(words, 1)
    return lambda: words.nbytes * PASSES / seconds(partial(_read, words, PASSES))
