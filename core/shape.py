"""The hardware's shape: all that a `Network` and an `Architecture` fix, apart from stored values.

Two networks of equal shape run on the same Verilog, simulator build or bitstream.
"""

import hashlib
import json
from dataclasses import astuple, dataclass

from .architecture import Architecture
from .errors import InputError
from .layers import Layer
from .leak import Leak
from .network import Network, Readout
from .widths import Widths


@dataclass(frozen=True, kw_only=True)
class LeakShape:
    decay: int | None  # A shared decay is wired in, as a few adders. None: one is stored a neuron.
    decay_bits: int
    reset: str
    shared_reset_value: bool
    inclusive: bool
    delayed: bool = False

    @classmethod
    def of(cls, leak: Leak) -> "LeakShape":
        return cls(
            decay=None if leak.decay.ndim else int(leak.decay),
            decay_bits=leak.decay_bits,
            reset=leak.reset,
            shared_reset_value=leak.reset_value.ndim == 0,
            inclusive=leak.inclusive,
            delayed=leak.delayed,
        )

    @property
    def terms(self) -> tuple[object, ...]:
        """For the fingerprint. A shape without a delay keeps the number that it was built with."""
        return astuple(self) if self.delayed else astuple(self)[:-1]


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

    @property
    def units(self) -> int:
        """Physical neurons. Unit `k` computes neuron `k * fold + phase` in each phase."""
        return -(-self.neurons // self.fold)

    @property
    def rows(self) -> int:
        """Inputs per lane. Input `i` is row `i // lanes` of lane `i % lanes`."""
        return -(-self.inputs // self.lanes)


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
    def fingerprint(self) -> int:
        """32 bits by which hardware tells a host which shape it has.

        Built hardware keeps its number for good, so an existing shape's must never change.
        """
        layers = [
            (
                (x.inputs, x.neurons, x.neuron, x.shared_threshold, x.lanes, x.fold),
                (x.widths.weight, x.widths.parameter, x.widths.potential, x.widths.saturates),
                *([(x.widths.fraction, *x.leak.terms)] if x.leak else []),
            )
            for x in self.layers
        ]
        text = json.dumps([layers, self.readout.kind, self.readout.heads, self.max_steps])
        return int.from_bytes(hashlib.sha256(text.encode()).digest()[:4], "big")


def hardware_shape(network: Network, architecture: Architecture | None = None) -> Shape:
    """The shape that runs `network`. A layer gets at most a lane per input, a fold per neuron."""
    choices = (architecture or Architecture()).per_layer(len(network.layers))
    layers = []
    for index, (layer, (lanes, fold)) in enumerate(zip(network.layers, choices, strict=True)):
        if not isinstance(layer, Layer):
            raise InputError(
                f"layer {index} is convolutional, and only fully connected layers have hardware. "
                "Simulate this network with the golden backend (--backend golden)."
            )
        last = index == len(network.layers) - 1
        layers.append(
            LayerShape(
                inputs=layer.inputs,
                neurons=layer.outputs,
                neuron=layer.neuron,
                widths=network.widths[index],
                shared_threshold=layer.threshold.ndim == 0,
                lanes=min(lanes, layer.inputs),
                fold=min(fold, layer.outputs),
                gives_potentials=last and network.readout.kind != "counts",
                leak=LeakShape.of(layer.leak) if layer.leak else None,
            )
        )
    return Shape(
        layers=tuple(layers),
        readout=network.readout,
        score_bits=network.score_bits,
        max_steps=network.max_steps,
    )
