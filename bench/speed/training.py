"""An epoch of the trainer against one in snnTorch, on the same SNN-CT network, data and loss."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise

import snntorch
import torch

from spikeloom.data import Dataset, encode, load_dataset, saccade
from spikeloom.train.losses import squared_hinge
from spikeloom.train.recipe import parse_recipe
from spikeloom.train.trainer import Trainer

from .timer import Figure, in_turns, seconds

SAMPLES, STEPS, BATCH, HIDDEN = 3000, 16, 100, (256, 256)


def ours(data: Dataset, rounds: int) -> Callable[[], object]:
    """All of an epoch but its validation, which the peer does not do either."""
    recipe = {
        "data": {"encoding": "events", "steps": STEPS, "validation": 0.001},
        "model": {"neuron": "ct", "hidden": HIDDEN},
        "schedule": {"epochs": rounds + 2, "batch": BATCH, "validate_every": rounds + 2},
    }
    return partial(next, Trainer(parse_recipe(recipe), data).run())


def theirs(data: Dataset, *, by_layer: bool) -> Callable[[], object]:
    """With beta = 1, Leaky is SNN-CT. `by_layer` gives each matrix product all steps at once."""
    sizes = (data.inputs.shape[2], *HIDDEN, 10)
    linears = torch.nn.ModuleList(torch.nn.Linear(*size) for size in pairwise(sizes))
    neurons = [snntorch.Leaky(beta=1.0) for _ in linears]
    optimiser = torch.optim.Adam(linears.parameters(), fused=True)
    inputs, labels = torch.tensor(data.inputs).view(torch.uint8), torch.tensor(data.labels)[:, 0]

    def potentials(spikes: torch.Tensor) -> list[torch.Tensor]:
        for layer in neurons:
            layer.reset_mem()
        if by_layer:
            for linear, layer in zip(linears, neurons, strict=True):
                fired, u = zip(*map(layer, linear(spikes)), strict=True)
                spikes = torch.stack(fired)
            return list(u)
        found = []
        for step in spikes:
            for linear, layer in zip(linears, neurons, strict=True):
                step, last = layer(linear(step))
            found.append(last)
        return found

    def epoch() -> None:
        for batch in torch.randperm(len(inputs)).split(BATCH):
            u = potentials(inputs[batch].transpose(0, 1).contiguous().float())
            optimiser.zero_grad()
            squared_hinge(torch.stack(u).mean(0) - 1, labels[batch]).backward()
            optimiser.step()

    return epoch


def measure(_: str, rounds: int) -> list[Figure]:
    digits = load_dataset("mnist", "test")[:SAMPLES]
    events = saccade.emulate_dataset(digits[: SAMPLES // 2])
    assert events.labels is not None
    figures = []
    for name, data in {
        "1156-256-256-10 on saccades": Dataset("", events.inputs, events.labels[:, :1]),
        "784-256-256-10 on MNIST": Dataset("", encode(digits, steps=STEPS)[:], digits.labels),
    }.items():
        epochs = {"ours": ours(data, rounds)}
        epochs |= {str(way): theirs(data, by_layer=way) for way in (False, True)}
        for epoch in epochs.values():
            epoch()  # The first one compiles and allocates.
        times = in_turns({key: partial(seconds, epoch) for key, epoch in epochs.items()}, rounds)
        mine, best = times.pop("ours"), min(times.values())
        figures += [
            Figure(f"training {name}", SAMPLES / mine, "samples/s"),
            Figure("  the same in snnTorch", SAMPLES / best, "samples/s"),
            Figure("  ours / snnTorch", best / mine, least=2),
        ]
    return figures
