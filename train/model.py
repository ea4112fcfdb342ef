"""`SpikingNetwork`: a stack of layers and its readout."""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import torch
from torch import Tensor, nn

from ..core import InputError, Readout, Score
from ..core.model.graph import spans
from . import loops
from .layers import Response, SpikingLayer
from .plain import plain_copy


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


def _foreign(index: int, layer: object) -> InputError:
    return InputError(
        f"layer {index} is a {type(layer).__name__}, which the hardware does not have. Use only "
        "SpikingLinear and SpikingConv, whose arguments give dropout, batch normalisation and "
        "pooling."
    )


class SpikingNetwork(nn.Module):
    """A stack of spiking layers, the trainable form of `spikeloom.core.Network`.

    It is an ordinary PyTorch module, for a training loop of your own. Its tensors have the time
    steps on the first axis, whereas `spikeloom.sim.simulate` has the samples there.

    Args:
        layers: The layers in order. Each takes the spikes that the one before gives in the same
            step, unless it has another `source`, a `delay`, or more sources from `connect`.
        readout: How the last layer's activity becomes scores, and how its outputs are grouped into
            heads, each of which gives one answer. The default counts spikes and has one head. With
            a `scale`, the answers are values, which `values` gives and `export` keeps.

    Attributes:
        layers: The same layers, as a tuple.
        readout: The readout, with the sizes of its heads filled in.

    Raises:
        InputError: The last layer is not a spiking layer.

    Example:
        Compute the gradients for one batch, and export the model::

            import torch
            from spikeloom.train.layers import SpikingLinear
            from spikeloom.train.model import SpikingNetwork
            from spikeloom.train.quantise import export

            model = SpikingNetwork([SpikingLinear(8, 16, "ct"), SpikingLinear(16, 2, "ct")])
            spikes = torch.rand(5, 3, 8) < 0.5  # 5 steps, 3 samples and 8 inputs.
            scores = model.scores(model(spikes)[-1])
            torch.nn.functional.cross_entropy(scores, torch.tensor([0, 1, 1])).backward()
            network = export(model, weight_bits=7)
    """

    def __init__(self, layers: Sequence[SpikingLayer], readout: Readout | None = None) -> None:
        super().__init__()
        self.stack = nn.ModuleList(layers)
        self.layers = tuple(layers)  # The same objects, with their type.
        for layer in self.layers[1:]:
            layer.checks_inputs = False  # The layer before gives them.
        readout = readout or Readout()
        if not (readout.heads or hasattr(layers[-1], "outputs")):
            raise _foreign(len(layers) - 1, layers[-1])
        self.readout = replace(readout, heads=readout.heads or (layers[-1].outputs,))

    def forward(self, spikes: Tensor) -> list[Response]:
        """Run all layers through all time steps of a batch.

        Args:
            spikes: The first layer's input, as `[steps, samples, inputs]`.

        Returns:
            Each layer's spikes and potentials. Give the last entry to `scores` or `predictions`.

        Raises:
            InputError: A layer is not a spiking layer, or the first does not take this input.
        """
        activities: list[Response] = []
        further = ([link.source for link in getattr(x, "links", ())] for x in self.layers)
        for indices, is_loop in spans(list(further)):
            layer, known = self.layers[indices[0]], [spikes, *(x.spikes for x in activities)]
            if is_loop:
                activities += loops.run([self.layers[index] for index in indices], known)
            elif isinstance(layer, SpikingLayer):
                activities.append(layer(*(known[x.source] for x in layer.ends)))
            else:
                activities.append(layer(known[-1]))
                if not hasattr(activities[-1], "spikes"):
                    raise _foreign(indices[0], layer)
        return activities

    def frozen(self) -> "SpikingNetwork":
        """Copy the model for inference, with batch normalisation merged into weights and biases.

        Whatever `torch.nn.utils` has pruned or parametrised is an ordinary parameter in the copy.

        Returns:
            A copy in evaluation mode, whose parameters need no gradient. They are not rounded.

        Raises:
            InputError: A layer is not a spiking layer.
        """
        for index, layer in enumerate(self.layers):
            if not isinstance(layer, SpikingLayer):
                raise _foreign(index, layer)
        result = plain_copy(self).requires_grad_(False)
        for layer in result.layers:
            layer.weight.data, layer.bias.data = layer.folded()
            if layer.recurrent is not None:
                layer.recurrent.data = cast(Tensor, layer.loop())
            for link, weight in zip(layer.links, layer.link_weights(), strict=True):
                link.weight.data = weight
            layer.norm = layer.gains = None
        return result

    def scores(self, output: Response, lengths: Tensor | None = None) -> Tensor:
        """Compute each output's score, as the readout defines it.

        A score is the output's number of spikes, or else its summed, final or highest potential.
        Gradients pass through it.

        Args:
            output: The last layer's activity.
            lengths: Each sample's number of steps, as `[samples]`. Later steps do not count. By
                default every sample has all steps.

        Returns:
            The scores, as `[samples, outputs]`. With `Readout("each")`, they are the potentials of
            every step, as `[samples, steps, outputs]`, and are zero after a sample's end.
        """
        kind, u = self.readout.kind, output.potentials
        if kind is Score.EACH:
            return until(u, lengths).transpose(0, 1)
        if kind is Score.FINAL:
            return u[-1] if lengths is None else u[lengths - 1, torch.arange(len(lengths))]
        if kind is Score.PEAK:
            return until(u, lengths, -torch.inf).amax(0)
        return until(u if kind.of_potentials else output.spikes, lengths).sum(0)

    def values(self, output: Response, lengths: Tensor | None = None) -> Tensor:
        """Compute the answers of a readout that has a `scale`. Gradients pass through them.

        Args:
            output: The last layer's activity.
            lengths: Each sample's number of steps, as for `scores`.

        Returns:
            `score × scale + offset`, in the shape of `scores`.

        Raises:
            InputError: The readout has no scale.
        """
        if not self.readout.gives_values:
            raise InputError("this model's readout gives classes, and has no scale for values")
        scores = self.scores(output, lengths)
        if scores.device.type != "mps":  # An offset may be far larger than the values' changes.
            scores = scores.double()
        return scores * scores.new_tensor(self.readout.scale) + scores.new_tensor(
            self.readout.offset
        )

    def predictions(self, output: Response, lengths: Tensor | None = None) -> Tensor:
        """Find each head's answer, which is its output with the highest score.

        A tie goes to the lowest index, as it does in the hardware.

        Args:
            output: The last layer's activity.
            lengths: Each sample's number of steps, as for `scores`.

        Returns:
            The winner's index within each head, as `[samples, heads]`. With `Readout("each")`, the
            shape is `[samples, steps, heads]`.
        """
        scores = self.scores(output, lengths)
        return torch.stack([scores[..., a:b].argmax(-1) for a, b in self.readout.spans], dim=-1)
