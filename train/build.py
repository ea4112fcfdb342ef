"""The untrained model that a recipe describes."""

import math
from itertools import pairwise

from ..core import InputError, InputType, Readout, Reset, limits
from ..core.inputs import SPIKE
from .layers import SpikingConv, SpikingLayer, SpikingLinear
from .leak import Leaky
from .model import SpikingNetwork
from .recipe import CONVOLUTION, Model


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
        sum(a * b for a, b in pairwise(sizes)) > limits.MAX_WEIGHTS
        or max(sizes) > limits.MAX_LAYER_SIZE
        or len(layers) + len(sizes) - 1 > limits.MAX_LAYERS
    ):
        raise InputError(
            f"layers of sizes {list(sizes)} are beyond the limits of {limits.MAX_LAYERS} layers, "
            f"{limits.MAX_LAYER_SIZE:,} neurons a layer and {limits.MAX_WEIGHTS:,} weights. "
            "Make model.hidden smaller."
        )
    for index, size in enumerate(pairwise(sizes)):
        hidden = index < len(model.hidden)
        neuron, leak = model.neuron if hidden else model.output_neuron, None
        if model.neuron == "lif":
            beta, learn = model.decay[index % len(model.decay)], size[1] * model.learn_decay
            reset = (model.reset, model.reset_value) if neuron == "lif" else (Reset.ZERO, 0.0)
            leak = Leaky(beta, *reset, learn=learn)
        elif neuron == "li":
            leak = Leaky(1.0, Reset.ZERO)
        normalised = model.batch_norm and hidden
        layers.append(SpikingLinear(*size, neuron, model.hidden_dropout, normalised, leak=leak))
    for layer in layers:
        layer.estimator = model.estimator
    layers[0].take_values(input_type)
    layers[0].dropout = model.input_dropout
    layers[-1].bias.data.fill_(model.output_bias)
    return SpikingNetwork(layers, Readout(model.readout, model.heads))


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
