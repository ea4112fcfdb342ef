"""The hardware's shape: all that a `Network` and an `Architecture` fix, apart from stored values.

Two networks of equal shape run on the same Verilog, simulator build or bitstream.
"""

from dataclasses import dataclass, replace

from . import lean
from .architecture import Architecture
from .errors import InputError
from .fingerprint import fingerprint
from .leak import LeakShape
from .network import Network
from .neurons import MODELS, NeuronModel, Stored
from .readout import Readout
from .widths import Widths

# A memory word: two 36-bit block RAM words, which ten 7-bit weights all but fill.
WORD_BITS = 72


@dataclass(frozen=True, kw_only=True)
class LayerShape:
    inputs: int
    neurons: int
    neuron: str
    widths: Widths
    shared_threshold: bool
    lanes: int
    fold: int
    gives_potentials: bool  # The readout wants this layer's potentials beside its spikes.
    leak: LeakShape | None = None
    update_units: int = 0  # With none, every unit updates its own neurons, as in the paper.

    @property
    def model(self) -> NeuronModel:
        return MODELS[self.neuron]

    @property
    def states(self) -> dict[str, int]:
        """The bits of each value that a neuron keeps from step to step."""
        return self.model.states(self.widths, self.leak)

    @property
    def stored(self) -> list[Stored]:
        """The neurons' parameters, which load at run time."""
        return self.model.stored(self.widths, self.shared_threshold, self.leak)

    @property
    def units(self) -> int:
        """Adders. Unit `k` sums for neuron `k * fold + phase` in each phase."""
        return -(-self.neurons // self.fold)

    @property
    def rows(self) -> int:
        """Inputs per lane. Input `i` is row `i // lanes` of lane `i % lanes`."""
        return -(-self.inputs // self.lanes)

    @property
    def tile_units(self) -> int:
        """The units of a tile, whose weights share a memory word. The last may have fewer."""
        return min(self.units, WORD_BITS // self.widths.weight)

    @property
    def tile_count(self) -> int:
        return -(-self.units // self.tile_units)

    @property
    def beats(self) -> int:
        """The cycles that the update units take over one phase of a tile."""
        return -(-self.tile_units // self.update_units) if self.update_units else 1

    @property
    def slots(self) -> int:
        """The cycles that updating all neurons takes."""
        return self.fold * (self.tile_count * self.beats if self.update_units else 1)

    def built(self, lanes: int, fold: int, update_units: int) -> "LayerShape":
        """The layer with these options, or with as many of each as it can use."""
        layer = replace(self, lanes=min(lanes, self.inputs), fold=min(fold, self.neurons))
        return replace(layer, update_units=min(update_units, layer.tile_units))


@dataclass(frozen=True, kw_only=True)
class Shape:
    layers: tuple[LayerShape, ...]
    readout: Readout
    score_bits: int
    max_steps: int

    @property
    def inputs(self) -> int:
        return self.layers[0].inputs

    @property
    def outputs(self) -> int:
        return self.layers[-1].neurons

    @property
    def architecture(self) -> Architecture:
        """The options that give this shape, with nothing left to choose."""
        update_units = [layer.update_units for layer in self.layers]
        return Architecture(
            [layer.lanes for layer in self.layers],
            [layer.fold for layer in self.layers],
            update_units=update_units if any(update_units) else None,
        )

    @property
    def fingerprint(self) -> int:
        """32 bits by which hardware tells a host which shape it has."""
        return fingerprint(self)


def hardware_shape(network: Network, architecture: Architecture | None = None) -> Shape:
    """The shape that runs `network`.

    A layer gets at most a lane per input, a fold per neuron, and an update unit per unit of a tile.
    """
    architecture, count = architecture or Architecture(), len(network.layers)
    options = zip(
        architecture.per_layer(count), architecture.update_units_per_layer(count), strict=True
    )
    layers = [
        _layer_shape(network, index).built(lanes, fold, update_units)
        for index, ((lanes, fold), update_units) in enumerate(options)
    ]
    return Shape(
        layers=tuple(lean.choose(layers, architecture) if architecture.lean else layers),
        readout=network.readout,
        score_bits=network.score_bits,
        max_steps=network.max_steps,
    )


def _layer_shape(network: Network, index: int) -> LayerShape:
    layer = network.layers[index]
    if not layer.synapses.has_hardware:
        raise InputError(
            f"layer {index} is {layer.synapses.title}, and only fully connected layers have "
            "hardware. Simulate this network with the golden backend (--backend golden)."
        )
    return LayerShape(
        inputs=layer.inputs,
        neurons=layer.outputs,
        neuron=layer.neuron,
        widths=network.widths[index],
        shared_threshold=layer.threshold.ndim == 0,
        lanes=1,
        fold=1,
        gives_potentials=index == len(network.layers) - 1 and network.readout.kind.of_potentials,
        leak=layer.leak.shape_type.of(layer.leak) if layer.leak else None,
    )
