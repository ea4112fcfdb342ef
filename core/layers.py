"""Layers: integer weights, biases and thresholds, checked once and then read-only."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import limits
from .errors import InputError

NEURONS = ("dc", "ct")


def _integers(name: str, values: ArrayLike, bits: int, dtype: type) -> NDArray[Any]:
    """A read-only copy of `values`, which must be whole numbers of at most `bits` signed bits."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{name} must be a rectangular array of integers") from None
    if array.size > limits.MAX_WEIGHTS:
        raise InputError(f"{name} has {array.size:,} values; the limit is {limits.MAX_WEIGHTS:,}")
    whole = array.dtype.kind in "iu" or (
        array.dtype.kind == "f" and bool(np.all(np.isfinite(array) & (array == np.rint(array))))
    )
    if not whole:
        raise InputError(f"{name} must hold whole numbers of at most {bits} bits; quantise first")
    check_range(name, array, bits)
    array = np.array(array, dtype=dtype, order="C")
    array.flags.writeable = False
    return array


def check_range(name: str, array: NDArray[Any], bits: int) -> None:
    """Refuse an array that does not fit `bits` signed bits."""
    low, high = -(1 << bits - 1), (1 << bits - 1) - 1
    for extreme in (int(array.min(initial=0)), int(array.max(initial=0))):
        if not low <= extreme <= high:
            raise InputError(
                f"{name}: {extreme:,} does not fit {bits} signed bits ({low:,} to {high:,}); "
                "quantise to that range"
            )


def _per_neuron(name: str, values: ArrayLike, count: int) -> NDArray[np.int64]:
    array = _integers(name, values, limits.MAX_PARAMETER_BITS, np.int64)
    if array.shape not in ((), (count,)):
        raise InputError(
            f"{name} must be one number or {count}, one per neuron, not of shape {array.shape}"
        )
    return array


@dataclass(frozen=True, eq=False, init=False, repr=False)
class _Synapses:
    weights: NDArray[np.int16]
    bias: NDArray[np.int64]
    threshold: NDArray[np.int64]  # Shape () where all neurons share it.
    neuron: str

    def _set(self, **values: object) -> None:
        for name, value in values.items():
            object.__setattr__(self, name, value)

    def _set_neurons(self, count: int, bias: ArrayLike, threshold: ArrayLike, neuron: str) -> None:
        self._set(
            bias=np.broadcast_to(_per_neuron("bias", bias, count), (count,)),
            threshold=_per_neuron("threshold", threshold, count),
            neuron=limits.one_of("neuron", neuron, NEURONS),
        )

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and all(
            np.array_equal(getattr(self, f.name), getattr(other, f.name)) for f in fields(self)
        )

    def __hash__(self) -> int:
        return hash((self.weights.shape, self.bias.tobytes(), self.neuron))

    def __repr__(self) -> str:
        return f"{type(self).__name__}(weights{list(self.weights.shape)}, neuron={self.neuron!r})"


class Layer(_Synapses):
    """A fully connected layer with `weights[inputs, neurons]`.

    `neuron` is "dc" (SNN-DC, equations 2 and 3) or "ct" (SNN-CT, equations 5 to 7). `bias` and
    `threshold` are on the weights' scale: one number, or one per neuron.
    """

    def __init__(
        self, weights: ArrayLike, bias: ArrayLike, threshold: ArrayLike, neuron: str = "dc"
    ) -> None:
        self._set(weights=_integers("weights", weights, limits.MAX_WEIGHT_BITS, np.int16))
        if self.weights.ndim != 2:
            raise InputError(
                f"weights must be [inputs, neurons], not of shape {self.weights.shape}"
            )
        limits.whole_number("the number of inputs", self.inputs, 1, limits.MAX_LAYER_SIZE)
        limits.whole_number("the number of neurons", self.outputs, 1, limits.MAX_LAYER_SIZE)
        self._set_neurons(self.outputs, bias, threshold, neuron)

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
        self._set(weights=_integers("weights", weights, limits.MAX_WEIGHT_BITS, np.int16))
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
