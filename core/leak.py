"""`Leak`: how a leaky neuron's potential decays, and what a spike does to it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import limits
from .arrays import ArrayRecord, parameters
from .errors import InputError

RESETS = ("subtract", "subtract-late", "zero", "value", "none")

_LEAK_TOLERANCE = 0.005  # Of 1 − β, which sets the time constant.


@dataclass(frozen=True, eq=False, init=False)
class Leak(ArrayRecord):
    """Each step keeps `decay / 2**decay_bits` of the potential, rounded to nearest, ties upward.

    Potentials have `fraction_bits` below the weights' unit; without them, rounding would stop a
    small potential from decaying. After a spike, `reset` is one of:

    - "subtract": take θ off, then decay.
    - "subtract-late": decay, then take θ off.
    - "zero", or "value": start again from 0, or from `reset_value`, then decay.
    - "none": only decay, as if there had been no spike.

    `decay` and `reset_value` (on the weights' scale) are one number, or one per neuron. An
    `inclusive` neuron fires at u ≥ θ, as Sinabs' do, rather than at u > θ. A `delayed` neuron's
    spike leaves it one step later, as Spyx's do; its reset is not delayed.
    """

    decay: NDArray[np.int64]
    decay_bits: int
    fraction_bits: int
    reset: str
    reset_value: NDArray[np.int64]
    inclusive: bool
    delayed: bool

    def __init__(
        self,
        decay: ArrayLike,
        *,
        decay_bits: int = 8,
        fraction_bits: int = 4,
        reset: str = "subtract",
        reset_value: ArrayLike = 0,
        inclusive: bool = False,
        delayed: bool = False,
    ) -> None:
        most = limits.MAX_FRACTION_BITS
        self._set(
            decay=parameters("decay (Leak.of takes a share such as 0.9)", decay),
            decay_bits=limits.whole_number("decay_bits", decay_bits, 1, most),
            fraction_bits=limits.whole_number("fraction_bits", fraction_bits, 0, most),
            reset=limits.one_of("reset", reset, RESETS),
            reset_value=parameters("reset_value", reset_value),
            inclusive=inclusive,
            delayed=delayed,
        )
        for name, value in (("inclusive", inclusive), ("delayed", delayed)):
            if not isinstance(value, bool):
                raise InputError(f"{name} must be true or false, not {value!r}")
        for extreme in (self.decay.min(initial=0), self.decay.max(initial=0)):
            limits.whole_number("decay", int(extreme), 0, 1 << self.decay_bits)
        if self.reset != "value" and self.reset_value.any():
            raise InputError(f'reset_value needs reset="value", not {self.reset!r}')

    @classmethod
    def of(cls, beta: ArrayLike, *, decay_bits: int | None = None, **options: Any) -> "Leak":
        """The nearest leak to the real share `beta`; `options` are the constructor's.

        By default it has the fewest decay bits that keep every time constant within 0.5%, and
        enough fraction bits for a potential to decay to a quarter of a weight unit.
        """
        shares, most = np.asarray(beta, np.float64), limits.MAX_FRACTION_BITS
        if not np.all((shares >= 0) & (shares <= 1)):
            raise InputError("a decay must be a share from 0 to 1")

        def close(bits: int) -> bool:
            error = np.abs(np.rint(shares * 2**bits) / 2**bits - shares)
            return bool(np.all(error <= _LEAK_TOLERANCE * (1 - shares)))

        if decay_bits is None:
            decay_bits = next(filter(close, range(1, most)), most)
        one = 1 << limits.whole_number("decay_bits", decay_bits, 1, most)
        decay = np.rint(shares * one)
        rounds = decay[(decay > 0) & (decay < one)]
        fraction = int(np.ceil(np.log2(one / (one - rounds.max())))) + 1 if rounds.size else 0
        options.setdefault("fraction_bits", min(fraction, most))
        return cls(decay, decay_bits=decay_bits, **options)

    @property
    def beta(self) -> NDArray[np.float64]:
        """The share that a step keeps."""
        return np.asarray(self.decay / (1 << self.decay_bits))
