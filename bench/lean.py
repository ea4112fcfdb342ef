"""Size and time the lean designs beside the paper's, and hold them to their targets."""

import argparse
import sys
from typing import NamedTuple

import numpy as np

from spikeloom.core import Architecture, Layer, Leak, Network, hardware_shape, load
from spikeloom.core.errors import exit_status
from spikeloom.data import encode, load_dataset
from spikeloom.sim import simulate
from spikeloom.synth.blocks import fpga_area

STEPS = 16


class Figures(NamedTuple):
    luts: float
    flip_flops: float
    cycles: float


TARGETS = (Figures(15_000, 18_000, 108), Figures(9_000, 8_000, 115))  # mnist, then the LIF network.


def leaky_network() -> Network:
    """784-128-10 with snnTorch's neurons and a decay of 0.9. Values change no area."""
    leak = Leak.of(0.9, reset="subtract-late")
    sizes = ((784, 128), (128, 10))
    layers = [Layer(np.zeros(size, int), 0, 1, "lif", leak=leak) for size in sizes]
    return Network(layers, max_steps=1024)  # As `spikeloom import` leaves it.


def row(name: str, network: Network, architecture: Architecture) -> Figures:
    """Print a design's row of the table."""
    area = fpga_area(hardware_shape(network, architecture), "ecp5").blocks["total"]
    spikes = encode(load_dataset("mnist"), steps=STEPS)
    run = simulate(network, spikes, architecture=architecture, record="predictions")
    first = simulate(network, encode(load_dataset("mnist"), steps=1), architecture=architecture)
    assert run.cycles_per_step and run.latency_cycles and first.latency_cycles
    options = ["--lean"] * architecture.lean + [f"--fold {architecture.fold}"] * (
        architecture.fold != 1
    )
    cells = [name, f"`{' '.join(options)}`" if options else "the paper's"]
    cells += [f"{area[column]:,}" for column in ("luts", "flip_flops", "block_rams")]
    cells += [f"{n:,.1f}" for n in (run.cycles_per_step, first.latency_cycles, run.latency_cycles)]
    print(f"| {' | '.join(cells)} |", flush=True)
    return Figures(area["luts"], area["flip_flops"], run.cycles_per_step)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m bench.lean", description=__doc__)
    parser.add_argument("leaky", help="a trained 784-128-10 network with a decay of 0.9")
    leaky = load(parser.parse_args().leaky)
    if hardware_shape(leaky) != hardware_shape(leaky_network()):
        parser.error("this network's shape is not the one that `make timing` places and routes")
    heads = ["network", "design", "LUTs", "flip-flops", "block RAMs", "cycles a step"]
    print(f"| {' | '.join(heads)} | latency, 1 step | latency, {STEPS} steps |\n{'|---' * 8}|")
    mnist, lean = load("mnist"), Architecture(lean=True)
    row("`mnist`", mnist, Architecture())
    found = [row("`mnist`", mnist, lean)]
    row("`mnist`", mnist, Architecture(fold=2, lean=True))
    row("784-128-10 LIF", leaky, Architecture())
    found.append(row("784-128-10 LIF", leaky, lean))
    return 0 if np.all(np.array(found) <= TARGETS) else 1


if __name__ == "__main__":
    sys.exit(exit_status(main))
