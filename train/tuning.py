"""Starting from an existing network: its layers as a model to train, and a recipe to match."""

from dataclasses import replace
from typing import Any

from ..core import ConvLayer, InputError, Layer, Network
from ..core.model.layers import Each
from ..core.model.neurons import leaky_model
from ..core.options import option
from ..data import Dataset, Reading
from ..exchange.real import requantise
from .layers import Grid, SpikingLayer
from .model import SpikingNetwork
from .notation import spell
from .quantise import assembled, layer_like, leak_type
from .recipe import Model, Recipe, Unset, parse_recipe
from .suiting import classes_of

# The keys of [model] that say how to train, and not what.
_KEPT = ("estimator", "input_dropout", "hidden_dropout", "feedback_gradient")


def reading_for(recipe: Recipe, network: Network) -> Reading:
    """Data is read as it is for `network`, unless the recipe gives other steps."""
    reading = Reading.for_network(network).changed(steps=recipe.data.reading.steps)
    # Training goes by the pictures as they are, and does not prepare each as a drawing.
    return replace(reading, prepare=network.reading.prepare)


def recipe_for(recipe: Recipe, network: Network, dataset: Dataset) -> tuple[Recipe, list[str]]:
    """`recipe` with the layers and the input of `network`, and a note if it had others."""
    data: dict[str, Any] = {}
    if network.takes_values:
        data = {"encoding": "values", "input_bits": network.input_bits}
        data["input_signed"] = network.input_signed
    elif isinstance(recipe.data.encoding, Unset) and not dataset.is_spikes:
        data = {"encoding": network.encoding}
    elif recipe.data.encoding == "values" or (
        dataset.kind == "series" and recipe.data.encoding == "events"
    ):
        raise InputError("the network to start from takes spikes, not values. Give it spikes.")
    if isinstance(recipe.data.steps, Unset) and not dataset.has_steps:
        data["steps"] = network.steps
    gives_values = network.readout.gives_values
    if recipe.loss.kind == "mse" and not gives_values:
        raise InputError(
            'loss.kind = "mse" is for values, and the network to start from gives classes. If its '
            f"outputs are values, import it with {option('answers', 'values')}."
        )
    known = () if gives_values else classes_of(dataset)
    for size, classes in zip(network.readout.heads, known, strict=False):
        if max(classes, default=0) >= size:
            raise InputError(
                f"{dataset.name}: it has the label {max(classes)}, and the network to start from "
                f"has the classes 0 to {size - 1}. Number the classes as the network does, or "
                "train a new one."
            )
    first, kept = network.layers[0], {name: getattr(recipe.model, name) for name in _KEPT}
    inner = network.layers[:-1]
    model = Model(
        convolutions=tuple(spell(x.synapses.geometry) for x in inner if x.synapses.geometry),
        hidden=tuple(layer.outputs for layer in inner if not layer.synapses.geometry),
        heads=tuple(network.readout.heads),
        neuron=first.neuron if first.model.fires else leaky_model(fires=True, current=False),
        readout=str(network.readout.kind),
        **kept,
    )
    loss = {}
    if isinstance(recipe.loss.on, Unset) and not network.readout.kind.of_potentials:
        # Potentials say little of the counts of neurons that reset.
        loss = {"on": "counts"} if network.layers[-1].model.remembers else {}
    loss |= {"kind": "mse"} if gives_values else {}
    usual = parse_recipe({"loss": {"kind": recipe.loss.kind}}).model
    others = recipe.model not in (replace(usual, **kept), model)
    notes = ["Not used: the recipe's layers, since training starts from a network."] * others
    return replace(recipe, model=model).changed(data=data, loss=loss), notes


def trainable(network: Network, model: Model, weight_bits: Each) -> SpikingNetwork:
    """A float model, with thresholds near 1, whose grids hold just the integers of `network`."""
    before = network.layer_bits
    network, layers = requantise(network, weight_bits), []
    for index, (source, kind) in enumerate(zip(network.layers, network.input_types, strict=True)):
        if source.model.fires and source.threshold.min() <= 0:
            raise InputError(
                f"layer {index} of the network to start from has a threshold of 0 or less, around "
                "which there is no gradient to train by. Start from one with positive thresholds."
            )
        one = float(source.threshold.mean())
        if not source.model.fires:
            one = 1 / network.scales[index] if network.scales else float(abs(source.weights).max())
        full_scale = _full_scale(network, index + source.source)
        step, bits = full_scale << source.projections[0].shift, network.layer_bits[index]
        units = max(1, round(one / step))
        layer = _real(source, units * step)
        layer.take_values(kind, full_scale)
        layer.weight.data *= full_scale
        for link in layer.links:
            link.input_unit = 1 / _full_scale(network, index + link.source)
            link.weight.data /= link.input_unit
        layer.grid = Grid(units << max(0, bits - before[index]), bits)
        layer.estimator, layer.feedback_gradient = model.estimator, model.feedback_gradient
        layer.dropout = model.hidden_dropout if index else model.input_dropout
        layers.append(layer)
    tuned = assembled(layers, network).float()
    if network.readout.kind.of_potentials:
        tuned.readout = tuned.readout.for_scores_times(1 / (units * step))
    return tuned


def _full_scale(network: Network, source: int) -> int:
    return 1 if source >= 0 else network.input_type.full_scale  # Pooled spikes count as they are.


def _real(source: Layer | ConvLayer, one: int) -> SpikingLayer:
    """The layer in which the integer `one` has become 1."""
    leak = leak_type(source).like(source.leak, 1 / one) if source.leak else None
    layer = layer_like(source, leak)
    layer.threshold /= one
    further = (link.weight for link in layer.links)
    for values in (layer.weight, layer.bias, layer.recurrent, layer.thresholds, *further):
        if values is not None:
            values.data /= one
    return layer
