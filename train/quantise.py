"""From float weights to integers, and between PyTorch models and `Network`s."""

import logging
import math
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from ..core import ConvLayer, CustomModel, InputError, Layer, Network, Neurons, Projection
from ..core.model.graph import point
from ..core.model.layers import Each, layer_of
from ..core.model.projections import OWN
from ..core.model.synapses import Dense
from ..exchange.quantise import MOST_WHOLE_UNITS, best_whole_units
from ..exchange.real import layer_widths
from .custom import Learned
from .layers import Grid, SpikingConv, SpikingLayer, SpikingLinear
from .leak import Leaky
from .links import Branch, Delays, exported
from .model import SpikingNetwork

log = logging.getLogger(__name__)

_USUAL_BITS = 7
_FLOAT32_BITS = 24  # Whole numbers up to this size are exact.


def best_grid(weight: Tensor, bits: int) -> Grid:
    """Choose the grid that rounds some weights with the least squared error.

    The grid clips the largest weights where that lowers the error. Assign it to a layer's `grid` to
    train with the rounding that `export` will apply.

    Args:
        weight: The floating-point weights, in any shape.
        bits: The width of a signed integer weight.

    Returns:
        The grid, on which a weight of 1.0 is a whole number.
    """
    return Grid(best_whole_units(weight.detach().cpu().numpy(), bits), bits)


def on_binary_grid(model: SpikingNetwork, bits: Each) -> SpikingNetwork:
    """A frozen copy whose layers share the finest power-of-two grid that spans every weight."""
    result = model.frozen()
    largest = max(float(layer.rows().abs().max()) for layer in result.layers)
    whole_bits = math.ceil(math.log2(max(largest, 1 / MOST_WHOLE_UNITS)))
    for layer, width in zip(result.layers, _widths(model, bits), strict=True):
        layer.grid = Grid(min(1 << max(0, width - 1 - whole_bits), MOST_WHOLE_UNITS), width)
    return result


def off_grid(model: SpikingNetwork) -> SpikingNetwork:
    """A frozen copy without grids, for `quantise` to choose new ones."""
    result = model.frozen()
    for layer in result.layers:
        layer.grid = None
    return result


def _widths(model: SpikingNetwork, weight_bits: Each | None) -> list[int]:
    """Each layer's: `weight_bits`, or else the width that holds every layer's grid."""
    if not isinstance(model, SpikingNetwork):
        raise InputError(
            f"the model is a {type(model).__name__}, not a SpikingNetwork. Give its spiking layers "
            "in their order, as SpikingNetwork([first, second]). For a model of another library, "
            "write a NIR file and import that."
        )
    if weight_bits is None:
        grids = (getattr(layer, "grid", None) for layer in model.layers)
        weight_bits = max(grid.bits if grid else _USUAL_BITS for grid in grids)
    return layer_widths(weight_bits, len(model.layers))


def quantise(model: SpikingNetwork, weight_bits: Each | None = None) -> SpikingNetwork:
    """Copy a model, with its weights, biases and thresholds scaled and rounded to whole numbers.

    The copy gives exactly the spikes of the `Network` that `export` makes of `model`, so it lets
    you evaluate the hardware's answers in PyTorch. A layer keeps the `grid` that it was trained on,
    and a layer without one gets the `best_grid` for its weights. So does a layer whose grid has
    more than `weight_bits` bits, with a warning to Python's `logging`. Weights that
    `torch.nn.utils.prune` has removed become zeros. In a layer that takes values, a loop gets the
    shift with which its own weights lose least.

    Args:
        model: The floating-point model, which is not changed.
        weight_bits: The width of a signed weight, from 2 to 16 bits, as one number or one for
            each layer. The default is that of the widest grid, where a layer without a grid counts
            as 7 bits.

    Returns:
        A copy for inference only. If its sums could be too large for single precision to hold
        exactly, it is in double precision and on the CPU.

    Raises:
        InputError: `weight_bits` is out of its range, the model is not a `SpikingNetwork` of
            spiking layers or is rounded already, a layer has `"relu"` neurons, or a weight or bias
            is not finite.
    """
    widths = _widths(model, weight_bits)
    result = model.frozen()
    if others := [name for name, part in model.named_children() if _is_beside(part, model)]:
        log.warning("Only the model's layers are rounded, and not its %s.", ", ".join(others))
    for index, (layer, bits) in enumerate(zip(result.layers, widths, strict=True)):
        if layer.is_rounded:
            raise InputError("the model is rounded already; give the one that `quantise` was given")
        if layer.neuron == "relu":
            raise InputError("a ReLU network has no spikes; convert it with train.convert.balance")
        if not all(values.isfinite().all() for values in layer.parameters()):
            raise InputError("the model has weights that are not finite; train it again")
        grid = layer.grid
        if grid is not None and grid.bits > bits:
            log.warning(
                "Layer %d was trained on a grid of %d bits, and is rounded anew to %d. Its answers "
                "may change. To keep the grid, leave weight_bits out.",
                *(index, grid.bits, bits),
            )
        if grid is None or grid.bits > bits:
            grid = best_grid(layer.rows(), bits)
        layer.shifts, units = layer.shifts_on(grid), layer.units_on(grid)
        layer.weight.copy_(grid.integers(layer.weight) * 2 ** layer.shifts[0])
        if layer.recurrent is not None:
            whole = layer.loop_grid(grid).integers(layer.recurrent)
            layer.recurrent.copy_(whole * 2 ** layer.shifts[1])
        for link in layer.links:
            link.weight.copy_(layer.link_grid(link, grid).integers(link.weight) * 2**link.shift)
            link.input_unit = 1.0
        layer.bias.mul_(units).round_()
        if layer is result.layers[-1] and result.readout.kind.of_potentials:
            result.readout = result.readout.for_scores_times(units)
        layer.threshold = float(round(layer.threshold * units))
        if layer.thresholds is not None:
            layer.thresholds.mul_(units).round_()
        layer.grid, layer.input_unit, layer.is_rounded = grid, 1.0, True
        if layer.leak is not None:
            layer.leak = layer.leak.quantised(units)
        if isinstance(layer.leak, Learned):
            made = _integer(layer, bits)
            kinds = [layer.output_type] * (len(made.further) - len(layer.links))
            kinds += [link.input_type for link in layer.links]
            layer.leak.potential_bits = made.widths(
                bits, 1, None, layer.input_type, kinds
            ).potential
    return result.cpu().double() if _needs_double(result) else result


def _is_beside(part: torch.nn.Module, model: SpikingNetwork) -> bool:
    """Whether a subclass has added `part` to `model`, outside its layers."""
    return part is not model.stack and part not in model.layers


def _needs_double(model: SpikingNetwork) -> bool:
    """Whether a sum over 256 steps could outgrow single precision, as leaks and loops can."""
    for layer in model.layers:
        if layer.leak is not None or layer.recurrent is not None or not layer.input_type.is_spike:
            return True
        if layer.links:
            return True
        weight = layer.weight.T if isinstance(layer, SpikingLinear) else layer.weight.flatten(1)
        current = float((weight.abs().sum(1) + layer.bias.abs()).max()) + abs(layer.threshold)
        if current * 256 >= 1 << _FLOAT32_BITS:
            return True
    return False


def export(model: SpikingNetwork, weight_bits: Each | None = None, **options: Any) -> Network:
    """Round a PyTorch model to the integer network that the simulators and the hardware run.

    The values are rounded as `quantise` describes. The network gets the model's readout and the
    input type of its first layer.

    Args:
        model: The floating-point model, which is not changed.
        weight_bits: The width of a signed weight, from 2 to 16 bits, as one number or one for
            each layer. The default is that of the layers' grids, or else 7, as for `quantise`.
        **options: Keyword arguments for `spikeloom.core.Network`, such as `steps`, `max_steps` and
            `encoding`. Do not give `readout` or `scales`, which come from the model.

    Returns:
        The integer network. Its `scales` have the real value of each layer's integer 1.

    Raises:
        InputError: `quantise` refuses the model, or `Network` refuses its layers or an option.
    """
    layers, scales, widths = [], [], _widths(model, weight_bits)
    for layer, bits in zip((rounded := quantise(model, widths)).layers, widths, strict=True):
        assert layer.grid and layer.shifts
        layers.append(_integer(layer, bits))
        scales.append(1 / (layer.grid.units * layer.full_scale << layer.shifts[0]))
    kind = model.layers[0].input_type
    options = {"input_bits": kind.bits, "input_signed": kind.signed} | options
    network = Network(layers, readout=rounded.readout, scales=scales, **options)
    return replace(network, readout=network.readout.for_scores_times(network.score_unit))


def _integer(layer: SpikingLayer, bits: int) -> Layer | ConvLayer:
    """A layer that `quantise` has rounded."""
    threshold = layer.threshold if layer.thresholds is None else layer.thresholds.cpu().numpy()
    shifts = layer.shifts or ()
    weights, *loop = (
        values.cpu().numpy() / 2**shift
        for values, shift in zip((layer.weight, layer.recurrent), shifts, strict=False)
        if values is not None
    )
    synapses = [layer.synapses(weights), *map(Dense, loop)]
    neurons: Any = (
        layer.bias.cpu().numpy(),
        threshold,
        layer.neuron,
        layer.leak and layer.leak.exact,
    )
    delays = exported(layer.delay, 0), exported(layer.loop_delay, 1)
    projections = list(map(Projection, synapses, (layer.source, OWN), (bits, bits), shifts, delays))
    for link in layer.links:
        own = link.synapses(link.weight.cpu().numpy() / 2**link.shift)
        delay = exported(link.delay, link.least_delay)
        projections.append(Projection(own, link.source, bits, link.shift, delay))
    return layer_of(projections, Neurons(*neurons))


def from_network(network: Network) -> SpikingNetwork:
    """Make a PyTorch model that gives exactly the spikes of an integer network.

    The model is for inference. To train a network further, give it to `Trainer` as `start`.

    Args:
        network: The integer network.

    Returns:
        A model in evaluation mode, whose parameters are the network's integers and need no
        gradient. It is in double precision if single precision might not be exact.

    Raises:
        InputError: The network has something that the PyTorch layers lack, which is potentials that
            saturate (`membrane_bits`), delayed spikes or a reset value for each neuron.
    """
    layers = [
        layer_like(x, leak_type(x).exactly(x.leak) if x.leak else None) for x in network.layers
    ]
    for layer, widths in zip(layers, network.widths, strict=True):
        if isinstance(layer.leak, Learned):
            layer.leak.potential_bits = widths.potential
    model = assembled(layers, network).eval().requires_grad_(False)
    return model if _needs_double(model) else model.float()


def leak_type(layer: Layer | ConvLayer) -> type[Leaky]:
    return Learned if isinstance(layer.model, CustomModel) else Leaky


def layer_like(source: Layer | ConvLayer, leak: Leaky | None) -> SpikingLayer:
    """With the integer weights, bias and thresholds of `source`, in double precision."""
    layer: SpikingLayer
    first, *further = source.projections
    # The compiled loop over the steps takes one dense projection from the layer itself.
    loops = [x for x in further if x.source == OWN and isinstance(x.synapses, Dense)][:1]
    if geometry := source.synapses.geometry:
        layer = SpikingConv.of(geometry, source.neuron, leak)
    else:
        sizes = source.inputs, source.outputs
        layer = SpikingLinear(*sizes, source.neuron, leak=leak, recurrent=bool(loops))
    for values, each in zip((layer.weight, layer.recurrent), (first, *loops), strict=False):
        assert values is not None
        values.data = _weights(each)
    layer.shifts = tuple(each.shift for each in (first, *loops))
    layer.source, layer.delay = first.source, _delays(first)
    for each in loops:
        layer.loop_delay = _delays(each)
        further.remove(each)
    for each in further:
        own = each.synapses.geometry or (geometry and point(each.synapses))
        link = Branch(each.source, each.synapses.weights.shape, own, _delays(each))
        link.weight.data, link.shift = _weights(each), each.shift
        layer.add(link)
    layer.bias.data = torch.tensor(source.bias, dtype=torch.float64)
    layer.threshold = float(source.threshold.mean())
    if source.threshold.ndim and source.model.fires:
        layer.thresholds = torch.tensor(source.threshold, dtype=torch.float64)
    return layer


def _weights(projection: Projection) -> Tensor:
    return torch.tensor(projection.synapses.weights * 2.0**projection.shift)


def _delays(projection: Projection) -> Delays | None:
    return None if projection.delay == projection.least_delay else Delays(projection.delay)


def assembled(layers: list[SpikingLayer], network: Network) -> SpikingNetwork:
    if network.membrane_bits is not None:
        raise InputError("PyTorch layers do not saturate; give a network without membrane_bits")
    for index, layer in enumerate(layers):
        for each in layer.ends:
            each.input_type = network.type_of(index + each.source)
    return SpikingNetwork(layers, network.readout.for_scores_times(1 / network.score_unit))
