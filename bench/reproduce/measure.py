"""Accuracy, spikes and cycles of exported integer networks, on test data."""

import math
import statistics
from collections.abc import Sequence
from typing import Any

import numpy as np

from spikeloom.core import Network
from spikeloom.data import Dataset, encode
from spikeloom.sim import simulate

Figures = dict[str, Any]

_Z95 = statistics.NormalDist().inv_cdf(0.975)


def wilson_interval(accuracy: float, samples: int) -> tuple[float, float]:
    """The 95% confidence interval of an accuracy measured on independent samples."""
    share = _Z95**2 / samples
    centre = accuracy + share / 2
    spread = math.sqrt(share * (accuracy * (1 - accuracy) + share / 4))
    return (centre - spread) / (1 + share), (centre + spread) / (1 + share)


def _accuracies(
    network: Network, data: Dataset, steps: Sequence[int], seed: int
) -> list[list[float]]:
    """[step count][head]. A shorter run's spikes are the start of a longer one's."""
    if network.readout.kind == "counts":
        spikes = simulate(network, encode(data, steps=max(steps), seed=seed)).output_spikes
        assert spikes is not None
        counts = (spikes[:, :n].sum(1) for n in steps)
        answers = [
            np.stack([c[:, a:b].argmax(1) for a, b in network.readout.spans], 1) for c in counts
        ]
    else:
        sources = (encode(data, steps=n, seed=seed) for n in steps)
        answers = [simulate(network, s, record="predictions").head_predictions for s in sources]
    return [(answer == data.labels).mean(0).tolist() for answer in answers]


def _spread(values: Sequence[float]) -> Figures:
    deviation = round(statistics.stdev(values), 6) if len(values) > 1 else None
    return {
        "mean": round(statistics.fmean(values), 6),
        "deviation": deviation,
        "seeds": len(values),
    }


def bernoulli(network: Network, data: Dataset, sweeps: Sequence[tuple[int, int]]) -> Figures:
    """Accuracy at 1, 2, 4... steps, as mean and deviation over the encoder seeds 0, 1, 2..."""
    figures: Figures = {}
    for most, seeds in sweeps:
        steps = [1 << n for n in range(most.bit_length()) if str(1 << n) not in figures]
        runs = np.array([_accuracies(network, data, steps, seed) for seed in range(seeds)])
        figures |= {str(n): _spread(runs[:, i, 0].tolist()) for i, n in enumerate(steps)}
    return figures


def _work(network: Network, source: Any) -> Figures:
    run = simulate(network, source, record="predictions")
    assert run.cycles is not None and run.latency_cycles is not None
    return {
        "spikes_per_step": [round(n / run.samples / run.steps, 2) for n in run.spike_counts],
        "cycles_per_sample": round(run.cycles / run.samples, 2),
        "latency_cycles": round(run.latency_cycles, 2),
    }


def on_images(network: Network, data: Dataset, sweeps: Sequence[tuple[int, int]]) -> Figures:
    assert data.labels is not None
    run = simulate(network, encode(data, encoder="threshold"), record="predictions")
    return {
        "samples": len(data),
        "bernoulli": bernoulli(network, data, sweeps),
        "threshold": float(np.mean(run.head_predictions == data.labels)),
        "one_step": _work(network, encode(data)),
    }


def event_accuracy(network: Network, data: Dataset) -> list[float]:
    return [round(a, 6) for a in _accuracies(network, data, [network.steps], 0)[0]]


def on_events(network: Network, data: Dataset) -> Figures:
    by_steps = np.round(_accuracies(network, data, range(1, network.steps + 1), 0), 6).tolist()
    return {
        "samples": len(data),
        "accuracy": by_steps[-1],
        # A recording and its reversal are not independent, so they count once.
        "interval": [
            np.round(wilson_interval(a, len(data) // 2), 6).tolist() for a in by_steps[-1]
        ],
        "accuracy_by_steps": by_steps,
        **_work(network, data.inputs),
    }
