"""Networks of ours, and each tool's own way of loading and running a NIR file."""

from collections.abc import Callable
from typing import Any

import norse.torch as norse
import numpy as np
import sinabs
import torch
from sinabs.activation import MembraneReset, SingleSpike
from snntorch.import_nir import import_from_nir
from spikingjelly.activation_based import nir_exchange
from torch import Tensor

from spikeloom.core import ConvLayer, CurrentLeak, Layer, Leak, Network, Readout, load

from .theirs import SIZES


def _network(
    neuron: str, *, thresholds: bool = False, last: str = "", loops: int = 0, **leak: Any
) -> Network:
    rng, layers = np.random.default_rng(0), list[Layer]()
    leak_type = CurrentLeak if "alpha" in leak else Leak
    for inputs, size, kind in zip(SIZES, SIZES[1:], (neuron, last or neuron), strict=False):
        beta = leak.get("beta", 0.75)
        options = leak | {
            "beta": np.linspace(beta[0], beta[1], size) if isinstance(beta, tuple) else beta
        }
        layers.append(
            Layer(
                rng.integers(-20, 24, (inputs, size)),
                rng.integers(-4, 5, size),
                rng.integers(10, 40, size) if thresholds else 20,
                kind,
                leak=leak_type.of(**options, decay_bits=8, fraction_bits=16) if leak else None,
                recurrent=rng.integers(-12, 8, (size, size)) if len(layers) < loops else None,
            )
        )
    return Network(layers, readout=Readout("potentials" if last else "counts"), max_steps=32)


def _convolutional(**pooling: Any) -> Network:
    rng, leak = (
        np.random.default_rng(0),
        Leak.of(0.75, reset="zero", decay_bits=8, fraction_bits=16),
    )
    weights, bias = rng.integers(-20, 24, (3, 2, 3, 3)), rng.integers(-4, 5, 3)
    options: dict[str, Any] = {"neuron": "lif", "stride": 2, "padding": 1, "leak": leak} | pooling
    first = ConvLayer(weights, bias, 20, (8, 8), **options)
    last = Layer(rng.integers(-20, 24, (first.outputs, 5)), 0, 20, "lif", leak=leak)
    return Network([first, last], max_steps=32, input_shape=(2, 8, 8))


NETWORKS = {
    "SNN-DC": _network("dc"),
    "SNN-DC, a threshold each": _network("dc", thresholds=True),
    "SNN-CT": _network("ct"),
    "IF, reset to zero": _network("lif", beta=1, reset="zero"),
    **{
        f"LIF, {r}": _network("lif", reset=r) for r in ("zero", "subtract", "subtract-late", "none")
    },
    "LIF, reset to a value": _network("lif", reset="value", reset_value=-16),
    "LIF, inclusive": _network("lif", reset="zero", inclusive=True),
    "LIF, delayed": _network("lif", reset="zero", delayed=True),
    "LIF, a decay each": _network("lif", beta=(0.5, 0.9), reset="zero"),
    "LIF, then an integrator": _network("lif", last="li", reset="zero"),
    "current-based": _network("cuba-lif", alpha=0.5, reset="zero"),
    "current-based, subtracting": _network("cuba-lif", alpha=0.5),
    "current-based, then an integrator": _network(
        "cuba-lif", last="cuba-li", alpha=0.5, reset="zero"
    ),
    "LIF, recurrent": _network("lif", reset="zero", loops=1),
    "LIF, recurrent to the end": _network("lif", reset="zero", loops=2),
    "current-based, recurrent": _network("cuba-lif", alpha=0.5, reset="zero", loops=1),
    "a convolution": _convolutional(),
    "a convolution with sum-pooling": _convolutional(pool=2, pooling="sum"),
    "a convolution with max-pooling": _convolutional(pool=2),
    "an SNN-CT convolution": _convolutional(neuron="ct", leak=None, pool=2, pooling="sum"),
    "mnist": load("mnist"),
}


def _stateful(model: Any, spikes: Tensor) -> Tensor:
    state, fired = None, []
    for step in spikes.unbind(1):
        output, state = model(step, state)
        fired.append(output)
    return torch.stack(fired, 1)


def run_sinabs(graph: Any, spikes: Tensor, targeted: bool, advice: str = "") -> Tensor:
    """`advice` is what `export` printed: the settings that it names are made."""
    model = sinabs.from_nir(graph, batch_size=len(spikes))
    for layer in (m for m in model.modules() if getattr(m, "spike_fn", None)):
        if "spike_fn = SingleSpike" in advice:
            layer.spike_fn = SingleSpike
        if "reset_fn = MembraneReset()" in advice:
            layer.reset_fn = MembraneReset()
    output: Tensor = model(spikes.flatten(0, 1))[0]
    return output.unflatten(0, spikes.shape[:2])


# From a graph, the input spikes and whether the file was written for that tool, to its output.
LOADERS: dict[str, Callable[[Any, Tensor, bool], Tensor]] = {
    "snntorch": lambda graph, spikes, _: _stateful(import_from_nir(graph), spikes),
    "norse": lambda graph, spikes, targeted: _stateful(
        norse.from_nir(graph) if targeted else norse.from_nir(graph, dt=1e-4), spikes
    ),
    "sinabs": run_sinabs,
    "spikingjelly": lambda graph, spikes, _: _stateful(nir_exchange.import_from_nir(graph), spikes),
}
