"""PyTorch layers of spiking neurons. Tensors are [steps, samples, features]."""

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from ..core import InputError, InputType, limits
from ..core.inputs import SPIKE
from ..core.layers import LEAKY
from . import changes, sparse
from .leak import Leaky
from .neurons import Firing, fire, integrate_and_fire
from .pooled import convolve_and_pool

NEURONS = ("dc", "ct", *LEAKY, "relu")


class Activity(NamedTuple):
    spikes: Tensor
    potentials: Tensor  # u, before any reset.


class Grid(NamedTuple):
    """Whole multiples of 1 / `units`, with weights held to `bits` signed bits."""

    units: int
    bits: int

    def integers(self, weight: Tensor) -> Tensor:
        top = 1 << self.bits - 1
        return (weight.detach() * self.units).round_().clamp_(-top, top - 1)


class _Snap(torch.autograd.Function):
    """Rounds weights to a grid, and lets the gradient through unchanged."""

    @staticmethod
    def forward(ctx: object, weight: Tensor, grid: Grid) -> Tensor:
        return grid.integers(weight).div_(grid.units)

    @staticmethod
    def backward(ctx: object, *gradients: Tensor) -> tuple[Tensor, None]:
        return gradients[0], None


class SpikingLayer(nn.Module):
    """What dense and convolutional layers share.

    `neuron` is one of `spikeloom.core.Layer`'s or, for a network that is converted after training,
    "relu". `dropout` acts on the layer's inputs. Three attributes act only in training mode:
    `grid` rounds the weights, and `estimator` and `ramp` are those of `Firing`.

    A first layer can `take_values` in place of spikes.
    """

    inputs: int
    outputs: int

    def __init__(self, shape: tuple[int, ...], neurons: int, neuron: str, dropout: float) -> None:
        super().__init__()
        self.neuron = limits.one_of("neuron", neuron, NEURONS)
        self.dropout = dropout
        self.threshold = 0.0 if neuron == "li" else 1.0
        self.leak: Leaky | None = None
        self.input_type, self.input_unit = SPIKE, 1.0
        self.grid: Grid | None = None
        self.estimator, self.ramp = "box", 0.0
        self.norm: nn.BatchNorm1d | None = None
        bound = math.sqrt(6 * neurons / math.prod(shape))  # He's uniform initialisation.
        self.weight = nn.Parameter(torch.empty(shape).uniform_(-bound, bound))
        self.bias = nn.Parameter(torch.zeros(neurons))

    def take_values(self, input_type: InputType) -> None:
        """From now on, inputs are such integers. The weights see their full scale as 1."""
        self.input_type, self.input_unit = input_type, 1 / input_type.full_scale

    def current(self, spikes: Tensor, weight: Tensor, bias: Tensor) -> Tensor:
        """Equation 2: the weighted sum of the inputs, plus the bias."""
        raise NotImplementedError

    def _dropped(self, spikes: Tensor) -> Tensor:
        if spikes.dtype == torch.bool:
            spikes = spikes.view(torch.uint8)  # This converts several times faster than bool.
        spikes = spikes.to(self.weight.dtype)
        if not (self.training and self.dropout):
            return spikes
        return spikes * torch.rand_like(spikes).ge_(self.dropout).div_(1 - self.dropout)

    def folded(self) -> tuple[Tensor, Tensor]:
        """The weights and bias that act, with any batch normalisation's running figures in them."""
        norm = self.norm
        if norm is None or norm.running_mean is None or norm.running_var is None:
            return self.weight, self.bias
        gain = norm.weight / (norm.running_var + norm.eps).sqrt()
        return self.weight * gain, (self.bias - norm.running_mean) * gain + norm.bias

    def _drive(self, spikes: Tensor) -> Tensor:
        if not self.input_type.is_spike:
            if len(spikes) > 1 and spikes.stride(0) == 0:  # Every step has the same values.
                return self._drive(spikes[:1]).expand(len(spikes), -1, -1).contiguous()
            spikes = spikes.to(self.weight.dtype) * self.input_unit
        # One value has no variance; and weights on a grid need the normalisation to stand still.
        if self.training and self.norm and not self.grid and spikes.numel() > self.inputs:
            u = self.current(spikes, self.weight, self.bias)
            return self.norm(u.reshape(-1, self.outputs)).view_as(u)
        weight, bias = self.folded()
        if self.training and self.grid:
            weight = _Snap.apply(weight, self.grid)
        return self.current(spikes, weight, bias)

    def forward(self, spikes: Tensor) -> Activity:
        u = self._drive(spikes)
        firing = Firing(self.threshold, self.estimator, self.ramp if self.training else 0.0)
        if self.leak is not None:
            return Activity(*self.leak(u, firing if self.neuron == "lif" else None))
        if self.neuron == "ct":
            return Activity(*integrate_and_fire(u, firing))
        return Activity(fire(u, firing) if self.neuron == "dc" else u.relu(), u)


class SpikingLinear(SpikingLayer):
    """A fully connected layer, with `weight[inputs, neurons]` as in `spikeloom.core.Layer`."""

    def __init__(
        self,
        inputs: int,
        neurons: int,
        neuron: str = "dc",
        dropout: float = 0.0,
        batch_norm: bool = False,
        *,
        leak: Leaky | None = None,
    ) -> None:
        super().__init__((inputs, neurons), neurons, neuron, dropout)
        self.inputs, self.outputs = inputs, neurons
        self.norm = nn.BatchNorm1d(neurons, momentum=0.02) if batch_norm else None
        if (leak is not None) != (neuron in LEAKY):
            raise InputError('"lif" and "li" neurons, and no others, need a leak: leak=Leaky(0.9)')
        self.leak = leak

    def current(self, spikes: Tensor, weight: Tensor, bias: Tensor) -> Tensor:
        if sparse.suits(spikes):
            return sparse.product(spikes, weight, self.dropout * self.training) + bias
        if not (self.training and self.dropout) and changes.suits(spikes, weight):
            return changes.affine(spikes, weight, bias)
        return functional.linear(self._dropped(spikes), weight.T, bias)


class SpikingConv(SpikingLayer):
    """An SNN-DC convolution and max-pooling, over inputs of `shape` (channels, height, width)."""

    def __init__(
        self,
        shape: tuple[int, int, int],
        filters: int,
        kernel: tuple[int, int],
        pool: int = 1,
        dropout: float = 0.0,
    ) -> None:
        super().__init__((filters, shape[0], *kernel), filters, "dc", dropout)
        self.shape, self.pool = shape, pool
        height, width = ((side - k + 1) // pool for side, k in zip(shape[1:], kernel, strict=True))
        self.output_shape = (filters, height, width)
        self.inputs, self.outputs = math.prod(shape), math.prod(self.output_shape)

    def current(self, spikes: Tensor, weight: Tensor, bias: Tensor) -> Tensor:
        # Channels last is the layout in which CPUs convolve and pool quickly.
        images = (
            self._dropped(spikes).reshape(-1, *self.shape).to(memory_format=torch.channels_last)
        )
        weight = weight.to(memory_format=torch.channels_last)
        # The step function never falls, so pooling potentials gives the same spikes as pooling
        # spikes, and the gradient goes to the neuron that is nearest to deciding the result.
        pooled = convolve_and_pool(images, weight, bias, self.pool)
        return pooled.reshape(*spikes.shape[:-1], -1)
