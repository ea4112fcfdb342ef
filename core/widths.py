"""Every register width, derived once so that nothing overflows.

Widths depend on sizes and never on the weights' values, so retrained weights fit the same hardware.
"""

from dataclasses import dataclass

from .layers import ConvLayer, Layer
from .leak import Leak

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
    product: int = 0  # v × decay.

    @property
    def stored(self) -> int:
        """A field of the parameter memories, which may hold b − θ − 1."""
        return self.parameter + 1

    @property
    def widest(self) -> int:
        """The widest value that the layer holds."""
        return max(self.sum, self.potential, self.state, self.margin, self.product)


def layer_widths(
    layer: Layer | ConvLayer, weight_bits: int, max_steps: int, membrane_bits: int | None
) -> Widths:
    values = [layer.bias, layer.threshold, *([layer.leak.reset_value] if layer.leak else [])]
    needed = max(signed_bits(int(p.min()), int(p.max())) for p in values)
    parameter = weight_bits + _PARAMETER_STEP
    while parameter < needed:
        parameter += _PARAMETER_STEP

    synaptic = layer.fan_in << weight_bits - 1
    extreme = 1 << parameter - 1
    reach = synaptic + extreme
    fraction = 0
    if layer.leak:
        # Beside its input, a step can add a threshold or a reset value, and its rounding.
        fraction = layer.leak.fraction_bits
        reach = (reach + extreme + 1) * _horizon(layer.leak, max_steps)
    elif layer.neuron == "ct":
        # A negative threshold adds to v at every spike. The v after the last step is never used.
        reach = reach * max_steps + extreme * (max_steps - 1)
    natural = signed_bits(-reach, reach - 1)
    potential = min(natural, membrane_bits or natural)
    saturates = potential < natural
    # Only u saturates, so v = u − θ needs room beyond it.
    compares = saturates or layer.leak is not None
    state = (max(potential, parameter) + 1 if compares else potential) + fraction
    return Widths(
        weight=weight_bits,
        parameter=parameter,
        sum=signed_bits(-synaptic, synaptic - 1),
        potential=potential + fraction,
        state=0 if layer.neuron == "dc" else state,
        margin=0 if compares else signed_bits(-reach - extreme, reach + extreme - 1),
        saturates=saturates,
        fraction=fraction,
        product=state + layer.leak.decay_bits + 1 if layer.leak else 0,
    )


def _horizon(leak: Leak, max_steps: int) -> int:
    """How many steps' worth of input a potential can hold: 1 + β + β² + ..., rounded up."""
    one = 1 << leak.decay_bits
    # Decays per neuron can be reloaded with any value. A shared one is part of the hardware.
    if leak.decay.ndim or leak.decay == one:
        return max_steps
    return min(max_steps, -(-one // (one - int(leak.decay))))


def score_bits(kind: str, last: Widths, max_steps: int) -> int:
    """The signed width of a readout score."""
    if kind == "counts":
        return signed_bits(0, max_steps)
    return last.potential + ((max_steps - 1).bit_length() if kind == "potentials" else 0)
