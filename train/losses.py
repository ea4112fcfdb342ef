"""Losses on scores, on spike patterns and on spike rates."""

import torch
from torch import Tensor
from torch.nn import functional


def squared_hinge(scores: Tensor, labels: Tensor, weights: Tensor | None = None) -> Tensor:
    """The paper's loss: the right class should score 1 or more, and each other −1 or less."""
    signs = functional.one_hot(labels, scores.shape[1]) * 2 - 1
    errors = (1 - signs * scores).relu().square()
    return (errors if weights is None else errors * weights[labels, None]).mean()


def cross_entropy(
    scores: Tensor, labels: Tensor, weights: Tensor | None, smoothing: float
) -> Tensor:
    """PyTorch would divide the weights by their sum in each batch, which undoes much of them."""
    if weights is None:
        return functional.cross_entropy(scores, labels, label_smoothing=smoothing)
    each = functional.cross_entropy(scores, labels, reduction="none", label_smoothing=smoothing)
    return (each * weights[labels]).mean()


def squared_error(values: Tensor, labels: Tensor, spreads: Tensor) -> Tensor:
    """In each output's own `spreads`, so that no unit outweighs another. NaN is no label."""
    errors = ((values - labels.nan_to_num()) / spreads)[~labels.isnan()]
    return errors.square().sum().float() / max(1, len(errors))


def distillation(scores: Tensor, teacher: Tensor, temperature: float) -> Tensor:
    """Cross-entropy against the teacher's scores, made into probabilities at `temperature`."""
    return functional.cross_entropy(scores, (teacher / temperature).softmax(1))


def pattern_distance(spikes: Tensor, target: Tensor, decay: float = 0.6) -> Tensor:
    """Compute a loss that measures how far a pattern of spikes is from a target pattern.

    Each spike leaves a trace that shrinks with every time step, and the loss is the mean squared
    difference between the two patterns' traces (van Rossum, 2001). A spike that is nearly on time
    therefore costs less than a missing one. Section II-B of Yin et al. trains a network against
    such a target pattern.

    Args:
        spikes: A layer's spikes, as `[steps, samples, outputs]` or any other shape that has the
            steps first and at least one more axis.
        target: The wanted spikes, in the same shape. It may hold booleans.
        decay: The share of a trace that a step keeps. With 0, the loss is the share of the entries
            that are wrong.

    Returns:
        The loss as a scalar tensor, which is 0 if the patterns are equal.
    """
    steps = torch.arange(len(spikes), device=spikes.device)
    kernel = (decay ** (steps[:, None] - steps).clamp(min=0).to(spikes.dtype)).tril()
    return (kernel @ (spikes - target.to(spikes.dtype)).flatten(1)).square().mean()


def excess_rate(spikes: Tensor, budget: float) -> Tensor:
    """The squared share by which a layer's mean spikes a step exceed `budget`; 0 within it."""
    per_step = spikes.sum() / (spikes.numel() // spikes.shape[-1])
    return (per_step / budget - 1).relu().square()
