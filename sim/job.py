"""What a backend is asked to do."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from ..core import Architecture, InputError, Network, Shape, hardware_shape, limits
from ..data.bits import Bits, pack
from ..data.encoders import EncodedImages

# Spikes in one batch: enough to dwarf Python's share of the time, few enough to stay in cache.
_BATCH_VALUES = 1 << 24
_MAX_STALL = 1 << 16


class SpikeSource(Protocol):
    """bool[samples, steps, inputs], or anything that gives such an array for a slice of samples."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, samples: slice, /) -> Any: ...


def as_source(spikes: Any) -> SpikeSource:
    try:
        return spikes if hasattr(spikes, "shape") else np.asarray(spikes)
    except ValueError:
        raise InputError("spikes must be a rectangular array: [samples, steps, inputs]") from None


def check_source(network: Network, source: SpikeSource) -> None:
    shape = list(source.shape)
    if len(shape) != 3 or shape[2] != network.inputs:
        raise InputError(
            f"spikes must be [samples, steps, {network.inputs} inputs] for this network, "
            f"not of shape {shape}"
        )
    if not shape[0] or not shape[1]:
        raise InputError(f"spikes must hold at least one sample and step, not {shape}")
    if shape[1] > network.max_steps:
        raise InputError(
            f"{shape[1]} steps could overflow this network, whose max_steps is "
            f"{network.max_steps}. Use fewer (--steps), or build it with a larger max_steps: "
            "`import` has --max-steps, and `train` follows the recipe's data.steps."
        )


@dataclass(frozen=True)
class Stalls:
    """Delays around the accelerator, the same for every backend.

    The source idles for 0 to `source` cycles before each step, and the sink leaves each result
    waiting for 0 to `sink` cycles. Without `random`, every delay is the longest: an input bus
    that needs B beats for a step is `Stalls(source=B, random=False)`.
    """

    source: int = 0
    sink: int = 0
    seed: int = 0
    random: bool = True

    def __post_init__(self) -> None:
        for name, most in (("source", _MAX_STALL), ("sink", _MAX_STALL), ("seed", 2**64 - 1)):
            limits.whole_number(f"the stalls' {name}", getattr(self, name), 0, most)

    def draw(self, first: int, samples: int, steps: int) -> NDArray[np.int64]:
        """[samples, steps + 1]: the gap before each step, then the result's wait."""
        longest = np.array([self.source] * steps + [self.sink], np.int64)
        if not (self.random and (self.source or self.sink)):
            return np.tile(longest, (samples, 1))
        stream = np.random.PCG64(self.seed).advance(first * (steps + 1))
        spans = longest.astype(np.uint64) + 1
        return (stream.random_raw((samples, steps + 1)) % spans).astype(np.int64)


@dataclass(frozen=True, eq=False, kw_only=True)
class Job:
    network: Network
    source: SpikeSource
    architecture: Architecture = field(default_factory=Architecture)
    stalls: Stalls = field(default_factory=Stalls)
    every_layer: bool = False  # Report all spikes and potentials, not just the last layer's spikes.
    threads: int = 1
    waves: Path | None = None

    def __post_init__(self) -> None:
        check_source(self.network, self.source)
        self.architecture.per_layer(len(self.network.layers))
        self.architecture.update_units_per_layer(len(self.network.layers))

    @property
    def samples(self) -> int:
        return self.source.shape[0]

    @property
    def steps(self) -> int:
        return self.source.shape[1]

    @cached_property
    def shape(self) -> Shape:
        return hardware_shape(self.network, self.architecture)

    def batches(self) -> Iterator[slice]:
        """The slices of samples that every backend reports in, so that reports line up."""
        values = self.steps * sum(self.network.sizes) * (4 if self.every_layer else 1)
        size = max(1, _BATCH_VALUES // values)
        for start in range(0, self.samples, size):
            yield slice(start, min(start + size, self.samples))

    def spikes(self, samples: slice) -> NDArray[np.bool_]:
        spikes = np.asarray(self.source[samples])
        expected = (samples.stop - samples.start, *self.source.shape[1:])
        if spikes.shape != expected:
            raise InputError(f"the source gave spikes of shape {spikes.shape}, not {expected}")
        if spikes.dtype != np.bool_:
            if spikes.dtype.kind not in "iuf" or not np.all((spikes == 0) | (spikes == 1)):
                raise InputError(
                    "spikes must be booleans, or 0 and 1; turn images into spikes with "
                    "spikeloom.data.encode"
                )
            spikes = spikes != 0
        return np.ascontiguousarray(spikes)

    def bits(self, samples: slice) -> Bits:
        if isinstance(self.source, EncodedImages):
            return self.source.bits(samples)
        return pack(self.spikes(samples))

    def delays(self, samples: slice) -> NDArray[np.int64]:
        return self.stalls.draw(samples.start, samples.stop - samples.start, self.steps)
