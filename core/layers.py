"""Layers: integer weights, biases and thresholds, checked once and then read-only."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import limits
from .arrays import ArrayRecord, integers, parameters, per_neuron
from .errors import InputError
from .leak import Leak

LEAKY = ("lif", "li")
NEURONS = ("dc", "ct", *LEAKY)


@dataclass(frozen=True, eq=False, init=False, repr=False)
class _Synapses(ArrayRecord):
    weights: NDArray[np.int16]
    bias: NDArray[np.int64]
    threshold: NDArray[np.int64]  # Shape () where all neurons share it.
    neuron: str
    leak: Leak | None

    def _set_neurons(self, count: int, bias: ArrayLike, threshold: ArrayLike, neuron: str) -> None:
        self._set(
            bias=np.broadcast_to(per_neuron("bias", parameters("bias", bias), count), (count,)),
            threshold=per_neuron("threshold", parameters("threshold", threshold), count),
            neuron=limits.one_of("neuron", neuron, NEURONS),
            leak=None,
        )

    def __repr__(self) -> str:
        return f"{type(self).__name__}(weights{list(self.weights.shape)}, neuron={self.neuron!r})"


class Layer(_Synapses):
    """A fully connected layer with `weights[inputs, neurons]`.

    `neuron` is "dc" (SNN-DC, equations 2 and 3), "ct" (SNN-CT, equations 5 to 7) or, with a
    `leak`, "lif" (leaky integrate-and-fire) or "li" (an integrator that never fires, for the last
    layer). `bias` and `threshold` are on the weights' scale: one number, or one per neuron.
    """

    def __init__(
        self,
        weights: ArrayLike,
        bias: ArrayLike,
        threshold: ArrayLike,
        neuron: str = "dc",
        *,
        leak: Leak | None = None,
    ) -> None:
        self._set(weights=integers("weights", weights, limits.MAX_WEIGHT_BITS, np.int16))
        if self.weights.ndim != 2:
            raise InputError(
                f"weights must be [inputs, neurons], not of shape {self.weights.shape}"
            )
        limits.whole_number("the number of inputs", self.inputs, 1, limits.MAX_LAYER_SIZE)
        limits.whole_number("the number of neurons", self.outputs, 1, limits.MAX_LAYER_SIZE)
        self._set_neurons(self.outputs, bias, threshold, neuron)
        if neuron not in LEAKY:
            if leak is not None:
                raise InputError(f'a {neuron!r} neuron takes no leak; use neuron="lif"')
            return
        if not isinstance(leak, Leak):
            raise InputError(f"a {neuron!r} neuron needs a leak, such as leak=Leak.of(0.9)")
        per_neuron("decay", leak.decay, self.outputs)
        per_neuron("reset_value", leak.reset_value, self.outputs)
        self._set(leak=leak)

    @property
    def inputs(self) -> int:
        return self.weights.shape[0]

    @property
    def outputs(self) -> int:
        return self.weights.shape[1]

    @property
    def fan_in(self) -> int:
        """How many weights one neuron can sum in a step."""
        return self.inputs


@dataclass(frozen=True, eq=False, init=False, repr=False)
class ConvLayer(_Synapses):
    """An SNN-DC convolution (stride 1, no padding) and max-pooling. It has no hardware.

    `weights[filters, channels, height, width]` slide over an `input_size` (height, width) image.
    Inputs and outputs are flat, in channel, row, column order. Bias and threshold are per filter.
    """

    input_size: tuple[int, int]
    pool: int

    def __init__(
        self,
        weights: ArrayLike,
        bias: ArrayLike,
        threshold: ArrayLike,
        input_size: tuple[int, int],
        pool: int = 1,
        neuron: str = "dc",
    ) -> None:
        most = limits.MAX_LAYER_SIZE
        self._set(weights=integers("weights", weights, limits.MAX_WEIGHT_BITS, np.int16))
        if self.weights.ndim != 4 or self.weights.size == 0:
            raise InputError(
                "weights must be [filters, channels, height, width], "
                f"not of shape {self.weights.shape}"
            )
        if not isinstance(input_size, tuple | list) or len(input_size) != 2:
            raise InputError(f"input_size must be (height, width), not {input_size!r}")
        self._set(
            input_size=tuple(limits.whole_number("input_size", n, 1, most) for n in input_size),
            pool=limits.whole_number("pool", pool, 1, most),
        )
        if min(self.output_size) < 1:
            raise InputError(f"the kernel and pooling leave nothing of a {input_size} image")
        limits.whole_number("the number of inputs", self.inputs, 1, most)
        limits.whole_number("the number of outputs", self.outputs, 1, most)
        limits.one_of("a convolution's neuron", neuron, ("dc",))
        self._set_neurons(len(self.weights), bias, threshold, neuron)

    @property
    def output_size(self) -> tuple[int, int]:
        """Height and width after pooling."""
        (height, width), (_, _, rows, columns) = self.input_size, self.weights.shape
        return (height - rows + 1) // self.pool, (width - columns + 1) // self.pool

    @property
    def inputs(self) -> int:
        return self.weights.shape[1] * self.input_size[0] * self.input_size[1]

    @property
    def outputs(self) -> int:
        return len(self.weights) * self.output_size[0] * self.output_size[1]

    @property
    def fan_in(self) -> int:
        """How many weights one neuron can sum in a step."""
        return self.weights[0].size
