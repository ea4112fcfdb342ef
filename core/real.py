"""Layers with real-valued parameters, and their nearest integer layers."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import limits
from .errors import InputError, naming
from .layers import Layer
from .leak import Leak
from .network import Network

Reals = NDArray[np.float64]

_SAMPLE = 1 << 16  # Weights on which the scales are compared.
_EXACT = 1e-6  # A relative error that single precision explains.


@dataclass(frozen=True, eq=False, kw_only=True)
class RealLayer:
    """A leaky layer, as in `Leak`, before any rounding. Without a `threshold` it only integrates.

    All but `weights[inputs, neurons]` may be one number or one per neuron.
    """

    weights: Reals
    bias: Reals
    threshold: Reals | None
    beta: Reals
    reset: str = "zero"
    reset_value: Reals = field(default_factory=lambda: np.zeros(()))
    inclusive: bool = False
    delayed: bool = False
    bursts: bool = False  # It fires once for each θ in u, which no integer layer does.
    floor: float = -np.inf  # The lowest v. No integer layer has one either.

    @classmethod
    def of(cls, layer: Layer) -> "RealLayer":
        """An integer layer's values, on their own scale."""
        leak = layer.leak or Leak.of(float(layer.neuron == "ct"))
        return cls(
            weights=layer.weights.astype(np.float64),
            bias=layer.bias.astype(np.float64),
            threshold=None if layer.neuron == "li" else layer.threshold.astype(np.float64),
            beta=leak.beta,
            reset=leak.reset,
            reset_value=leak.reset_value.astype(np.float64),
            inclusive=leak.inclusive,
            delayed=leak.delayed,
        )

    def rounded(self, bits: int, units: float, **precision: Any) -> Layer:
        """The integer layer in which 1 is `units`. `precision` is `Leak.of`'s numbers of bits.

        It gets SNN-DC or SNN-CT neurons where those do the same, since they are smaller.
        """
        weights, bias = _round_weights(self.weights, bits, units), np.rint(self.bias * units)
        restart = np.rint(self.reset_value * units)
        firing = {"inclusive": self.inclusive, "delayed": self.delayed}
        leak = Leak.of(self.beta, reset=self.reset, reset_value=restart, **firing, **precision)
        if self.threshold is None:
            return Layer(weights, bias, 0, "li", leak=leak)
        values = weights, bias, np.rint(self.threshold * units)
        if not (self.inclusive or self.delayed or precision.get("fraction_bits")):
            if np.all(leak.beta == 0) and self.reset != "subtract-late":
                return Layer(*values, "dc")
            if np.all(leak.beta == 1) and self.reset.startswith("subtract"):
                return Layer(*values, "ct")
        return Layer(*values, "lif", leak=leak)

    def best_units(self, bits: int) -> float:
        """The integer value of 1 that rounds with the least error, clipping where that helps.

        A shared threshold becomes a whole number, and values that can all be exact are.
        """
        top = (1 << limits.whole_number("weight_bits", bits, *limits.WEIGHT_BITS) - 1) - 1
        others = [
            self.bias,
            self.reset_value,
            *([] if self.threshold is None else [self.threshold]),
        ]
        free = np.concatenate([np.ravel(values) for values in others])
        largest = float(np.abs(self.weights).max()) or float(np.abs(free).max()) or 1.0
        flat = self.weights.ravel()
        sample = np.random.default_rng(0).choice(flat, _SAMPLE) if flat.size > _SAMPLE else flat

        def error(units: float, weights: Reals = sample) -> float:
            errors = _round_weights(weights, bits, units) - weights * units
            rest = np.rint(free * units) - free * units
            return (
                float(np.square(errors).sum() * flat.size / weights.size + rest @ rest) / units**2
            )

        unclipped = top / largest
        candidates = unclipped * 2 ** (np.arange(-16, 56) / 16)
        if self.threshold is not None and not self.threshold.ndim:
            theta = abs(float(self.threshold))
            if theta * unclipped >= 1:
                nearby = np.floor(theta * unclipped) - np.arange(min(theta * unclipped // 2, 64))
                candidates = np.unique([*np.rint(candidates * theta).clip(1), *nearby]) / theta
        negligible = (_EXACT * largest) ** 2 * flat.size
        binary = 2 ** np.floor(np.log2(unclipped))
        for units in (1.0, binary, *candidates[::-1]):
            if error(units) <= negligible and error(units, flat) <= negligible:
                return float(units)
        return float(min(candidates, key=error))


def _round_weights(weights: Reals, bits: int, units: float) -> Reals:
    return np.rint(weights * units).clip(-(1 << bits - 1), (1 << bits - 1) - 1)


def requantise(network: Network, weight_bits: int) -> Network:
    """`network` with weights of another width. Narrower ones are rounded, without retraining."""
    limits.whole_number("weight_bits", weight_bits, *limits.WEIGHT_BITS)
    if weight_bits >= network.weight_bits:
        return replace(network, weight_bits=weight_bits)
    layers, factors = [], []
    for index, layer in enumerate(network.layers):
        if not isinstance(layer, Layer):
            raise InputError(f"layer {index} is convolutional; train it again at the new width")
        real, leak = RealLayer.of(layer), layer.leak
        precision = {n: getattr(leak, n) for n in ("decay_bits", "fraction_bits") if leak}
        factors.append(real.best_units(weight_bits))
        with naming(f"layer {index}"):
            layers.append(real.rounded(weight_bits, factors[-1], **precision))
    scales = network.scales and [s / f for s, f in zip(network.scales, factors, strict=True)]
    # A saturating potential keeps about its real range.
    lost = int(np.floor(-np.log2(max(factors))))
    return replace(
        network,
        layers=layers,
        weight_bits=weight_bits,
        scales=scales,
        membrane_bits=network.membrane_bits and max(2, network.membrane_bits - lost),
        provenance={**network.provenance, "requantised_from_bits": network.weight_bits},
    )
