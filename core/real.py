"""Layers with real-valued parameters, and their nearest integer layers."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from . import limits
from .errors import InputError, naming
from .layers import Layer
from .leak import Leak, Reset
from .network import Network
from .neurons import Continuous, Discontinuous, Integrator, LeakyIntegrateAndFire
from .quantise import Reals as Reals
from .quantise import best_units, round_weights


@dataclass(frozen=True, eq=False, kw_only=True)
class RealLayer:
    """A leaky layer, as in `Leak`, before any rounding. Without a `threshold` it only integrates.

    All but `weights[inputs, neurons]` may be one number or one per neuron.
    """

    weights: Reals
    bias: Reals
    threshold: Reals | None
    beta: Reals
    reset: str = Reset.ZERO
    reset_value: Reals = field(default_factory=lambda: np.zeros(()))
    inclusive: bool = False
    delayed: bool = False
    bursts: bool = False  # It fires once for each θ in u, which no integer layer does.
    floor: float = -np.inf  # The lowest v. No integer layer has one either.

    @classmethod
    def of(cls, layer: Layer) -> "RealLayer":
        """An integer layer's values, on their own scale."""
        if not (leak := layer.model.as_leak(layer.leak)):
            raise InputError(f"{layer.model.title} neurons cannot be written as leaky ones")
        return cls(
            weights=layer.weights.astype(np.float64),
            bias=layer.bias.astype(np.float64),
            threshold=layer.threshold.astype(np.float64) if layer.model.fires else None,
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
        weights, bias = round_weights(self.weights, bits, units), np.rint(self.bias * units)
        restart = np.rint(self.reset_value * units)
        firing = {"inclusive": self.inclusive, "delayed": self.delayed}
        leak = Leak.of(self.beta, reset=self.reset, reset_value=restart, **firing, **precision)
        if self.threshold is None:
            return Layer(weights, bias, 0, Integrator.name, leak=leak)
        threshold = np.rint(self.threshold * units)
        return _simplest(Layer(weights, bias, threshold, LeakyIntegrateAndFire.name, leak=leak))

    def best_units(self, bits: int) -> float:
        """The integer value of 1 that rounds with the least error, clipping where that helps."""
        return best_units(self.weights, bits, self.threshold, [self.bias, self.reset_value])


def _simplest(layer: Layer) -> Layer:
    """A LIF layer as SNN-DC or SNN-CT, if that does the same. Any other layer stays as it is."""
    leak = layer.leak
    if not (leak and isinstance(layer.model, LeakyIntegrateAndFire)):
        return layer
    if not (leak.inclusive or leak.delayed or leak.fraction_bits):
        if np.all(leak.beta == 0) and leak.reset is not Reset.SUBTRACT_LATE:
            return replace(layer, neuron=Discontinuous.name, leak=None)
        if np.all(leak.beta == 1) and leak.reset.subtracts:
            return replace(layer, neuron=Continuous.name, leak=None)
    return layer


def _narrowed(layer: Layer, bits: int) -> tuple[Layer, float]:
    """The layer with weights of `bits`, and the factor by which its values have shrunk."""
    leak, weights = layer.leak, layer.weights.astype(np.float64)
    threshold = layer.threshold.astype(np.float64) if layer.model.fires else None
    others = [layer.bias, *(leak.weight_values if leak else [])]
    units = best_units(weights, bits, threshold, others)
    narrow = Layer(
        round_weights(weights, bits, units),
        np.rint(layer.bias * units),
        0 if threshold is None else np.rint(threshold * units),
        layer.neuron,
        leak=leak.rescaled(units) if leak else None,
    )
    return _simplest(narrow), units


def requantise(network: Network, weight_bits: int) -> Network:
    """`network` with weights of another width. Narrower ones are rounded, without retraining."""
    limits.whole_number("weight_bits", weight_bits, *limits.WEIGHT_BITS)
    if weight_bits >= network.weight_bits:
        return replace(network, weight_bits=weight_bits)
    layers, factors = [], []
    for index, layer in enumerate(network.layers):
        if not isinstance(layer, Layer):
            raise InputError(f"layer {index} is convolutional; train it again at the new width")
        with naming(f"layer {index}"):
            narrow, factor = _narrowed(layer, weight_bits)
        layers.append(narrow)
        factors.append(factor)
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
