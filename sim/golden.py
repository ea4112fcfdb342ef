"""The golden model: the specification of every spike, potential and answer. It has no timing."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ..core import ConvLayer, Layer, Leak, Network, Readout
from .job import Job
from .records import Batch

Spikes = NDArray[np.bool_]
Integers = NDArray[np.int64]


def run(job: Job) -> Iterator[Batch]:
    return (evaluate(job.network, job.spikes(samples)) for samples in job.batches())


def evaluate(network: Network, inputs: Spikes) -> Batch:
    spikes, potentials = [], []
    for layer in network.layers:
        if isinstance(layer, Layer) and layer.leak:
            inputs, u = _leaky(layer, layer.leak, inputs, network.membrane_bits)
        elif isinstance(layer, Layer):
            inputs, u = _dense(layer, inputs, network.membrane_bits)
        else:
            inputs, u = _convolution(layer, inputs, network.membrane_bits)
        spikes.append(inputs)
        potentials.append(u)
    scores, predictions = read_out(network.readout, spikes[-1], potentials[-1])
    return Batch(
        spikes=spikes,
        potentials=potentials,
        spike_counts=[int(np.count_nonzero(layer)) for layer in spikes],
        scores=scores,
        predictions=predictions,
    )


def read_out(readout: Readout, spikes: NDArray[Any], u: NDArray[Any]) -> tuple[Any, Integers]:
    """The last layer's scores, and each head's winner."""
    scores = {
        "counts": spikes.sum(axis=1),
        "potentials": u.sum(axis=1),
        "final": u[:, -1],
        "peak": u.max(axis=1),
    }[readout.kind]
    # argmax gives the lowest index among equals.
    return scores, np.stack([scores[:, a:b].argmax(axis=1) for a, b in readout.spans], axis=1)


def _dense(layer: Layer, inputs: Spikes, membrane_bits: int | None) -> tuple[Spikes, Integers]:
    """Equations 2 and 3 (SNN-DC) or 5 to 7 (SNN-CT), on [samples, steps, inputs]."""
    drive = _product(inputs, layer.weights) + layer.bias
    u = np.empty_like(drive)
    spikes = np.empty(drive.shape, np.bool_)
    v = np.zeros_like(drive[:, 0])
    for t in range(drive.shape[1]):
        u[:, t] = _saturate(drive[:, t] + v, membrane_bits)
        spikes[:, t] = u[:, t] > layer.threshold
        if layer.neuron == "ct":
            v = u[:, t] - layer.threshold * spikes[:, t]
    return spikes, u


def _leaky(
    layer: Layer, leak: Leak, inputs: Spikes, membrane_bits: int | None
) -> tuple[Spikes, Integers]:
    """LIF neurons, or integrators. u and v count in 2**-fraction_bits of the weights' unit."""
    fine, one = 1 << leak.fraction_bits, 1 << leak.decay_bits
    drive = (_product(inputs, layer.weights) + layer.bias) * fine
    threshold = layer.threshold * fine

    def decayed(value: Integers) -> Integers:
        return (value * leak.decay + one // 2) // one

    u = np.empty_like(drive)
    spikes = np.zeros(drive.shape, np.bool_)
    v = np.zeros_like(drive[:, 0])
    for t in range(drive.shape[1]):
        u[:, t] = _saturate(drive[:, t] + v, membrane_bits and membrane_bits + leak.fraction_bits)
        if layer.neuron == "lif":
            spikes[:, t] = u[:, t] >= threshold if leak.inclusive else u[:, t] > threshold
        if leak.reset == "subtract":
            v = decayed(u[:, t] - threshold * spikes[:, t])
        elif leak.reset == "subtract-late":
            v = decayed(u[:, t]) - threshold * spikes[:, t]
        elif leak.reset == "none":
            v = decayed(u[:, t])
        else:
            v = decayed(np.where(spikes[:, t], leak.reset_value * fine, u[:, t]))
    if leak.delayed:
        spikes = np.concatenate([np.zeros_like(spikes[:, :1]), spikes[:, :-1]], axis=1)
    return spikes, u


def _convolution(
    layer: ConvLayer, inputs: Spikes, membrane_bits: int | None
) -> tuple[Spikes, Integers]:
    """SNN-DC at every position, then max-pooling, which for spikes is an OR."""
    filters, channels, *kernel = layer.weights.shape
    images = inputs.reshape(-1, channels, *layer.input_size)
    windows = np.moveaxis(sliding_window_view(images, tuple(kernel), axis=(2, 3)), 1, 3)
    patches = windows.reshape(*windows.shape[:3], -1)
    u = _saturate(
        _product(patches, layer.weights.reshape(filters, -1).T) + layer.bias, membrane_bits
    )
    (height, width), pool = layer.output_size, layer.pool
    fired = (u > layer.threshold)[:, : height * pool, : width * pool]
    pooled = fired.reshape(-1, height, pool, width, pool, filters).max(axis=(2, 4))
    flat = (*inputs.shape[:2], -1)
    return np.moveaxis(pooled, 3, 1).reshape(flat), np.moveaxis(u, 3, 1).reshape(flat)


def _product(spikes: Spikes, weights: NDArray[np.int16]) -> Integers:
    # Exact, since the size limits keep every sum far below 2**53; and only floats go through BLAS.
    rows = spikes.reshape(-1, len(weights)).astype(np.float64)
    return (rows @ weights.astype(np.float64)).astype(np.int64).reshape(*spikes.shape[:-1], -1)


def _saturate(u: Integers, bits: int | None) -> Integers:
    return u if bits is None else np.clip(u, -(1 << bits - 1), (1 << bits - 1) - 1)
