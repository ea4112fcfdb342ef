"""NeuroBench's figures of complexity (Yik et al., 2025), for an integer network."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core import Network, Projection, lower
from ..core.model.synapses import Synapses
from ..core.model.widths import signed_bits
from ..data.ragged import Ragged
from .api import simulate
from .gathering import delayed
from .golden import summed
from .job import Job, SpikeSource

_VALUES_AT_ONCE = 1 << 22


def complexity(network: Network, source: SpikeSource) -> dict[str, Any]:
    """The figures by NeuroBench's own names. Operations are the mean for a sample."""
    job = Job(network=network, source=source)
    every = [(n, each) for n, own in enumerate(network.projections) for each in own]
    active = [np.zeros(each.synapses.inputs, np.int64) for _, each in every]  # In so many steps.
    firing = [index for index, layer in enumerate(network.layers) if layer.model.fires]
    fired = steps = 0
    size = max(1, _VALUES_AT_ONCE // (job.steps * sum(network.sizes)))
    for start in range(0, job.samples, size):
        part = slice(start, min(start + size, job.samples))
        inputs, running = job.spikes(part), job.running(part)
        run = simulate(network, Ragged(inputs, job.lengths(part)), record="everything")
        outputs = [*(run.layer_spikes or ()), inputs]
        for (index, each), counts in zip(every, active, strict=True):
            counts += delayed(outputs[index + each.source] != 0, each.delays)[running].sum(axis=0)
        fired += sum(int(np.count_nonzero(outputs[index][running])) for index in firing)
        steps += int(running.sum())
    operations = dict.fromkeys(("Effective_MACs", "Effective_ACs", "Dense"), 0)
    for (index, each), counts in zip(every, active, strict=True):
        synapses, nonzero = each.synapses, each.synapses.matrix != 0
        kind = "Effective_ACs" if _only_adds(network, index, each) else "Effective_MACs"
        operations[kind] += _operations(synapses, counts, nonzero)
        operations["Dense"] += steps * _operations(synapses, counts >= 0, np.ones_like(nonzero))
    weights = np.concatenate([each.synapses.weights.ravel() for _, each in every])
    activations = steps * sum(network.layers[index].outputs for index in firing)
    return {
        "Footprint": footprint(network),
        "ConnectionSparsity": float(np.mean(weights == 0)),
        "ActivationSparsity": 1 - fired / activations if activations else 0.0,
        "SynapticOperations": {name: count / job.samples for name, count in operations.items()},
    }


def rows_of(figures: dict[str, Any]) -> list[tuple[str, str]]:
    """What `complexity` gives, for a person to read."""
    operations = figures["SynapticOperations"]
    return [
        ("footprint, bytes", f"{figures['Footprint']:,}"),
        ("connection sparsity", f"{figures['ConnectionSparsity']:.2%}"),
        ("activation sparsity", f"{figures['ActivationSparsity']:.2%}"),
        ("effective MACs a sample", f"{operations['Effective_MACs']:,.1f}"),
        ("effective ACs a sample", f"{operations['Effective_ACs']:,.1f}"),
        ("dense operations a sample", f"{operations['Dense']:,.1f}"),
    ]


def _only_adds(network: Network, index: int, projection: Projection) -> bool:
    """Whether its inputs can only be −1, 0 and 1."""
    return network.type_of(index + projection.source).high <= 1


def _operations(synapses: Synapses, counts: NDArray[Any], mask: NDArray[Any]) -> int:
    """Where each input is active so many times, and `mask` marks the weights that count."""
    return int(summed(synapses, counts[None], mask.astype(np.float64)).sum())


def footprint(network: Network) -> int:
    """The bytes of its arrays, of one sample's states, and of the spikes that are on their way.

    NeuroBench counts a model's tensors as they are stored, so each takes the narrowest of the
    usual integer types. The hardware packs its weights more tightly.
    """
    total, stages = 0, lower(network).layers
    for index, (layer, widths) in enumerate(zip(network.layers, network.widths, strict=True)):
        for values in layer.tensors().values():
            total += values.size * _bytes(signed_bits(int(values.min()), int(values.max())))
        states = layer.model.states(widths, stages[index].leak)
        total += layer.synapses.neurons * sum(map(_bytes, states.values()))
        for each in layer.projections:
            waiting = int(np.broadcast_to(each.delays, each.synapses.inputs).sum())
            total += waiting * _bytes(network.type_of(index + each.source).bits)
    return total


def _bytes(bits: int) -> int:
    return next(size for size in (1, 2, 4, 8) if bits <= 8 * size)
