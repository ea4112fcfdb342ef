"""A layer laid out for the kernel, in the narrowest types that are exact."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...core import Layer, Widths
from ...data.bits import Bits, pack
from . import kernel

# The types of a sum and of a potential. Each pair is compiled when it is first needed.
_TYPES: tuple[tuple[Any, Any], ...] = (
    (np.int16, np.int16),
    (np.int16, np.int32),
    (np.int32, np.int32),
    (np.int32, np.int64),
    (np.int64, np.int64),
)
_RESETS = {
    "subtract": kernel.SUBTRACTS,
    "subtract-late": kernel.SUBTRACTS_LATE,
    "zero": kernel.RESTARTS,
    "value": kernel.RESTARTS,
    "none": kernel.SUBTRACTS,  # With nothing to subtract.
}


@dataclass(frozen=True, eq=False)
class LayerOutput:
    spikes: Bits
    potentials: NDArray[Any]  # Of no neurons, unless asked for.


class PackedLayer:
    def __init__(self, layer: Layer, widths: Widths) -> None:
        word, self._value = _types(layer, widths)
        self._neurons = layer.outputs
        self._delayed = layer.leak is not None and layer.leak.delayed
        zero_weight = 1 << widths.weight - 1
        self._rows = _rows(layer.weights, zero_weight, word)

        # Padding neurons, like integrators, have a threshold that nothing exceeds.
        self._parameters = np.zeros((5, -(-layer.outputs // 64) * 64), self._value)
        self._parameters[kernel.THRESHOLD] = np.iinfo(self._value).max
        real = self._parameters[:, : layer.outputs]
        real[kernel.BIAS] = layer.bias
        if layer.neuron != "li":
            real[kernel.SUBTRACTED] = layer.threshold << widths.fraction
            inclusive = layer.leak is not None and layer.leak.inclusive
            real[kernel.THRESHOLD] = real[kernel.SUBTRACTED] - inclusive
        carries = kernel.FORGETS if layer.neuron == "dc" else kernel.INTEGRATES
        if leak := layer.leak:
            carries = _RESETS[leak.reset]
            real[kernel.DECAY] = leak.decay
            real[kernel.RESTART] = leak.reset_value << widths.fraction
            if leak.reset == "none":
                real[kernel.SUBTRACTED] = 0
        limit = widths.saturates << widths.potential - 1
        if limit > np.iinfo(self._value).max:  # These weights cannot reach it.
            limit = 0
        decay_bits = leak.decay_bits if leak else 0
        self._settings = (zero_weight, carries, widths.fraction, decay_bits, limit)

    def run(self, inputs: Bits, *, potentials: bool) -> LayerOutput:
        samples, steps, _ = inputs.shape
        spikes = np.empty((samples * steps, self._parameters.shape[1] // 64), np.uint64)
        u = np.empty((samples * steps, self._neurons * potentials), self._value)
        flat = inputs.reshape(samples * steps, -1)
        kernel.run_layer(flat, steps, self._rows, self._parameters, self._settings, spikes, u)
        by_sample = spikes.reshape(samples, steps, -1)
        if self._delayed:
            by_sample = np.roll(by_sample, 1, axis=1)
            by_sample[:, 0] = 0
        return LayerOutput(by_sample, u.reshape(samples, steps, u.shape[1]))


class Lanes:
    """Counts the spikes that a layer's scheduler has to work through."""

    def __init__(self, inputs: int, lanes: int) -> None:
        self._masks = pack((np.arange(inputs) % lanes == np.arange(lanes)[:, None])[None])[0]

    def count(self, inputs: Bits, tokens: NDArray[np.int64]) -> int:
        """Fill `tokens[samples, steps]` with the fullest lane's spikes. Returns all spikes."""
        flat = inputs.reshape(-1, inputs.shape[2])
        return int(kernel.count_tokens(flat, self._masks, tokens.reshape(-1)))


def _types(layer: Layer, widths: Widths) -> tuple[Any, Any]:
    """Unlike the hardware, the kernel has to suit these weights only."""
    weights = layer.weights.astype(np.int32)
    reach = int(max(weights.clip(min=0).sum(0).max(), -weights.clip(max=0).sum(0).min()))
    largest = max(reach + int(abs(layer.bias).max()), int(abs(layer.threshold).max()))
    if layer.neuron != "dc":
        drive = max(widths.sum, widths.parameter) + widths.fraction
        needed = max(drive + 1, widths.state + 1, layer.leak.decay_bits if layer.leak else 0)
        largest = 1 << min(needed, 62)  # A network's limits keep every true value in 63 bits.
    return next(
        (word, value)
        for word, value in _TYPES
        if widths.weight < np.iinfo(word).bits // 2
        and reach <= np.iinfo(word).max
        and largest <= np.iinfo(value).max
    )


def _rows(weights: NDArray[np.int16], zero_weight: int, word: Any) -> NDArray[Any]:
    """[block, row, word]: a row for each input coming on, one for each going off, and a blank.

    They hold w + `zero_weight` and its complement, so that all are positive; two share a word.
    """
    inputs, neurons = weights.shape
    count, half_bits = kernel.BLOCK_BYTES // np.dtype(word).itemsize, np.iinfo(word).bits // 2
    on = np.pad(weights, ((0, 0), (0, -neurons % max(64, 2 * count)))).astype(word) + zero_weight
    halves = on.reshape(inputs, -1, 2, count).swapaxes(0, 1)
    rows = _cache_aligned((len(halves), 2 * inputs + 1, count), word)
    rows[:, :inputs] = halves[:, :, 0] | halves[:, :, 1] << half_bits
    rows[:, inputs:-1] = rows[:, :inputs] ^ (2 * zero_weight - 1) * ((1 << half_bits) + 1)
    return rows


def _cache_aligned(shape: tuple[int, ...], dtype: Any) -> NDArray[Any]:
    """Zeros that start on a cache line, so that no row straddles more lines than it must."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    spare = np.zeros(size + 128, np.uint8)
    start = -spare.ctypes.data % 128
    return spare[start : start + size].view(dtype).reshape(shape)
