"""The untrained model that a recipe describes."""

import math
from itertools import pairwise

import torch

from ..core import InputError, InputType, Readout, Reset, limits
from ..core.inputs import SPIKE
from ..core.neurons import leaky_model
from .layers import SpikingConv, SpikingLayer, SpikingLinear
from .leak import Leaky
from .model import SpikingNetwork
from .recipe import CONVOLUTION, Model

_SLOWEST = 1 / 256
_OUTPUT_GAIN = 4.0


def build_model(
    model: Model, inputs: int, input_type: InputType = SPIKE, channels: int = 1
) -> SpikingNetwork:
    if inputs > limits.MAX_LAYER_SIZE:
        raise InputError(
            f"the data has {inputs:,} inputs a step, and the limit is {limits.MAX_LAYER_SIZE:,}. "
            "Bin events or scale pictures down with --size HEIGHTxWIDTH."
        )
    layers: list[SpikingLayer] = list(_convolutions(model, inputs, channels))
    sizes = (layers[-1].outputs if layers else inputs, *model.hidden, sum(model.heads))
    if (
        sum(a * b for a, b in pairwise(sizes))
        + any(model.recurrent) * sum(n * n for n in model.hidden)
        > limits.MAX_WEIGHTS
        or max(sizes) > limits.MAX_LAYER_SIZE
        or len(layers) + len(sizes) - 1 > limits.MAX_LAYERS
    ):
        raise InputError(
            f"layers of sizes {list(sizes)} are beyond the limits of {limits.MAX_LAYERS} layers, "
            f"{limits.MAX_LAYER_SIZE:,} neurons a layer and {limits.MAX_WEIGHTS:,} weights. "
            "Make model.hidden smaller."
        )
    layers += [_dense(model, index, *size) for index, size in enumerate(pairwise(sizes))]
    for layer in layers:
        layer.estimator, layer.feedback_gradient = model.estimator, model.feedback_gradient
    layers[0].take_values(input_type)
    layers[0].dropout = model.input_dropout
    layers[-1].bias.data.fill_(model.output_bias)
    return SpikingNetwork(layers, Readout(model.readout, model.heads))


def _dense(model: Model, index: int, inputs: int, neurons: int) -> SpikingLinear:
    hidden = index < len(model.hidden)
    neuron, leak = model.neuron if hidden else model.output_neuron, None
    if model.leaks:
        fires, has_current = neuron != "li", model.neuron == "cuba-lif"
        alpha = has_current * model.current_decay[index % len(model.current_decay)] or None
        neuron = leaky_model(fires=fires, current=alpha is not None)
        leak = Leaky(
            model.decay[index % len(model.decay)],
            *((model.reset, model.reset_value) if fires else (Reset.ZERO, 0.0)),
            learn=neurons * model.learn_decay,
            alpha=alpha,
            learn_current=neurons * model.learn_current_decay,
            spread=model.decay_spread if hidden else 1.0,
        )
    elif neuron == "li":
        leak = Leaky(float(model.readout != "each"), Reset.ZERO)
    recurrent = hidden and model.recurrent[index % len(model.recurrent)]
    options = (model.hidden_dropout, model.batch_norm and hidden)
    layer = SpikingLinear(inputs, neurons, neuron, *options, leak=leak, recurrent=recurrent)
    if leak is not None and (model.neuron == "cuba-lif" or any(model.recurrent)):
        _calm(layer, leak)
    return layer


def _calm(layer: SpikingLinear, leak: Leaky) -> None:
    """Scale what goes into each neuron by how little of it a step loses.

    A steady input, such as a bias, adds up in full. Spikes that come at random add up by the root.
    """
    lost = torch.ones(layer.outputs)
    for share in (share for share in leak.shares() if share is not None):
        lost = lost * (1 - share.detach().float()).clamp(min=_SLOWEST)
    if layer.fires:
        higher = torch.ones_like(lost)
        if lost.min() < lost.max() and not leak.reset_value:
            # A slow neuron gets a high threshold, since small weights would be lost in rounding.
            layer.thresholds = higher = (lost.median() / lost).sqrt()
        layer.set_gains(lost.sqrt() * higher, lost * higher)
    else:  # The loss takes the mean over its memory, in which sparse spikes count for little.
        layer.set_gains(torch.full_like(lost, _OUTPUT_GAIN), torch.ones_like(lost))


def _convolutions(model: Model, inputs: int, channels: int) -> list[SpikingConv]:
    side = math.isqrt(inputs // channels)
    shape, layers = (channels, side, side), []
    for text in model.convolutions:
        match = CONVOLUTION.fullmatch(text)
        assert match, "checked with the recipe"
        filters, kernel, pool = (int(match[name] or 1) for name in ("filters", "kernel", "pool"))
        if channels * side * side != inputs or shape[1] - kernel + 1 < pool:
            raise InputError(
                f"model.convolutions: {text} does not fit images of {inputs} pixels. "
                "Give square images, and kernels that leave something of them."
            )
        if filters * shape[0] * kernel**2 > limits.MAX_WEIGHTS:
            raise InputError(f"model.convolutions: {text} has too many weights. Use fewer filters.")
        layers.append(SpikingConv(shape, filters, (kernel, kernel), pool, model.hidden_dropout))
        shape = layers[-1].output_shape
    return layers
