"""Time `fast` against Verilator and dense PyTorch, on one network, in one run."""

import argparse
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import torch
from numpy.typing import NDArray

from spikeloom.core import Network, load
from spikeloom.data import Dataset, encode, load_dataset
from spikeloom.sim import simulate, verilator_sim
from spikeloom.sim.job import Job
from spikeloom.sim.recording import write_stimulus

STEPS = 16
PASSES = 5  # Over the test split. One is over before the system has spread threads over cores.
VERILATOR_SAMPLES = 200
TORCH_SAMPLES = 2000
TORCH_BATCHES = (16, 64, 256)  # Samples; the fastest counts.


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def dense(network: Network, spikes: NDArray[np.bool_]) -> Callable[[int], NDArray[np.int64]]:
    """An SNN-DC network as float32 matrix products, on spikes that are already floats."""
    inputs = torch.from_numpy(spikes).float()
    layers = [
        [torch.tensor(np.array(v), dtype=torch.float32) for v in (x.weights, x.bias, x.threshold)]
        for x in network.layers
    ]

    @torch.inference_mode()
    def predict(batch: int) -> NDArray[np.int64]:
        winners = []
        for chunk in inputs.split(batch):
            a = chunk.flatten(0, 1)
            for weights, bias, threshold in layers:
                u = torch.addmm(bias, a, weights)
                a = torch.gt(u, threshold, out=torch.empty_like(u))
            gains = a if network.readout.kind == "counts" else u
            winners.append(gains.view(len(chunk), STEPS, -1).sum(1).argmax(1))
        return torch.cat(winners).numpy()

    return predict


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--network", default="mnist", help="an SNN-DC network for MNIST")
    parser.add_argument("--rounds", type=int, default=7, help="the median counts")
    args = parser.parse_args()
    torch.set_num_threads(1)
    network, dataset = load(args.network), load_dataset("mnist", "test")
    source = encode(Dataset(dataset.name, np.tile(dataset.inputs, (PASSES, 1))), steps=STEPS)
    fast = partial(simulate, network, source, record="predictions")
    reference = fast(threads=1)
    steps = reference.samples * STEPS

    # The peers must be doing the same work.
    predict = dense(network, source[:TORCH_SAMPLES])
    if not np.array_equal(predict(TORCH_BATCHES[0]), reference.predictions[:TORCH_SAMPLES]):
        raise SystemExit("PyTorch and fast disagree")
    job = Job(network=network, source=source[:VERILATOR_SAMPLES])
    program = verilator_sim.build(job.shape, inside=False, optimise=("-O3", "-march=native"))
    job_cycles = simulate(network, job.source).cycles

    def verilator() -> float:
        with tempfile.TemporaryDirectory() as folder:
            write_stimulus(job, Path(folder))
            cycles, elapsed = verilator_sim.execute(program, job, Path(folder))
        if cycles != job_cycles:
            raise SystemExit("Verilator and fast disagree")
        return cycles / elapsed

    def encode_only() -> None:
        for samples in Job(network=network, source=source).batches():
            source[samples]

    # Rounds take turns, so that a drifting clock speed touches all alike.
    rates: dict[str, Callable[[], float]] = {
        "one": lambda: steps / fast(threads=1).sim_seconds,
        "two": lambda: steps / fast(threads=2).sim_seconds,
        "encoder": lambda: steps / seconds(encode_only),
        "torch": lambda: (
            TORCH_SAMPLES * STEPS / min(seconds(partial(predict, n)) for n in TORCH_BATCHES)
        ),
        "verilator": verilator,
    }
    rounds = [[rate() for rate in rates.values()] for _ in range(args.rounds)]
    one, two, encoder, pytorch, rtl = map(statistics.median, zip(*rounds, strict=True))

    per_step = reference.cycles_per_step or 0
    print(f"{'measured':28} {'steps/s':>12} {'cycles/s':>14}")
    print(f"{'fast, one thread':28} {one:12,.0f} {one * per_step:14,.0f}")
    print(f"{'fast, two threads':28} {two:12,.0f} {two * per_step:14,.0f}")
    print(f"{'Verilator, one thread':28} {rtl / per_step:12,.0f} {rtl:14,.0f}")
    print(f"{'dense PyTorch, one thread':28} {pytorch:12,.0f}\n")
    ratios = [
        ("fast / Verilator", one * per_step / rtl, 200),
        ("fast / dense PyTorch", one / pytorch, 5),
        ("two threads / one", two / one, 1.7),
        ("fast's run / its encoding", encoder / one, 2),
    ]
    for name, ratio, target in ratios:
        print(f"{name:28} {ratio:8.2f}×   target {target}×{'' if ratio >= target else '   MISSED'}")
    return 0 if all(ratio >= target for _, ratio, target in ratios) else 1


if __name__ == "__main__":
    sys.exit(main())
