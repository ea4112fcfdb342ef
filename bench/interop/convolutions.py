"""Convolutional networks that are built, run and exported by the other tools themselves."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import sinabs
import snntorch
import torch
from sinabs.activation import SingleSpike
from snntorch.export_nir import export_to_nir
from spikingjelly.activation_based import neuron as jelly
from spikingjelly.activation_based import nir_exchange
from torch import Tensor, nn

SHAPE = (2, 6, 4)


def _model(
    neurons: Callable[..., Any], pool: Callable[[int], nn.Module], highest: float = 0.5
) -> nn.Sequential:
    """One pooling comes after its neurons, and one before. `neurons` takes their shape."""
    torch.manual_seed(0)
    first = nn.Conv2d(2, 3, 3, padding=(0, 1)), neurons(3, 4, 4), pool(2)
    second = nn.Conv2d(3, 6, 3, padding=1), pool(2), neurons(6, 1, 1)
    model = nn.Sequential(*first, *second, nn.Flatten(), nn.Linear(6, 5), neurons(5))
    for values in model.parameters():
        values.data.uniform_(-0.35, highest)
    return model


def _stepped(model: nn.Module, spikes: Tensor) -> Tensor:
    return torch.stack([model(step) for step in spikes.unbind(1)], 1)


def _snntorch(spikes: Tensor) -> tuple[Tensor, Any]:
    def leaky(*shape: int) -> Any:
        return snntorch.Leaky(torch.full(shape, 0.75), torch.ones(shape), init_hidden=True)

    model = _model(leaky, nn.AvgPool2d)
    return _stepped(model, spikes), export_to_nir(model, torch.zeros(1, *SHAPE), ignore_dims=[0])


def _sinabs(spikes: Tensor) -> tuple[Tensor, Any]:
    def integrating(*_: int) -> Any:
        return sinabs.layers.IAFSqueeze(batch_size=len(spikes), spike_fn=SingleSpike)

    model, flat = _model(integrating, sinabs.layers.SumPool2d, 0.37), spikes.flatten(0, 1)
    fired, graph = model(flat).unflatten(0, spikes.shape[:2]), sinabs.to_nir(model, flat)
    # With nir 1.0.8, Sinabs leaves these sizes open, and its graph then cannot be written.
    graph.nodes["0"].input_shape, graph.nodes["3"].input_shape = SHAPE[1:], (2, 2)
    graph.nodes["6"].input_type = {"input": (6, 1, 1)}
    return fired, graph


def _spikingjelly(spikes: Tensor) -> tuple[Tensor, Any]:
    model = _model(lambda *_: jelly.LIFNode(2.0, decay_input=False), nn.AvgPool2d, 0.7)
    graph = nir_exchange.export_to_nir(model, torch.zeros(1, *SHAPE))
    return _stepped(model, spikes), graph


@dataclass(frozen=True)
class ConvolutionCase:
    run: Callable[[Tensor], tuple[Tensor, Any]]
    options: dict[str, Any] = field(default_factory=dict)
    shape = SHAPE


CONVOLUTIONS: dict[str, Any] = {
    "snnTorch's convolutions": ConvolutionCase(_snntorch),
    "Sinabs' convolutions": ConvolutionCase(_sinabs, {"exporter": "sinabs", "spikes": "one"}),
    "SpikingJelly's convolutions": ConvolutionCase(_spikingjelly),
}
