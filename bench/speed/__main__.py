"""Time the simulator and the trainer beside their peers, on one thread unless it says two."""

import argparse
import sys
import tempfile
from pathlib import Path

import torch

from spikeloom.core.errors import exit_status

from ..convolution.designs import mnist_cnn, sinabs
from . import convolution, reading, scaling, simulation, training
from .timer import Figure

PARTS = {
    "simulation": simulation.measure,
    "scaling": scaling.measure,
    "training": training.measure,
    "reading": reading.measure,
}


def _convolution(args: argparse.Namespace) -> list[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        imported = [sinabs(args.nir, args.recordings, Path(folder))] if args.nir else []
        return [
            x for each in (mnist_cnn(), *imported) for x in convolution.measure(each, args.rounds)
        ]


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m bench.speed", description=__doc__)
    parser.add_argument(
        "--part", choices=[*PARTS, "convolution"], action="append", help="default: all"
    )
    parser.add_argument("--network", default="mnist", help="an SNN-DC network for MNIST")
    parser.add_argument("--rounds", type=int, default=7, help="the median counts")
    parser.add_argument("--nir", type=Path, metavar="FILE", help="NIR's cnn_sinabs.nir")
    parser.add_argument("--recordings", type=Path, metavar="DIR", help="N-MNIST, for that network")
    args = parser.parse_args()
    torch.set_num_threads(1)
    met = True
    if bool(args.nir) != bool(args.recordings):
        parser.error("give both --nir and --recordings, or neither")
    for part in args.part or [*PARTS, "convolution"]:
        figures = PARTS[part](args.network, args.rounds) if part in PARTS else _convolution(args)
        print(*figures, "", sep="\n", flush=True)
        met &= all(figure.met for figure in figures)
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(exit_status(main))
