"""What a backend is asked to do."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from ..core import Architecture, InputError, InputType, Network, Shape, hardware_shape, limits
from ..core.options import option
from ..data.bits import Bits, pack, pack_planes, pack_values
from ..data.encoders import EncodedImages
from ..data.masks import StepMasks
from ..data.ragged import Ragged, running

# Spikes in one batch: enough to dwarf Python's share of the time, few enough to stay in cache.
_BATCH_VALUES = 1 << 26
_PER_STEP = 2000  # A step's counts and cycles take as much room as this many spikes.
_MAX_STALL = 1 << 16


class SpikeSource(Protocol):
    """[samples, steps, inputs], or anything that gives such an array for a slice of samples.

    It holds booleans or, for a network that takes values, integers. Samples of unequal length come
    as a `Ragged`.
    """

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, samples: slice, /) -> Any: ...


def as_source(spikes: Any) -> SpikeSource:
    try:
        return spikes if hasattr(spikes, "shape") else np.asarray(spikes)
    except ValueError:
        raise InputError("spikes must be a rectangular array: [samples, steps, inputs]") from None


def lengths_of(source: SpikeSource) -> NDArray[np.int64] | None:
    """Each sample's steps, if they differ."""
    return source.lengths if isinstance(source, Ragged) else None


def check_source(network: Network, source: SpikeSource) -> None:
    shape = list(source.shape)
    if len(shape) != 3 or shape[2] != network.inputs:
        raise InputError(
            f"spikes must be [samples, steps, {network.inputs} inputs] for this network, "
            f"not of shape {shape}"
        )
    if not shape[0] or not shape[1]:
        raise InputError(f"spikes must hold at least one sample and step, not {shape}")
    if shape[1] > network.max_steps and not network.is_endless:
        raise InputError(
            f"{shape[1]} steps could overflow this network, whose max_steps is "
            f"{network.max_steps}. Use fewer ({option('steps')}), or build it with a larger "
            f"max_steps: `import` has {option('max_steps')}, and `train` follows the recipe's "
            "data.steps."
        )


@dataclass(frozen=True)
class Stalls:
    """Delays in the circuits around the accelerator, for `simulate`.

    The source is the circuit that offers input steps, and the sink is the one that takes results.
    Their delays change the cycles of a run, but never its answers. Every backend gets the same
    delays. For example, an input bus that needs B transfers for each step is
    `Stalls(source=B, random=False)`.

    Args:
        source: The most clock cycles for which the source idles before each step, from 0 to 65,536.
        sink: The most clock cycles for which the sink leaves each result waiting, from 0 to 65,536.
        seed: The seed of the random delays, from 0 to `2**64 - 1`.
        random: If true, each delay is drawn evenly from 0 up to and including its maximum. If
            false, every delay is the maximum.

    Raises:
        InputError: `source`, `sink` or `seed` is not a whole number in its range.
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
    output_spikes: bool = True  # If nothing needs them, a backend may leave even those out.
    threads: int = 1
    waves: Path | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "source", as_source(self.source))
        check_source(self.network, self.source)
        self.architecture.per_layer(len(self.network.layers))
        self.architecture.update_units_per_layer(len(self.network.layers))
        self.architecture.features_per_layer(len(self.network.layers))

    @property
    def samples(self) -> int:
        return self.source.shape[0]

    @property
    def steps(self) -> int:
        return self.source.shape[1]

    @property
    def answers_shape(self) -> tuple[int, ...]:
        """Of all its predictions: by sample, by step if each has an answer, and by head."""
        readout = self.network.readout
        return (self.samples, *[self.steps] * readout.every_step, len(readout.heads))

    @cached_property
    def shape(self) -> Shape:
        return hardware_shape(self.network, self.architecture)

    def batches(self) -> Iterator[slice]:
        """The slices of samples that every backend reports in, so that reports line up."""
        widths = sum(layer.synapses.neurons for layer in self.network.layers)
        widths += self.network.inputs * self.network.input_bits + _PER_STEP
        values = self.steps * widths * (4 if self.every_layer else 1)
        size = max(1, _BATCH_VALUES // values)
        for start in range(0, self.samples, size):
            yield slice(start, min(start + size, self.samples))

    def lengths(self, samples: slice) -> NDArray[np.int64]:
        """The steps of each sample. Whatever a backend reports of later steps is zero."""
        if (lengths := lengths_of(self.source)) is None:
            return np.full(samples.stop - samples.start, self.steps, np.int64)
        return lengths[samples]

    def running(self, samples: slice) -> NDArray[np.bool_]:
        """[samples, steps]: whether the sample has that step."""
        return running(self.lengths(samples), self.steps)

    @property
    def is_ragged(self) -> bool:
        return lengths_of(self.source) is not None

    def spikes(self, samples: slice) -> NDArray[Any]:
        """[samples, steps, inputs]: booleans or, if the network takes values, integers."""
        spikes = np.asarray(self.source[samples])
        expected = (samples.stop - samples.start, *self.source.shape[1:])
        if spikes.shape != expected:
            raise InputError(f"the source gave spikes of shape {spikes.shape}, not {expected}")
        return checked_inputs(self.network, spikes)

    def bits(self, samples: slice) -> Bits:
        """[samples, steps, words]: each step as the hardware's port takes it."""
        if self.network.takes_values:
            return pack_values(self.spikes(samples), self.network.input_bits)
        if isinstance(self.source, EncodedImages):
            return self.source.bits(samples)
        return pack(self.spikes(samples))

    def planes(self, samples: slice) -> Bits:
        """[planes, samples, steps, words]: each bit of the inputs, the highest first."""
        if self.network.takes_values:
            return pack_planes(self.spikes(samples), self.network.input_bits)
        return self.bits(samples)[None]

    def quickest_form(self, samples: slice) -> Bits | StepMasks:
        """The `planes`, or masks of steps if the source makes those first."""
        if isinstance(self.source, EncodedImages) and not self.network.takes_values:
            return self.source.packed(samples)
        return self.planes(samples)

    def delays(self, samples: slice) -> NDArray[np.int64]:
        return self.stalls.draw(samples.start, samples.stop - samples.start, self.steps)


def checked_inputs(network: Network, spikes: NDArray[Any]) -> NDArray[Any]:
    if network.takes_values:
        return _checked_values(spikes, network.input_type)
    if spikes.dtype != np.bool_:
        if spikes.dtype.kind not in "iuf" or not np.all((spikes == 0) | (spikes == 1)):
            raise InputError(
                "spikes must be booleans, or 0 and 1; turn data into spikes with "
                "spikeloom.data.encode, or give the network input_bits so that it takes values"
            )
        spikes = spikes != 0
    return np.ascontiguousarray(spikes)


def _checked_values(values: NDArray[Any], wanted: InputType) -> NDArray[np.integer]:
    kind = values.dtype.kind
    if kind not in "biuf" or (kind == "f" and not np.all(values == np.rint(values))):
        found = "fractions or NaN" if kind == "f" else f"of type {values.dtype}"
    elif not wanted.low <= float(values.min()) <= float(values.max()) <= wanted.high:
        found = f"from {values.min():g} to {values.max():g}" if kind != "b" else "True"
    else:
        return values if kind in "iu" else values.astype(np.int32)
    raise InputError(
        f"this network takes {wanted}, but the inputs are {found}; scale them with "
        'spikeloom.data.encode(..., encoder="values")'
    )
