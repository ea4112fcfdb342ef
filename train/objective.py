"""What training minimises: a recipe's [loss] table as a function."""

import hashlib
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from ..core import InputError, Score, load
from ..data.scoring import UNLABELLED, is_labelled
from . import losses
from .feed import Feed
from .layers import Response
from .model import SpikingNetwork, of_each_step, until
from .quantise import from_network
from .recipe import Loss

_FIRST_WEIGHTS = 0.1


def _mean(values: Tensor, lengths: Tensor | None) -> Tensor:
    """Over each sample's own steps."""
    return values.mean(0) if lengths is None else until(values, lengths).sum(0) / lengths[:, None]


def _span(model: SpikingNetwork, steps: int, own: Any) -> Any:
    """How many steps' worth of input a score of potentials holds, in samples of `own` steps."""
    last = model.layers[-1]
    memory = last.leak.memory(steps) if last.leak is not None and not last.fires else 1
    return memory * (own if model.readout.kind is Score.POTENTIALS else 1)


def _spreads(labels: NDArray[Any]) -> NDArray[np.float64]:
    """Each output's standard deviation, or 1 if it has none."""
    if not is_labelled(labels).any(axis=0).all():
        raise InputError("an output has no label in the training part. Give it some.")
    varies = np.nanmax(labels, axis=0) > np.nanmin(labels, axis=0)
    return np.where(varies, np.nanstd(labels, axis=0), 1)


def give_values(model: SpikingNetwork, labels: NDArray[Any], steps: int) -> None:
    """Scale a new model's readout, so that scores of about 1 a step span the `labels`."""
    spreads = _spreads(labels)
    if model.readout.kind.of_potentials:
        scale, offset = spreads / _span(model, steps, steps), np.nanmean(labels, axis=0)
        # It then starts near the labels' mean, and not with noise that it has to unlearn.
        model.layers[-1].weight.data *= _FIRST_WEIGHTS
    else:
        offset = np.nanmin(labels, axis=0)
        scale = np.maximum(np.nanmax(labels, axis=0) - offset, spreads) / steps
    model.readout = replace(model.readout, scale=scale.tolist(), offset=offset.tolist())


def _class_weights(given: str | tuple[float, ...], counts: NDArray[Any]) -> NDArray[np.float64]:
    """They average 1 over the training labels, so that the learning rate keeps its meaning."""
    weights = 1 / np.maximum(counts, 1) if isinstance(given, str) else np.array(given)
    return np.asarray(weights * counts.sum() / max(weights @ counts, 1e-12))


class Objective:
    def __init__(self, loss: Loss, model: SpikingNetwork, device: torch.device, feed: Feed) -> None:
        self.loss, self.model = loss, model
        self._weights: dict[int, Tensor] = {}  # By head. A list is for the first.
        if loss.class_weights != "none":
            counts = feed.class_counts[: None if loss.class_weights == "balanced" else 1]
            weights = (_class_weights(loss.class_weights, each) for each in counts)
            self._weights = {n: torch.tensor(x).float().to(device) for n, x in enumerate(weights)}
        if loss.kind == "mse":
            self._spreads = _spreads(feed.training.label_rows).tolist()
        self.teacher: SpikingNetwork | None = None
        self.teacher_sha256: str | None = None
        if loss.teacher:
            network = load(loss.teacher)
            needed = (model.layers[0].inputs, tuple(model.readout.heads))
            if (network.inputs, tuple(network.readout.heads)) != needed:
                raise InputError(
                    f"{loss.teacher}: a teacher needs {needed[0]} inputs and the heads "
                    f"{list(needed[1])}, as its student has. Train it on the same data."
                )
            if network.input_type != model.layers[0].input_type:
                raise InputError(
                    f"{loss.teacher}: it takes {network.input_type}, and its student "
                    f"{model.layers[0].input_type}. Train it with the same [data] table."
                )
            self.teacher_sha256 = hashlib.sha256(network.to_bytes()).hexdigest()
            self.teacher = from_network(network).float().to(device)
            self.teacher_scale = network.scales[-1] if network.scales else 1.0

    def __call__(
        self,
        inputs: Tensor,
        activities: list[Response],
        labels: Tensor,
        lengths: Tensor | None = None,
    ) -> Tensor:
        loss, readout, output = self.loss, self.model.readout, activities[-1]
        scores = (self.model.values if loss.kind == "mse" else self._scores)(output, lengths)
        if readout.every_step:
            scores, labels = of_each_step(scores, lengths), of_each_step(labels, lengths)
        spans = readout.spans
        if loss.kind == "mse":
            total = losses.squared_error(scores, labels, scores.new_tensor(self._spreads))
        else:
            heads = [self._task(scores[:, a:b], labels[:, i], i) for i, (a, b) in enumerate(spans)]
            total = sum(heads[1:], heads[0])
        if self.teacher is not None:
            u = self.teacher(inputs)[-1].potentials
            each = self.model.readout.every_step
            advice = of_each_step(u.transpose(0, 1), lengths) if each else _mean(u, lengths)
            advice = advice * self.teacher_scale
            taught = sum(
                losses.distillation(scores[:, a:b], advice[:, a:b], loss.teacher_temperature)
                for a, b in spans
            )
            total = (1 - loss.teacher_share) * total + loss.teacher_share * taught
        for activity, budget in zip(activities, loss.spike_budget, strict=False):
            spikes = activity.spikes if lengths is None else _mean(activity.spikes, lengths)
            total = total + loss.spike_penalty * losses.excess_rate(spikes, budget)
        return total

    def _scores(self, output: Response, lengths: Tensor | None) -> Tensor:
        """Scores that are positive where a neuron should answer, and negative where not."""
        if self.loss.on == "counts":
            return until(output.spikes, lengths).sum(0) * (2 / self.loss.target_count) - 1
        last, steps = self.model.layers[-1], len(output.potentials)
        if last.leak is not None and not last.fires:
            # An integrator's potential grows with its memory; the loss should not sharpen with it.
            own = steps if lengths is None else lengths[:, None]
            return self.model.scores(output, lengths) / _span(self.model, steps, own)
        threshold = last.threshold if last.thresholds is None else last.thresholds
        threshold = 0.0 if last.neuron == "relu" else threshold
        if self.model.readout.every_step:
            return self.model.scores(output) - threshold
        return _mean(output.potentials, lengths) - threshold

    def _task(self, scores: Tensor, labels: Tensor, head: int) -> Tensor:
        if self.model.readout.every_step and not (known := labels != UNLABELLED).all():
            scores, labels = scores[known], labels[known]
            if not len(labels):
                return scores.sum()
        if self.loss.kind == "hinge":
            return losses.squared_hinge(scores, labels, self._weights.get(head))
        smoothing = self.loss.label_smoothing
        return losses.cross_entropy(scores, labels, self._weights.get(head), smoothing)
