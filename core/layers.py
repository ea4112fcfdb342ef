"""Layers: synapses and neurons, with integer values that are checked once and then read-only."""

from dataclasses import dataclass, fields
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .arrays import ArrayRecord, parameters, per_neuron
from .errors import InputError
from .geometry import Geometry, Pair, Pooling
from .inputs import SPIKE, InputType
from .leak import Leak
from .neurons import MODELS, NeuronModel, neuron_model
from .synapses import Convolution, Dense, Recurrent, Synapses
from .widths import Bounds, Widths, parameter_bits

S = TypeVar("S", bound=Synapses)

# The names of the models that come with Spikeloom.
NEURONS = tuple(MODELS)
LEAKY = tuple(name for name, model in MODELS.items() if model.leak_type)


@dataclass(frozen=True, eq=False, init=False, repr=False)
class BaseLayer(ArrayRecord, Generic[S]):
    """Its `synapses` say which weights a spike adds, and its `model` what becomes of the sums."""

    weights: NDArray[np.int16]
    bias: NDArray[np.int64]
    threshold: NDArray[np.int64]  # Shape () where all neurons share it.
    neuron: str
    leak: Leak | None

    def _join(
        self, synapses: S, bias: ArrayLike, threshold: ArrayLike, neuron: str, leak: Leak | None
    ) -> None:
        count = synapses.channels
        self._set(
            _synapses=synapses,
            **{field.name: getattr(synapses, field.name) for field in fields(synapses)},
            bias=np.broadcast_to(per_neuron("bias", parameters("bias", bias), count), (count,)),
            threshold=per_neuron("threshold", parameters("threshold", threshold), count),
            neuron=neuron_model(neuron).name,
            leak=leak,
        )
        self.model.check(leak, count)
        if synapses.feedback and not self.model.fires:
            raise InputError(f"{neuron!r} neurons never fire, so they cannot be recurrent")

    @property
    def synapses(self) -> S:
        return vars(self)["_synapses"]

    @property
    def model(self) -> NeuronModel:
        return MODELS[self.neuron]

    @property
    def inputs(self) -> int:
        return self.synapses.inputs

    @property
    def outputs(self) -> int:
        return self.synapses.outputs

    @property
    def fan_in(self) -> int:
        """How many weights one neuron can sum in a step."""
        return self.synapses.fan_in

    def widths(
        self,
        weight_bits: int,
        max_steps: int,
        membrane_bits: int | None,
        input_type: InputType = SPIKE,
    ) -> Widths:
        """Its registers in a network with these settings."""
        leak = self.leak
        others = leak.weight_values if leak else []
        bounds = Bounds(
            fan_in=self.fan_in,
            feedback=self.synapses.feedback,
            weight_bits=weight_bits,
            parameter_bits=parameter_bits([self.bias, self.threshold, *others], weight_bits),
            max_steps=max_steps,
            membrane_bits=membrane_bits,
            input_type=input_type,
        )
        return self.model.widths(bounds, leak)

    def file_keys(self) -> dict[str, Any]:
        """Its entry in a file's list of layers."""
        keys = {"kind": self.synapses.kind, "neuron": self.neuron}
        keys |= self.synapses.settings
        if leak := self.leak:
            keys |= {k: v for k, v in leak.settings.items() if (k, v) not in leak.omitted.items()}
        return keys

    def tensors(self) -> dict[str, NDArray[Any]]:
        own: dict[str, NDArray[Any]] = self.synapses.arrays | {
            "bias": self.bias,
            "threshold": self.threshold,
        }
        return own | (self.leak.arrays if self.leak else {})

    def __repr__(self) -> str:
        return f"{type(self).__name__}(weights{list(self.weights.shape)}, neuron={self.neuron!r})"


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Layer(BaseLayer[Dense]):
    """A fully connected layer with `weights[inputs, neurons]`.

    `neuron` is "dc" (SNN-DC, equations 2 and 3), "ct" (SNN-CT, equations 5 to 7) or, with a
    `leak`, "lif" (leaky integrate-and-fire) or "li" (an integrator that never fires, for the last
    layer). With a `CurrentLeak`, "cuba-lif" and "cuba-li" are those two behind a synaptic current.
    `bias` and `threshold` are on the weights' scale: one number, or one per neuron.

    `recurrent[from, to]` has the weights of the layer's own spikes of the step before.
    """

    recurrent: NDArray[np.int16] | None = None

    def __init__(
        self,
        weights: ArrayLike,
        bias: ArrayLike,
        threshold: ArrayLike,
        neuron: str = "dc",
        *,
        leak: Leak | None = None,
        recurrent: ArrayLike | None = None,
    ) -> None:
        arrays: Any = (weights, recurrent)
        synapses = Dense(arrays[0]) if recurrent is None else Recurrent(*arrays)
        self._join(synapses, bias, threshold, neuron, leak)


@dataclass(frozen=True, eq=False, init=False, repr=False)
class ConvLayer(BaseLayer[Convolution]):
    """A convolution as in PyTorch, with neurons as in `Layer`, and then pooling.

    `weights[filters, channels, height, width]` slide over an `input_size` (height, width) image,
    by `stride` and with `padding` zeros on each side. One dimension is a height of 1. Inputs and
    outputs are flat, in channel, row, column order. Biases, thresholds and decays are per filter.

    Pooling takes whole windows of the size `pool`. With `pooling` "max", a window gives a spike if
    it has any, and with "sum" their count. `pool`, `stride` and `padding` are a number or a pair.
    """

    input_size: Pair
    pool: int | Pair
    stride: Pair
    padding: Pair
    pooling: Pooling

    def __init__(
        self,
        weights: ArrayLike,
        bias: ArrayLike,
        threshold: ArrayLike,
        input_size: tuple[int, int],
        pool: int | Pair = 1,
        neuron: str = "dc",
        *,
        stride: int | Pair = 1,
        padding: int | Pair = 0,
        pooling: str = Pooling.MAX,
        leak: Leak | None = None,
    ) -> None:
        given: Any = (weights, input_size, pool, stride, padding, pooling)
        self._join(Convolution(*given), bias, threshold, neuron, leak)
        if self.geometry.pools and not self.model.fires:
            raise InputError(f"{neuron!r} neurons never fire, so there is nothing to pool")

    @classmethod
    def of(
        cls,
        geometry: Geometry,
        weights: ArrayLike,
        bias: ArrayLike,
        threshold: ArrayLike,
        neuron: str,
        leak: Leak | None,
    ) -> "ConvLayer":
        settings = {name: getattr(geometry, name) for name in Convolution.setting_names()}
        return cls(weights, bias, threshold, neuron=neuron, leak=leak, **settings)

    @property
    def geometry(self) -> Geometry:
        return self.synapses.geometry

    @property
    def output_size(self) -> tuple[int, int]:
        """Height and width after pooling."""
        return self.synapses.output_size


# By the `kind` of their synapses: the type of those, and of the layer.
KINDS: dict[str, tuple[type[Synapses], Any]] = {
    synapses.kind: (synapses, layer)
    for synapses, layer in ((Dense, Layer), (Recurrent, Layer), (Convolution, ConvLayer))
}
