"""`Leak`: how a leaky neuron's potential decays, and what a spike does to it."""

from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, Self, get_type_hints

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import limits
from .arrays import ArrayRecord, parameters
from .errors import InputError


class Reset(limits.Choice):
    """What a spike does to a leaky neuron's potential."""

    SUBTRACT = "subtract"  # Take θ off, then decay.
    SUBTRACT_LATE = "subtract-late"  # Decay, then take θ off.
    ZERO = "zero"  # Start again from 0, then decay.
    VALUE = "value"  # Start again from `reset_value`, then decay.
    NONE = "none"  # Only decay, as if there had been no spike.

    @property
    def subtracts(self) -> bool:
        return self in (Reset.SUBTRACT, Reset.SUBTRACT_LATE)


RESETS = tuple(reset.value for reset in Reset)

_LEAK_TOLERANCE = 0.005  # Of 1 − β, which sets the time constant.


def signed_digits(number: int) -> list[tuple[int, int]]:
    """The fewest (sign, shift) whose terms sign × 2**shift add up to `number`."""
    digits = []
    for shift in range(number.bit_length() + 1):
        if number & 1:
            digits.append((2 - (number & 3), shift))
            number -= digits[-1][0]
        number >>= 1
    return digits


@dataclass(frozen=True, kw_only=True)
class LeakShape:
    """What a `Leak` fixes in the hardware. Its other values load at run time."""

    decay: int | None  # A shared decay is wired in, as a few adders. None: one is stored a neuron.
    decay_bits: int
    reset: Reset
    shared_reset_value: bool
    inclusive: bool
    delayed: bool = False

    @classmethod
    def of(cls, leak: "Leak") -> Self:
        return cls(
            decay=None if leak.decay.ndim else int(leak.decay),
            decay_bits=leak.decay_bits,
            reset=leak.reset,
            shared_reset_value=leak.reset_value.ndim == 0,
            inclusive=leak.inclusive,
            delayed=leak.delayed,
        )

    def adders_for(self, decay: int | None) -> int:
        """How many adders a product with one of its `decays` amounts to."""
        return self.decay_bits if decay is None else max(0, len(signed_digits(decay)) - 1)

    @property
    def decays(self) -> dict[str, tuple[str, int | None]]:
        """By the state that it acts on, each decay's name and its shared value."""
        return {"v": ("decay", self.decay)}


@dataclass(frozen=True, kw_only=True)
class CurrentLeakShape(LeakShape):
    current_decay: int | None

    @classmethod
    def of(cls, leak: Any) -> Self:
        shared = None if leak.current_decay.ndim else int(leak.current_decay)
        return cls(**vars(LeakShape.of(leak)), current_decay=shared)

    @property
    def decays(self) -> dict[str, tuple[str, int | None]]:
        return super().decays | {"i": ("current_decay", self.current_decay)}


@dataclass(frozen=True, eq=False, init=False)
class Leak(ArrayRecord):
    """Each step keeps `decay / 2**decay_bits` of the potential, rounded to nearest, ties upward.

    Potentials have `fraction_bits` below the weights' unit; without them, rounding would stop a
    small potential from decaying. `reset` is a `Reset` or its word: "subtract", "subtract-late",
    "zero", "value" or "none".

    `decay` and `reset_value` (on the weights' scale) are one number, or one per neuron. An
    `inclusive` neuron fires at u ≥ θ, as Sinabs' do, rather than at u > θ. A `delayed` neuron's
    spike leaves it one step later, as Spyx's do; its reset is not delayed.

    A neuron model with more parameters subclasses this. A file then holds each array field as a
    tensor, and each other field as a key.
    """

    shape_type: ClassVar[type[LeakShape]] = LeakShape
    in_weight_units: ClassVar[tuple[str, ...]] = ("reset_value",)
    # Keys that a file leaves out at these values, since older formats lack them.
    omitted: ClassVar[dict[str, object]] = {"delayed": False}

    decay: NDArray[np.int64]
    decay_bits: int
    fraction_bits: int
    reset: Reset
    reset_value: NDArray[np.int64]
    inclusive: bool
    delayed: bool

    def __init__(
        self,
        decay: ArrayLike,
        *,
        decay_bits: int = 8,
        fraction_bits: int = 4,
        reset: str = Reset.SUBTRACT,
        reset_value: ArrayLike = 0,
        inclusive: bool = False,
        delayed: bool = False,
    ) -> None:
        most = limits.MAX_FRACTION_BITS
        self._set(
            decay=parameters("decay (Leak.of takes a share such as 0.9)", decay),
            decay_bits=limits.whole_number("decay_bits", decay_bits, 1, most),
            fraction_bits=limits.whole_number("fraction_bits", fraction_bits, 0, most),
            reset=Reset.of("reset", reset),
            reset_value=parameters("reset_value", reset_value),
            inclusive=inclusive,
            delayed=delayed,
        )
        for name, value in (("inclusive", inclusive), ("delayed", delayed)):
            if not isinstance(value, bool):
                raise InputError(f"{name} must be true or false, not {value!r}")
        for extreme in (self.decay.min(initial=0), self.decay.max(initial=0)):
            limits.whole_number("decay", int(extreme), 0, 1 << self.decay_bits)
        if self.reset is not Reset.VALUE and self.reset_value.any():
            raise InputError(f'reset_value needs reset="value", not {self.reset!r}')

    @classmethod
    def of(cls, beta: ArrayLike, *, decay_bits: int | None = None, **options: Any) -> Self:
        """The nearest leak to the real share `beta`; `options` are the constructor's.

        By default it has the fewest decay bits that keep every time constant within 0.5%, and
        enough fraction bits for a potential to decay to a quarter of a weight unit.
        """
        return cls._nearest({"decay": beta}, decay_bits, options)

    @classmethod
    def _nearest(
        cls, given: dict[str, ArrayLike], decay_bits: int | None, options: dict[str, Any]
    ) -> Self:
        shares = {name: np.asarray(share, np.float64) for name, share in given.items()}
        every, most = np.concatenate(list(map(np.ravel, shares.values()))), limits.MAX_FRACTION_BITS
        if not np.all((every >= 0) & (every <= 1)):
            raise InputError("a decay must be a share from 0 to 1")

        def close(bits: int) -> bool:
            error = np.abs(np.rint(every * 2**bits) / 2**bits - every)
            return bool(np.all(error <= _LEAK_TOLERANCE * (1 - every)))

        if decay_bits is None:
            decay_bits = next(filter(close, range(1, most)), most)
        one = 1 << limits.whole_number("decay_bits", decay_bits, 1, most)
        decays = {name: np.rint(share * one) for name, share in shares.items()}
        # What rounding leaves in one state, the next adds up over its own time constant.
        rounding = (decay[(decay > 0) & (decay < one)] for decay in decays.values())
        steps = [one / (one - each.max()) for each in rounding if each.size]
        fraction = int(np.ceil(np.log2(np.prod(steps)))) + 1 if steps else 0
        options.setdefault("fraction_bits", min(fraction, most))
        return cls(decay_bits=decay_bits, **options | decays)

    @property
    def beta(self) -> NDArray[np.float64]:
        """The share that a step keeps."""
        return np.asarray(self.decay / (1 << self.decay_bits))

    @classmethod
    def array_names(cls) -> tuple[str, ...]:
        """The fields that hold one number, or one for each neuron."""
        hints = get_type_hints(cls)
        return tuple(each.name for each in fields(cls) if hints[each.name] == NDArray[np.int64])

    @classmethod
    def setting_names(cls) -> tuple[str, ...]:
        arrays = cls.array_names()
        return tuple(field.name for field in fields(cls) if field.name not in arrays)

    @property
    def arrays(self) -> dict[str, NDArray[np.int64]]:
        return {name: getattr(self, name) for name in self.array_names()}

    @property
    def settings(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.setting_names()}

    @property
    def weight_values(self) -> list[NDArray[Any]]:
        """Those that are on the weights' scale."""
        return [getattr(self, name) for name in self.in_weight_units]

    def rescaled(self, factor: float) -> Self:
        """The same leak, for weights that have been multiplied by `factor`."""
        values: Any = {name: np.rint(getattr(self, name) * factor) for name in self.in_weight_units}
        return replace(self, **values)


@dataclass(frozen=True, eq=False, init=False)
class CurrentLeak(Leak):
    """A `Leak` behind a synaptic current, of which a step keeps `current_decay / 2**decay_bits`.

    The current takes the layer's input and feeds the potential. It has the potential's fraction
    bits and rounding, and a spike does not reset it. `current_decay` is one number, or one per
    neuron; the other arguments are `Leak`'s.
    """

    shape_type: ClassVar[type[LeakShape]] = CurrentLeakShape

    current_decay: NDArray[np.int64]

    def __init__(self, decay: ArrayLike, current_decay: ArrayLike, **options: Any) -> None:
        super().__init__(decay, **options)
        self._set(current_decay=parameters("current_decay", current_decay))
        for extreme in (self.current_decay.min(initial=0), self.current_decay.max(initial=0)):
            limits.whole_number("current_decay", int(extreme), 0, 1 << self.decay_bits)

    @classmethod
    def of(
        cls,
        beta: ArrayLike,
        alpha: ArrayLike = 0.0,
        *,
        decay_bits: int | None = None,
        **options: Any,
    ) -> Self:
        """The nearest to the real shares: `beta` of the potential, and `alpha` of the current."""
        return cls._nearest({"decay": beta, "current_decay": alpha}, decay_bits, options)

    @property
    def alpha(self) -> NDArray[np.float64]:
        """The share of the current that a step keeps."""
        return np.asarray(self.current_decay / (1 << self.decay_bits))
