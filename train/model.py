"""`SpikingNetwork`: a stack of layers and its readout."""

import copy
from collections.abc import Sequence
from typing import cast

import torch
from torch import Tensor, nn

from ..core import Readout, Score
from .layers import Activity, SpikingLayer


def until(values: Tensor, lengths: Tensor | None, after: float = 0.0) -> Tensor:
    """`values[steps, samples, neurons]`, with `after` in the steps that a sample does not have."""
    if lengths is None:
        return values
    ended = torch.arange(len(values), device=values.device)[:, None] >= lengths
    return values.masked_fill(ended[..., None], after)


def of_each_step(values: Tensor, lengths: Tensor | None) -> Tensor:
    """From [samples, steps, ...] to a row for each step that a sample has."""
    if lengths is None:
        return values.flatten(0, 1)
    return values[torch.arange(values.shape[1], device=values.device) < lengths[:, None]]


class SpikingNetwork(nn.Module):
    """The trainable counterpart of `spikeloom.core.Network`."""

    def __init__(self, layers: Sequence[SpikingLayer], readout: Readout | None = None) -> None:
        super().__init__()
        self.stack = nn.ModuleList(layers)
        self.layers = tuple(layers)  # The same objects, with their type.
        readout = readout or Readout()
        self.readout = Readout(readout.kind, readout.heads or (layers[-1].outputs,))

    def forward(self, spikes: Tensor) -> list[Activity]:
        """Every layer's activity, for `spikes[steps, samples, inputs]`."""
        activities = []
        for layer in self.layers:
            activities.append(layer(spikes))
            spikes = activities[-1].spikes
        return activities

    def frozen(self) -> "SpikingNetwork":
        """A copy for inference, with batch normalisation folded into weights and biases."""
        result = copy.deepcopy(self).eval().requires_grad_(False)
        for layer in result.layers:
            layer.weight.data, layer.bias.data = layer.folded()
            if layer.recurrent is not None:
                layer.recurrent.data = cast(Tensor, layer.loop())
            layer.norm = layer.gains = None
        return result

    def scores(self, output: Activity, lengths: Tensor | None = None) -> Tensor:
        """[samples, outputs] from the last layer's activity, up to each sample's length.

        With an answer at every step, it is [samples, steps, outputs].
        """
        kind, u = self.readout.kind, output.potentials
        if kind is Score.EACH:
            return until(u, lengths).transpose(0, 1)
        if kind is Score.FINAL:
            return u[-1] if lengths is None else u[lengths - 1, torch.arange(len(lengths))]
        if kind is Score.PEAK:
            return until(u, lengths, -torch.inf).amax(0)
        return until(u if kind.of_potentials else output.spikes, lengths).sum(0)

    def predictions(self, output: Activity, lengths: Tensor | None = None) -> Tensor:
        """The scores' winners, with the heads on the last axis; a tie goes to the lowest index."""
        scores = self.scores(output, lengths)
        return torch.stack([scores[..., a:b].argmax(-1) for a, b in self.readout.spans], dim=-1)
