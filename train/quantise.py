"""From float weights to integers, and between PyTorch models and `Network`s."""

import math
from typing import Any

import torch
from torch import Tensor

from ..core import ConvLayer, InputError, Layer, Network, limits
from ..core.quantise import MOST_WHOLE_UNITS, best_whole_units
from .layers import Grid, SpikingConv, SpikingLayer, SpikingLinear
from .leak import Leaky
from .model import SpikingNetwork

_FLOAT32_BITS = 24  # Whole numbers up to this size are exact.


def best_grid(weight: Tensor, bits: int) -> Grid:
    """The grid on which `weight` has the least squared error."""
    return Grid(best_whole_units(weight.detach().cpu().numpy(), bits), bits)


def on_binary_grid(model: SpikingNetwork, bits: int) -> SpikingNetwork:
    """A frozen copy whose layers share the finest power-of-two grid that spans every weight."""
    result = model.frozen()
    largest = max(float(layer.weight.abs().max()) for layer in result.layers)
    whole_bits = math.ceil(math.log2(max(largest, 1 / MOST_WHOLE_UNITS)))
    for layer in result.layers:
        layer.grid = Grid(min(1 << max(0, bits - 1 - whole_bits), MOST_WHOLE_UNITS), bits)
    return result


def quantise(model: SpikingNetwork, weight_bits: int = 7) -> SpikingNetwork:
    """A copy of `model` whose weights, biases and thresholds are whole numbers.

    It gives exactly the spikes of the `Network` that `export` makes of `model`.
    """
    limits.whole_number("weight_bits", weight_bits, *limits.WEIGHT_BITS)
    result = model.frozen()
    for layer in result.layers:
        if layer.neuron == "relu":
            raise InputError("a ReLU network has no spikes; convert it with `balance` first")
        if not (layer.weight.isfinite().all() and layer.bias.isfinite().all()):
            raise InputError("the model has weights that are not finite; train it again")
        grid = layer.grid
        if grid is None or grid.bits != weight_bits:
            grid = best_grid(layer.weight, weight_bits)
        layer.weight.copy_(grid.integers(layer.weight))
        units = round(grid.units / layer.input_unit)
        layer.bias.mul_(units).round_()
        layer.threshold = float(round(layer.threshold * units))
        layer.grid, layer.input_unit = grid, 1.0
        if layer.leak is not None:
            layer.leak = layer.leak.quantised(units)
    return result.cpu().double() if _needs_double(result) else result


def _needs_double(model: SpikingNetwork) -> bool:
    """Whether a sum over 256 steps could outgrow single precision, as leaks and values do."""
    for layer in model.layers:
        if layer.leak is not None or not layer.input_type.is_spike:
            return True
        weight = layer.weight.T if isinstance(layer, SpikingLinear) else layer.weight.flatten(1)
        current = float((weight.abs().sum(1) + layer.bias.abs()).max()) + abs(layer.threshold)
        if current * 256 >= 1 << _FLOAT32_BITS:
            return True
    return False


def export(model: SpikingNetwork, weight_bits: int = 7, **options: Any) -> Network:
    """The integer network; `options` are `Network`'s keyword arguments."""
    layers: list[Layer | ConvLayer] = []
    scales = []
    for layer in quantise(model, weight_bits).cpu().layers:
        values = (layer.weight.numpy(), layer.bias.numpy(), layer.threshold)
        if isinstance(layer, SpikingConv):
            layers.append(ConvLayer(*values, layer.shape[1:], layer.pool))
        else:
            leak = None if layer.leak is None else layer.leak.exact
            layers.append(Layer(*values, layer.neuron, leak=leak))
        assert layer.grid is not None
        scales.append(1 / (layer.grid.units * layer.input_type.full_scale))
    kind = model.layers[0].input_type
    options = {"input_bits": kind.bits, "input_signed": kind.signed} | options
    return Network(layers, weight_bits, readout=model.readout, scales=scales, **options)


def from_network(network: Network) -> SpikingNetwork:
    """A frozen PyTorch model that gives the spikes of `network`."""
    if network.membrane_bits is not None:
        raise InputError("PyTorch layers do not saturate; give a network without membrane_bits")
    layers = []
    for source in network.layers:
        layer: SpikingLayer
        if isinstance(source, ConvLayer):
            filters, channels, rows, columns = source.weights.shape
            shape = (channels, *source.input_size)
            layer = SpikingConv(shape, filters, (rows, columns), source.pool)
        else:
            leak = Leaky.exactly(source.leak) if source.leak else None
            layer = SpikingLinear(source.inputs, source.outputs, source.neuron, leak=leak)
        if source.threshold.ndim:
            raise InputError("PyTorch layers have one threshold each, not one per neuron")
        layer.double().requires_grad_(False)
        layer.weight.copy_(torch.tensor(source.weights))
        layer.bias.copy_(torch.tensor(source.bias))
        layer.threshold = float(source.threshold)
        layers.append(layer)
    layers[0].input_type = network.input_type
    model = SpikingNetwork(layers, network.readout).eval()
    return model if _needs_double(model) else model.float()
