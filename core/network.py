"""`Network`: what is computed, in integers."""

import json
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, asdict, dataclass, field
from functools import cached_property
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np

from . import container, limits
from .arrays import check_range
from .errors import InputError, naming
from .inputs import InputType, checked_shape
from .layers import ConvLayer, Layer
from .readout import READOUTS as READOUTS
from .readout import Readout
from .system.files import write_atomically
from .widths import Widths

_FIRST_ENCODINGS = ("bernoulli", "threshold", "events")
ENCODINGS = (*_FIRST_ENCODINGS, "values", "delta", "latency")
# The fields that a file holds as they are, beside the provenance.
SETTINGS = ("weight_bits", "max_steps", "membrane_bits", "encoding", "steps", "dataset", "scales")
# A file has these too from this format version on, which also brought the later encodings.
INPUT_SETTINGS, INPUT_VERSION = ("input_bits", "input_signed"), 4
# The input's shape changes no spike, so it lies in the provenance, which every version keeps.
SHAPE_KEY = "spikeloom.input_shape"


@dataclass(frozen=True)
class Network:
    """Layers, their number format and the readout.

    `max_steps` bounds a sample's length and so sizes the registers. `membrane_bits`, if narrower
    than the derived width, makes u saturate. `encoding`, `steps` and `dataset` are the defaults of
    `spikeloom sim`. `scales` gives, per layer, the real value of one integer unit, and
    `provenance` is free JSON; neither affects a spike.

    With `input_bits` above 1 or `input_signed`, the first layer takes integers in place of spikes.
    `input_shape`, such as (3, 32, 32), says in which order a picture's values are its inputs.
    """

    layers: Sequence[Layer | ConvLayer]
    weight_bits: int = 7
    _: KW_ONLY
    readout: Readout = field(default_factory=Readout)
    max_steps: int = 256
    membrane_bits: int | None = None
    encoding: str = "bernoulli"
    steps: int = 1
    dataset: str | None = None
    scales: Sequence[float] | None = None
    provenance: Mapping[str, Any] = field(default_factory=dict, hash=False)
    input_bits: int = 1
    input_signed: bool = False
    input_shape: Sequence[int] | None = None

    def __post_init__(self) -> None:
        self._whole("weight_bits", *limits.WEIGHT_BITS)
        self._whole("max_steps", 1, limits.MAX_STEPS)
        if self.membrane_bits is not None:
            self._whole("membrane_bits", 2, limits.MAX_VALUE_BITS)
        self._check_layers()
        self._check_input()
        self._check_readout()
        self._whole("steps", 1, limits.MAX_STEPS if self.is_endless else self.max_steps)
        self._check_notes()

    def _whole(self, name: str, low: int, high: int) -> None:
        object.__setattr__(self, name, limits.whole_number(name, getattr(self, name), low, high))

    def _check_layers(self) -> None:
        if not isinstance(self.layers, tuple | list) or not all(
            isinstance(layer, Layer | ConvLayer) for layer in self.layers
        ):
            raise InputError("layers must be a list of Layer objects")
        object.__setattr__(self, "layers", tuple(self.layers))
        limits.whole_number("the number of layers", len(self.layers), 1, limits.MAX_LAYERS)
        limits.whole_number("the number of weights", self.weight_count, 1, limits.MAX_WEIGHTS)
        limits.whole_number("the number of inputs", self.inputs, 1, limits.MAX_LAYER_SIZE)
        limits.whole_number("the number of outputs", self.outputs, 1, limits.MAX_LAYER_SIZE)
        for index, layer in enumerate(self.layers):
            for name, values in layer.synapses.arrays.items():
                check_range(f"layer {index}'s {name}", values, self.weight_bits)
        for index, (before, after) in enumerate(pairwise(self.layers)):
            if not before.model.fires:
                raise InputError(
                    f'layer {index} is "{before.neuron}" and never fires, so it must be the last'
                )
            if before.outputs != after.inputs:
                raise InputError(
                    f"layer {index} has {before.outputs} neurons but layer {index + 1} takes "
                    f"{after.inputs} inputs; weights are [inputs, neurons]"
                )

    def _check_input(self) -> None:
        object.__setattr__(self, "input_bits", self.input_type.bits)
        if self.takes_values and self.encoding == Network.encoding:
            object.__setattr__(self, "encoding", "values")  # The default is meant for spikes.
        if self.input_shape is not None:
            shape = checked_shape("input_shape", self.input_shape)
            if math.prod(shape) != self.inputs:
                raise InputError(
                    f"the input shape {list(shape)} has {math.prod(shape):,} values, but the first "
                    f"layer takes {self.inputs:,}"
                )
            object.__setattr__(self, "input_shape", shape)

    def _check_readout(self) -> None:
        if not isinstance(self.readout, Readout):
            raise InputError(f"readout must be a Readout, not {self.readout!r}")
        if not self.readout.heads:
            object.__setattr__(self, "readout", Readout(self.readout.kind, (self.outputs,)))
        if sum(self.readout.heads) != self.outputs:
            raise InputError(
                f"the heads {self.readout.heads} must add up to the {self.outputs} output neurons"
            )
        if self.readout.kind.of_potentials and self.layers[-1].synapses.neurons != self.outputs:
            raise InputError(
                "the last layer pools its spikes, so its outputs have no potentials; "
                'use Readout("counts"), or pool=1'
            )
        if not (self.layers[-1].model.fires or self.readout.kind.of_potentials):
            raise InputError(
                f'the "{self.layers[-1].neuron}" layer has no spikes to count; '
                'use Readout("potentials")'
            )
        if self.value_bits > limits.MAX_VALUE_BITS:
            raise InputError(
                f"potentials or scores would need {self.value_bits} bits and the limit is "
                f"{limits.MAX_VALUE_BITS}; lower max_steps or set membrane_bits"
            )

    def _check_notes(self) -> None:
        limits.one_of("encoding", self.encoding, ENCODINGS)
        if self.dataset is not None and not isinstance(self.dataset, str):
            raise InputError(f"dataset must be a name, not {self.dataset!r}")
        if self.scales is not None:
            if (
                not isinstance(self.scales, tuple | list)
                or len(self.scales) != len(self.layers)
                or not all(isinstance(s, Real) and 0 < float(s) < math.inf for s in self.scales)
            ):
                raise InputError(f"scales must be one positive number a layer, not {self.scales!r}")
            object.__setattr__(self, "scales", tuple(map(float, self.scales)))
        try:
            # The round trip makes a private copy, equal to what a saved file gives back.
            copy = json.loads(json.dumps({**self.provenance}, allow_nan=False))
        except (TypeError, ValueError) as error:
            raise InputError(f"provenance must be a JSON object: {error}") from None
        object.__setattr__(self, "provenance", copy)

    @property
    def inputs(self) -> int:
        return self.layers[0].inputs

    @cached_property
    def input_type(self) -> InputType:
        return InputType(self.input_bits, self.input_signed)

    @property
    def takes_values(self) -> bool:
        return not self.input_type.is_spike

    @property
    def input_types(self) -> tuple[InputType, ...]:
        """What each layer takes."""
        return (self.input_type, *(layer.synapses.output_type for layer in self.layers[:-1]))

    @property
    def outputs(self) -> int:
        return self.layers[-1].outputs

    @property
    def sizes(self) -> tuple[int, ...]:
        """The inputs, then each layer's outputs: (784, 256, 256, 10)."""
        return (self.inputs, *(layer.outputs for layer in self.layers))

    @property
    def weight_count(self) -> int:
        return sum(layer.fan_in * layer.synapses.channels for layer in self.layers)

    @cached_property
    def widths(self) -> tuple[Widths, ...]:
        """Each layer's register widths."""
        return tuple(
            layer.widths(self.weight_bits, self.max_steps, self.membrane_bits, input_type)
            for layer, input_type in zip(self.layers, self.input_types, strict=True)
        )

    @property
    def is_endless(self) -> bool:
        """Whether a sample may go on for ever: it answers at each step, and no state can grow."""
        return self.readout.every_step and all(
            layer.model.settles(widths, layer.leak, self.max_steps)
            for layer, widths in zip(self.layers, self.widths, strict=True)
        )

    @property
    def score_bits(self) -> int:
        largest = self.layers[-1].synapses.largest_output
        return self.readout.kind.bits(self.widths[-1], self.max_steps, largest)

    @property
    def value_bits(self) -> int:
        """The widest value that any layer or the readout holds."""
        return max(self.score_bits, *(widths.widest for widths in self.widths))

    @property
    def format_version(self) -> int:
        """The oldest file format that holds it, so that older releases open all that they can."""
        layers = [x.model.format_version(x.leak) for x in self.layers]
        layers += [
            x.synapses.format_version(x.neuron, last=x is self.layers[-1]) for x in self.layers
        ]
        newer_input = self.takes_values or self.encoding not in _FIRST_ENCODINGS
        return max(self.readout.kind.format_version, INPUT_VERSION * newer_input, *layers)

    def to_bytes(self) -> bytes:
        """The contents of its file."""
        tensors: dict[str, Any] = {}
        for index, layer in enumerate(self.layers):
            values = layer.tensors()
            if self.weight_bits <= 8:
                values |= {name: v.astype(np.int8) for name, v in layer.synapses.arrays.items()}
            tensors |= {container.tensor_name(index, name): v for name, v in values.items()}
        description = {name: getattr(self, name) for name in (*SETTINGS, "provenance")}
        if self.format_version >= INPUT_VERSION:
            description |= {name: getattr(self, name) for name in INPUT_SETTINGS}
        if self.input_shape is not None:
            description["provenance"] = {**self.provenance, SHAPE_KEY: self.input_shape}
        description |= {
            "format_version": self.format_version,
            "layers": [layer.file_keys() for layer in self.layers],
            "readout": asdict(self.readout),
        }
        return container.pack(description, tensors)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the network as a safetensors file, atomically."""
        with naming(path):
            content = self.to_bytes()
        write_atomically(path, content)
