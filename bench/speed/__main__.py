"""Time the simulator and the trainer beside their peers, on one thread unless it says two."""

import argparse
import sys

import torch

from spikeloom.core.errors import exit_status

from . import reading, scaling, simulation, training

PARTS = {
    "simulation": simulation.measure,
    "scaling": scaling.measure,
    "training": training.measure,
    "reading": reading.measure,
}


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m bench.speed", description=__doc__)
    parser.add_argument("--part", choices=PARTS, action="append", help="default: all")
    parser.add_argument("--network", default="mnist", help="an SNN-DC network for MNIST")
    parser.add_argument("--rounds", type=int, default=7, help="the median counts")
    args = parser.parse_args()
    torch.set_num_threads(1)
    met = True
    for part in args.part or PARTS:
        figures = PARTS[part](args.network, args.rounds)
        print(*figures, "", sep="\n", flush=True)
        met &= all(figure.met for figure in figures)
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(exit_status(main))
