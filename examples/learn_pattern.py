"""Teach an SNN-CT network to answer a fixed input with a chosen spike pattern (section II-B).

Run it with `python examples/learn_pattern.py`. It exports the network to 7-bit integers and prints
what the golden model then fires.
"""

import sys

import numpy as np
import torch

from spikeloom.sim import simulate
from spikeloom.train.layers import SpikingLinear
from spikeloom.train.losses import pattern_distance
from spikeloom.train.model import SpikingNetwork
from spikeloom.train.quantise import best_grid, export

# A row is an output neuron, a column a time step.
PATTERN = [
    "..###..#..#..#..#..#..#.",
    ".#.....##.#..##.#.......",
    "..##...#.##..#.##...#...",
    "....#..#..#..#..#.......",
    ".###...#..#..#..#..#..#.",
]
INPUTS, HIDDEN, MOST_UPDATES = 100, 200, 1500


def main() -> int:
    torch.manual_seed(0)
    wanted = np.array([[mark == "#" for mark in row] for row in PATTERN])
    target = torch.tensor(wanted.T[:, None])  # [steps, 1 sample, outputs]
    spikes = torch.rand(len(target), 1, INPUTS) < 0.15
    model = SpikingNetwork(
        [SpikingLinear(INPUTS, HIDDEN, "ct"), SpikingLinear(HIDDEN, len(PATTERN), "ct")]
    )
    for layer in model.layers:
        layer.grid = best_grid(layer.weight, bits=7)  # Train on the weights that will be exported.
        # Start gently rising: a potential that sinks below 0 gets no gradient (equation 4).
        layer.weight.data *= 0.3
        layer.bias.data.fill_(0.2)
    optimiser = torch.optim.Adam(model.parameters(), lr=5e-4)

    for update in range(MOST_UPDATES):
        loss = pattern_distance(model(spikes)[-1].spikes, target)
        if loss == 0:
            network = export(model, weight_bits=7, encoding="events", steps=len(target))
            run = simulate(network, spikes.transpose(0, 1).numpy(), backend="golden")
            assert run.output_spikes is not None
            if np.array_equal(run.output_spikes[0].T, wanted):
                print(f"After {update} updates the integer network fires:")
                for neuron in run.output_spikes[0].T:
                    print("".join("#" if spike else "." for spike in neuron))
                return 0
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
    print(f"The pattern was not learnt in {MOST_UPDATES} updates.")
    return 1


if __name__ == "__main__":
    sys.exit(main())
