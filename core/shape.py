"""The hardware's shape: all that a `Network` and an `Architecture` fix, apart from stored values.

Two networks of equal shape run on the same Verilog, simulator build or bitstream.
"""

from dataclasses import dataclass

from . import lean
from .architecture import Architecture
from .errors import InputError
from .fingerprint import fingerprint
from .layershape import LayerShape
from .leak import LeakShape as LeakShape
from .network import Network
from .readout import Readout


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
    def step_bits(self) -> int:
        """A step's width at the ports, where input `i` has the bits from `i × input_bits` on."""
        return self.inputs * self.layers[0].input_bits

    @property
    def takes_values(self) -> bool:
        return self.layers[0].takes_values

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
    layer, input_type = network.layers[index], network.input_types[index]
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
        input_bits=input_type.bits,
        input_signed=input_type.signed,
        recurrent=bool(layer.synapses.feedback),
    )
