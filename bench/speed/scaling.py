"""How `fast`'s time and memory grow, and how soon the command answers."""

import subprocess
import sys
import tracemalloc
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from spikeloom.core import Layer, Network, load
from spikeloom.data import Dataset, encode, load_dataset
from spikeloom.sim import simulate

from .timer import Figure, in_turns, seconds

NOISE = 1.1  # Equal work can measure this much apart.


def _widened(network: Network, times: int) -> Network:
    """Each hidden neuron `times` over, which gives that many times the synapses.

    Only the first copy of a neuron has outgoing weights, but every copy's spike is worked through.
    """
    first, *_, last = network.layers
    assert len(network.layers) == 2
    hidden = Layer(np.tile(first.weights, times), np.tile(first.bias, times), first.threshold)
    weights = np.pad(last.weights, ((0, hidden.outputs - last.inputs), (0, 0)))
    return replace(network, layers=[hidden, Layer(weights, last.bias, last.threshold)])


def measure(name: str, rounds: int) -> list[Figure]:
    images = load_dataset("mnist", "test").inputs

    def run(network: Network, passes: int = 1, steps: int = 16) -> float:
        source = encode(Dataset("", np.tile(images, (passes, 1))), steps=steps)
        return simulate(network, source, record="predictions", threads=1).sim_seconds

    def peak(passes: int) -> int:
        source = encode(Dataset("", np.tile(images, (passes, 1))), steps=16)
        tracemalloc.start()
        outcome = simulate(network, source, record="predictions", threads=1)
        most = tracemalloc.get_traced_memory()[1] - outcome.head_predictions.nbytes
        tracemalloc.stop()
        return most

    network, small = load(name), load("mnist-small")
    times = in_turns(
        {
            "plain": partial(run, network),
            "samples": partial(run, network, passes=10),
            "steps": partial(run, network, steps=160),
            "small": partial(run, small),
            "synapses": partial(run, _widened(small, 10)),
        },
        rounds,
    )
    command = partial(subprocess.run, check=True, capture_output=True)
    program = Path(sys.executable).with_name("spikeloom")
    waits = in_turns(
        {
            line: partial(seconds, partial(command, [program, *line.split()]))
            for line in ("--help", "sim mnist --steps 1")
        },
        rounds,
    )
    most = 10 * NOISE
    return [
        Figure("time at ten times the samples", times["samples"] / times["plain"], most=most),
        Figure("time at ten times the steps", times["steps"] / times["plain"], most=most),
        Figure("time at ten times the synapses", times["synapses"] / times["small"], most=most),
        Figure(
            "memory, but for the answers, at ten times the samples", peak(10) / peak(1), most=NOISE
        ),
        Figure("spikeloom --help", waits["--help"], "s", most=0.3),
        Figure("spikeloom sim mnist --steps 1", waits["sim mnist --steps 1"], "s", most=2),
    ]
