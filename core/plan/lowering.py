"""`lower`: from a network and an architecture to the stages and edges of the hardware."""

import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial, reduce

from .. import limits
from ..errors import InputError
from ..model.geometry import Geometry
from ..model.graph import shared_type, shared_window
from ..model.lookup import NetworkSource, as_network
from ..model.network import Network
from ..model.projections import Projection
from ..model.readout import Readout
from ..model.synapses import Dense, Diagonal, Synapses
from ..options import option
from . import lean
from .architecture import Architecture, as_architecture
from .features import Feature
from .layershape import WORD_BITS, ConvShape, LayerShape
from .parts import Feeding, TapShape
from .shape import Shape


def lower(network: NetworkSource, architecture: Architecture | None = None) -> Shape:
    """Work out the hardware that runs a network: a stage for each layer, and the edges between.

    Options that a layer cannot use are lowered. A layer gets at most one lane for each input, and
    a fold of at most its number of neurons. A fully connected layer gets at most one update unit
    for each adder whose weights share a memory word. A convolution gets at most one for each adder,
    up to 128. A layer with bursts always gets update units. A feature is left out where it does not
    apply. `hardware_shape` is another name for this function.

    Args:
        network: A `Network`, its file, or the name of a shipped one.
        architecture: How to build its layers. None means `Architecture()`.

    Returns:
        The `Shape`, which holds every size and width of the hardware.

    Raises:
        InputError: If a list in `architecture` does not have one value for each layer, or a
            convolution has more than `2**22` neurons before pooling.
    """
    network, architecture = as_network(network), as_architecture(architecture)
    count, pixels = len(network.layers), _pixels(network)
    options = zip(
        architecture.per_layer(count), architecture.update_units_per_layer(count), strict=True
    )
    bits = architecture.word_bits or WORD_BITS
    stages = [
        replace(_stage(network, index, pixels), word_bits=bits).built(lanes, fold, update_units)
        for index, ((lanes, fold), update_units) in enumerate(options)
    ]
    shape = Shape(
        layers=tuple(lean.choose(stages, architecture) if architecture.lean else stages),
        readout=Readout(network.readout.kind, network.readout.heads),  # No scale is in hardware.
        score_bits=network.score_bits,
        max_steps=network.max_steps,
    )
    return equip(shape, architecture.features_per_layer(count))


def equip(shape: Shape, features: Sequence[Feature]) -> Shape:
    """`shape` with those of each layer's `features` that it and its neighbours allow."""
    layers, shared = list(shape.layers), Feature.DSP & reduce(operator.or_, features)
    for index, wanted in reversed(list(enumerate(features))):
        if index or shape.queues_of(-1):
            wanted &= ~Feature.REUSE
        if layers[index].gives_pixels and not _takes_places(shape, index, layers[index + 1]):
            wanted &= ~Feature.SKIP
        layers[index] = layer = layers[index].equipped(wanted | shared)
        if layer.skips and layer.gives_pixels:
            layers[index + 1] = replace(layers[index + 1], input_placed=True)
    return replace(shape, layers=tuple(layers))


def _takes_places(shape: Shape, source: int, target: LayerShape) -> bool:
    """Whether all that takes a stage's pixels can do without those that it skips."""
    return not shape.queues_of(source) and target.feeds[0].kind is not Feeding.WINDOWS


def _stage(network: Network, index: int, pixels: dict[int, int]) -> LayerShape:
    layer, input_type = network.layers[index], network.input_types[index]
    scales = [(x.weight_bits, x.shift) for x in network.projections[index]]
    geometry, inputs, taken = layer.synapses.geometry, layer.inputs, pixels[index + layer.source]
    if taps := _taps(network, index, pixels):
        geometry = geometry and shared_window(layer.gathered)[0]
        inputs, taken = sum(tap.kept().size for tap in taps), taken and taps[0].words
        input_type = shared_type(layer.gathered, [tap.input_type for tap in taps])
        scales[0] = network.layer_bits[index], min(x.shift for x in layer.gathered)
    bits, shifts = zip(*scales[: 1 + bool(layer.loop)], strict=True)
    return _kind(geometry, index, pixels[index])(
        inputs=inputs,
        neurons=len(layer.bias),
        neuron=layer.neuron,
        widths=network.widths[index],
        shared_threshold=layer.threshold.ndim == 0,
        lanes=1,
        fold=1,
        gives_potentials=index == len(network.layers) - 1 and network.readout.kind.of_potentials,
        leak=layer.leak.shape_type.of(layer.leak) if layer.leak else None,
        input_bits=input_type.bits,
        input_signed=input_type.signed,
        recurrent=bool(layer.loop),
        input_pixels=taken,
        weight_bits=bits if len(set(bits)) > 1 else (),
        shifts=shifts if any(shifts) else (),
        taps=taps,
    )


def _taps(network: Network, index: int, pixels: dict[int, int]) -> tuple[TapShape, ...]:
    layer = network.layers[index]
    if not (gathered := layer.gathered):
        return ()
    insets = shared_window(gathered)[1] if layer.synapses.geometry else [None] * len(gathered)
    ahead = _steps_ahead(network)
    latest = max(ahead[index + x.source] for x in gathered if not x.least_delay)

    def depth(each: Projection) -> int:
        if each.least_delay or not (skipped := latest - ahead[index + each.source]):
            return 1
        # A stage looks at a word for two cycles before it takes it, and the word needs room then.
        return 1 + skipped + (not pixels[index + each.source])

    return tuple(
        TapShape(
            source=each.source,
            inputs=each.synapses.inputs,
            input_type=network.type_of(index + each.source),
            shift=each.shift - min(x.shift for x in gathered),
            pixels=pixels[index + each.source],
            depth=depth(each),
            delay_bits=(int(each.delays.max()) - each.least_delay).bit_length(),
            delays_each=bool(each.delays.ndim),
            is_identity=isinstance(each.synapses, Diagonal),
            inset=inset,
        )
        for each, inset in zip(gathered, insets, strict=True)
    )


def _steps_ahead(network: Network) -> dict[int, int]:
    """How many steps the longest way from the input to each layer's output can hold.

    A skip's queue holds as many as the way that it skips, and so is never full before that is. A
    fully connected stage holds the step that it works on and one in its output. A convolution holds
    one, and a junction has one in its output and one in the queue of its latest source.
    """
    ahead = {-1: 0}
    for index, layer in enumerate(network.layers):
        before = max(ahead[index + x.source] for x in layer.projections if not x.least_delay)
        ahead[index] = before + (1 if layer.synapses.geometry else 2) + 2 * bool(layer.gathered)
    return ahead


def _pixels(network: Network) -> dict[int, int]:
    """The form in which each layer, and the input, gives a step: as so many pixels, or as a word.

    A map passes as pixels, unless a layer cuts it up in another way or joins it with a word.
    """
    layers, pixels = network.layers, {-1: 0}
    for index, layer in enumerate(layers):
        is_map = layer.synapses.geometry and index + 1 < len(layers)
        pixels[index] = math.prod(layer.synapses.output_shape[1:]) if is_map else 0
    before = None
    while pixels != before:
        before = dict(pixels)
        for index, layer in enumerate(layers):
            taken = [(index + x.source, x) for x in layer.gathered or layer.projections[:1]]
            alike = layer.synapses.geometry or len({pixels[source] for source, _ in taken}) == 1
            if not (
                alike and all(pixels[n] and _takes_pixels(x, layers[n].synapses) for n, x in taken)
            ):
                pixels |= {source: 0 for source, _ in taken}
    return pixels


def _takes_pixels(projection: Projection, source: Synapses) -> bool:
    if isinstance(projection.synapses, Dense):
        return not projection.delays.ndim
    return projection.synapses.input_shape == source.output_shape


def _kind(geometry: Geometry | None, index: int, pixels_out: int) -> Callable[..., LayerShape]:
    if geometry is None:
        return LayerShape
    if geometry.sums > limits.MAX_MAP_SIZE:
        raise InputError(
            f"layer {index} has {geometry.sums:,} neurons before pooling, and hardware "
            f"holds up to {limits.MAX_MAP_SIZE:,}. Use {option('backend', 'golden')}, or give it "
            "fewer filters or a stride."
        )
    return partial(ConvShape, geometry=geometry, feeds_ram=pixels_out > 0)
