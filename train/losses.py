"""Losses on scores, on spike patterns and on spike rates."""

import torch
from torch import Tensor
from torch.nn import functional


def squared_hinge(scores: Tensor, labels: Tensor) -> Tensor:
    """The paper's loss: the right class should score 1 or more, and each other −1 or less."""
    signs = functional.one_hot(labels, scores.shape[1]) * 2 - 1
    return (1 - signs * scores).relu().square().mean()


def distillation(scores: Tensor, teacher: Tensor, temperature: float) -> Tensor:
    """Cross-entropy against the teacher's scores, made into probabilities at `temperature`."""
    return functional.cross_entropy(scores, (teacher / temperature).softmax(1))


def pattern_distance(spikes: Tensor, target: Tensor, decay: float = 0.6) -> Tensor:
    """The distance between two spike patterns `[steps, ...]` (section II-B).

    Each spike leaves a trace that shrinks by `decay` a step, and the traces' mean squared
    difference is the loss (van Rossum, 2001), so a spike that is nearly on time costs less than a
    missing one. With `decay` 0 it is the share of wrong spikes.
    """
    steps = torch.arange(len(spikes), device=spikes.device)
    kernel = (decay ** (steps[:, None] - steps).clamp(min=0).to(spikes.dtype)).tril()
    return (kernel @ (spikes - target.to(spikes.dtype)).flatten(1)).square().mean()


def excess_rate(spikes: Tensor, budget: float) -> Tensor:
    """The squared share by which a layer's mean spikes a step exceed `budget`; 0 within it."""
    per_step = spikes.sum() / (spikes.numel() // spikes.shape[-1])
    return (per_step / budget - 1).relu().square()
