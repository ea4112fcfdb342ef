"""The kinds of synapses: which weights a spike adds to which sums."""

from dataclasses import dataclass, fields
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from . import limits
from .arrays import ArrayRecord, integers
from .errors import InputError


@dataclass(frozen=True, eq=False)
class Synapses(ArrayRecord):
    """Checked, read-only weights. A file has `array_names` as tensors, and the rest as keys."""

    kind: ClassVar[str]  # Its name in a file.
    title: ClassVar[str]  # As in "layer 0 is ...".
    has_hardware: ClassVar[bool]
    format_version: ClassVar[int] = 1
    array_names: ClassVar[tuple[str, ...]] = ("weights",)

    weights: NDArray[np.int16]

    def __post_init__(self) -> None:
        for name, values in self.arrays.items():
            self._set(**{name: integers(name, values, limits.MAX_WEIGHT_BITS, np.int16)})

    @property
    def arrays(self) -> dict[str, NDArray[np.int16]]:
        """All of its weights, by name."""
        return {name: getattr(self, name) for name in self.array_names}

    @classmethod
    def setting_names(cls) -> tuple[str, ...]:
        return tuple(field.name for field in fields(cls) if field.name not in cls.array_names)

    @property
    def inputs(self) -> int:
        raise NotImplementedError

    @property
    def outputs(self) -> int:
        """The spikes that the layer can give in a step."""
        raise NotImplementedError

    @property
    def channels(self) -> int:
        """How many different biases, thresholds or decays the layer can have."""
        raise NotImplementedError

    @property
    def fan_in(self) -> int:
        """How many weights one neuron can sum in a step."""
        return sum(values.size for values in self.arrays.values()) // self.channels

    @property
    def feedback(self) -> int:
        """How many of those are for the layer's own spikes of the step before."""
        return 0


@dataclass(frozen=True, eq=False)
class Dense(Synapses):
    """Every input reaches every neuron, through `weights[inputs, neurons]`."""

    kind, title, has_hardware = "dense", "fully connected", True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.weights.ndim != 2:
            raise InputError(
                f"weights must be [inputs, neurons], not of shape {self.weights.shape}"
            )
        limits.whole_number("the number of inputs", self.inputs, 1, limits.MAX_LAYER_SIZE)
        limits.whole_number("the number of neurons", self.outputs, 1, limits.MAX_LAYER_SIZE)

    @property
    def inputs(self) -> int:
        return self.weights.shape[0]

    @property
    def outputs(self) -> int:
        return self.weights.shape[1]

    @property
    def channels(self) -> int:
        return self.outputs


@dataclass(frozen=True, eq=False)
class Recurrent(Dense):
    """The layer's own spikes of the step before reach it too, through `recurrent[from, to]`."""

    kind, title, format_version = "recurrent", "recurrent", 5
    array_names = ("weights", "recurrent")

    recurrent: NDArray[np.int16]

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.recurrent.shape != (self.outputs,) * 2:
            raise InputError(
                f"recurrent must be [{self.outputs} neurons, {self.outputs} neurons], not of shape "
                f"{self.recurrent.shape}"
            )

    @property
    def feedback(self) -> int:
        return self.outputs


@dataclass(frozen=True, eq=False)
class Convolution(Synapses):
    """`weights[filters, channels, height, width]` slide over an image, and spikes are pooled."""

    kind, title, has_hardware = "conv", "convolutional", False

    input_size: tuple[int, int]
    pool: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        size, most = self.input_size, limits.MAX_LAYER_SIZE
        if self.weights.ndim != 4 or self.weights.size == 0:
            raise InputError(
                "weights must be [filters, channels, height, width], "
                f"not of shape {self.weights.shape}"
            )
        if not isinstance(size, tuple | list) or len(size) != 2:
            raise InputError(f"input_size must be (height, width), not {size!r}")
        self._set(
            input_size=tuple(limits.whole_number("input_size", n, 1, most) for n in size),
            pool=limits.whole_number("pool", self.pool, 1, most),
        )
        if min(self.output_size) < 1:
            raise InputError(f"the kernel and pooling leave nothing of a {size} image")
        limits.whole_number("the number of inputs", self.inputs, 1, most)
        limits.whole_number("the number of outputs", self.outputs, 1, most)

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
        return self.channels * self.output_size[0] * self.output_size[1]

    @property
    def channels(self) -> int:
        return len(self.weights)
