"""Every register width, derived once so that nothing overflows.

Widths depend on sizes and never on the weights' values, so retrained weights fit the same hardware.
The synapses bound a step's input, as `Bounds`, and the neuron model makes `Widths` of those.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from .inputs import SPIKE, InputType

# Bias and threshold widths grow in coarse steps, so that retraining rarely changes the hardware.
_PARAMETER_STEP = 4


def signed_bits(low: int, high: int) -> int:
    """The width of the narrowest two's-complement number that spans `low` to `high`."""
    return 1 + max(max(high, 0).bit_length(), max(-low - 1, 0).bit_length())


@dataclass(frozen=True)
class Widths:
    """Signed widths of one layer's values, in bits."""

    weight: int
    parameter: int  # A bias or a threshold.
    sum: int  # a·W over one step.
    potential: int  # u.
    state: int  # v; 0 for SNN-DC, which keeps none.
    margin: int  # u − θ − 1, whose sign is the spike; 0 where u saturates or leaks.
    saturates: bool  # Whether u is clipped to `potential` bits.
    fraction: int = 0  # How many bits of a leaky layer's u and v lie below the weights' unit.
    product: int = 0  # v × decay, or i × its decay if that is wider.
    current: int = 0  # i, with the fraction of v.

    @property
    def stored(self) -> int:
        """A field of the parameter memories, which may hold b − θ − 1."""
        return self.parameter + 1

    @property
    def widest(self) -> int:
        """The widest value that the layer holds."""
        return max(self.sum, self.potential, self.state, self.margin, self.product)


@dataclass(frozen=True, kw_only=True)
class Bounds:
    """What a layer's neurons can be given, for any weights of its width and any input."""

    fan_in: int
    weight_bits: int
    parameter_bits: int
    max_steps: int
    membrane_bits: int | None
    input_type: InputType = SPIKE
    feedback: int = 0  # Of the fan-in, those that take the layer's own spikes.

    @property
    def largest_sum(self) -> int:
        """a·W lies from minus this up to one less than this."""
        inputs = (self.fan_in - self.feedback) * self.input_type.largest + self.feedback
        size = inputs << self.weight_bits - 1
        # The lowest signed value times the lowest weight is that large, and positive.
        return size + self.input_type.signed

    @property
    def largest_parameter(self) -> int:
        return 1 << self.parameter_bits - 1

    @property
    def largest_drive(self) -> int:
        """The size of a·W + b."""
        return self.largest_sum + self.largest_parameter


def parameter_bits(values: Iterable[NDArray[Any]], weight_bits: int) -> int:
    """The width for a layer's biases, thresholds and other `values` on the weights' scale."""
    needed = max(signed_bits(int(each.min()), int(each.max())) for each in values)
    steps = max(1, -((weight_bits - needed) // _PARAMETER_STEP))
    return weight_bits + steps * _PARAMETER_STEP
