"""Every register width, derived once so that nothing overflows.

Widths depend on sizes and never on the weights' values, so retrained weights fit the same hardware.
"""

from dataclasses import dataclass

from .layers import ConvLayer, Layer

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
    margin: int  # u − θ − 1, whose sign is the spike; 0 where u saturates.
    saturates: bool  # Whether u is clipped to `potential` bits.

    @property
    def stored(self) -> int:
        """A field of the parameter memories, which may hold b − θ − 1."""
        return self.parameter + 1


def layer_widths(
    layer: Layer | ConvLayer, weight_bits: int, max_steps: int, membrane_bits: int | None
) -> Widths:
    needed = max(signed_bits(int(p.min()), int(p.max())) for p in (layer.bias, layer.threshold))
    parameter = weight_bits + _PARAMETER_STEP
    while parameter < needed:
        parameter += _PARAMETER_STEP

    synaptic = layer.fan_in << weight_bits - 1
    extreme = 1 << parameter - 1
    reach = synaptic + extreme
    if layer.neuron == "ct":
        # A negative threshold adds to v at every spike. The v after the last step is never used.
        reach = reach * max_steps + extreme * (max_steps - 1)
    natural = signed_bits(-reach, reach - 1)
    potential = min(natural, membrane_bits or natural)
    saturates = potential < natural
    # Only u saturates, so v = u − θ needs room beyond it.
    state = max(potential, parameter) + 1 if saturates else potential
    return Widths(
        weight=weight_bits,
        parameter=parameter,
        sum=signed_bits(-synaptic, synaptic - 1),
        potential=potential,
        state=state if layer.neuron == "ct" else 0,
        margin=signed_bits(-reach - extreme, reach + extreme - 1) if not saturates else 0,
        saturates=saturates,
    )


def score_bits(kind: str, last: Widths, max_steps: int) -> int:
    """The signed width of a readout score."""
    if kind == "counts":
        return signed_bits(0, max_steps)
    return last.potential + (max_steps - 1).bit_length()
