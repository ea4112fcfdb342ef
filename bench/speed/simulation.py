"""`fast` against Verilator, PyTorch in int8 and float32, and snnTorch, on an SNN-DC network."""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import snntorch
import torch
from numpy.typing import NDArray

from spikeloom.core import Architecture, Network, load
from spikeloom.data import Dataset, encode, load_dataset
from spikeloom.sim import simulate
from spikeloom.sim.hardware import verilator_sim
from spikeloom.sim.hardware.recording import write_stimulus
from spikeloom.sim.job import Job

from .timer import Figure, in_turns, seconds

STEPS = 16
PASSES = 10  # Over the test split. One is over before the system has spread threads over cores.
VERILATOR_SAMPLES = 200
TORCH_SAMPLES = 2000
PAPER_HZ = 163e6

Predict = Callable[[int], NDArray[np.int64]]  # Takes the samples in a batch.


def _floats(network: Network) -> list[list[torch.Tensor]]:
    return [
        [torch.tensor(np.array(v), dtype=torch.float32) for v in (x.weights, x.bias, x.threshold)]
        for x in network.layers
    ]


def dense(network: Network, spikes: NDArray[np.bool_]) -> Predict:
    """Float32 matrix products over all steps at once, on spikes that are already floats."""
    inputs, layers = torch.from_numpy(spikes).float(), _floats(network)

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


def dense_int8(network: Network, spikes: NDArray[np.bool_]) -> Predict:
    """The same in oneDNN's int8 kernels. Without VNNI, `torch._int_mm` is only a plain loop."""
    inputs, onednn, layers = torch.from_numpy(spikes).view(torch.uint8), torch.ops.onednn, []
    for index, (weights, bias, threshold) in enumerate(_floats(network), 1):
        # As an unsigned byte, u − θ is 0 unless the neuron fires.
        fires = index < len(network.layers) or network.readout.kind == "counts"
        packed = onednn.qlinear_prepack(weights.T.contiguous().to(torch.int8), None)
        scales = torch.ones(len(bias)), torch.zeros(len(bias), dtype=torch.int64)
        layers.append((packed, *scales, bias - threshold if fires else bias, fires))

    @torch.inference_mode()
    def predict(batch: int) -> NDArray[np.int64]:
        winners = []
        for chunk in inputs.split(batch):
            a = chunk.flatten(0, 1)
            for *parameters, fires in layers:
                kind = None if fires else torch.float32
                a = onednn.qlinear_pointwise(a, 1.0, 0, *parameters, 1.0, 0, kind, "none", [], "")
                if fires:
                    a.clamp_(max=1)
            winners.append(a.view(len(chunk), STEPS, -1).sum(1).argmax(1))
        return torch.cat(winners).numpy()

    return predict


def in_snntorch(network: Network, spikes: NDArray[np.bool_]) -> Predict:
    """snnTorch's loop over the steps. With beta = 0 and no reset, its Leaky neuron is SNN-DC."""
    inputs = torch.from_numpy(spikes).float().transpose(0, 1).contiguous()
    layers = [
        (weights, bias, snntorch.Leaky(0.0, threshold, reset_mechanism="none"))
        for weights, bias, threshold in _floats(network)
    ]

    @torch.inference_mode()
    def predict(batch: int) -> NDArray[np.int64]:
        winners = []
        for chunk in inputs.split(batch, dim=1):
            scores = torch.zeros(chunk.shape[1], network.outputs)
            for a in chunk:
                for weights, bias, neurons in layers:
                    a, u = neurons(torch.addmm(bias, a, weights))
                scores += a if network.readout.kind == "counts" else u
            winners.append(scores.argmax(1))
        return torch.cat(winners).numpy()

    return predict


def verilator_rate(
    network: Network, spikes: NDArray[np.bool_], architecture: Architecture
) -> Callable[[], float]:
    """Measures its cycles a second, at its best: fully optimised, and with no inner probes."""
    job = Job(network=network, source=spikes, architecture=architecture)
    program = verilator_sim.build(job.shape, inside=False, optimise=("-O3", "-march=native"))
    expected = simulate(network, spikes, architecture=architecture).cycles

    def rate() -> float:
        with tempfile.TemporaryDirectory() as folder:
            write_stimulus(job, Path(folder))
            cycles, elapsed = verilator_sim.execute(program, job, Path(folder))
        if cycles != expected:
            raise SystemExit("Verilator and fast disagree")
        return cycles / elapsed

    return rate


def measure(name: str, rounds: int) -> list[Figure]:
    network, dataset = load(name), load_dataset("mnist", "test")
    images = Dataset(dataset.name, np.tile(dataset.inputs, (PASSES, 1)))
    source = encode(images, steps=STEPS)
    fast = partial(simulate, network, source, record="predictions")
    reference = fast(threads=1)
    steps, per_step = reference.samples * STEPS, reference.cycles_per_step or 0

    def peer(make: Callable[..., Predict], batches: tuple[int, ...]) -> Callable[[], float]:
        """Its rate at the best of these batch sizes, once it is seen to do the same work."""
        predict = make(network, source[:TORCH_SAMPLES])
        if not np.array_equal(predict(batches[0]), reference.predictions[:TORCH_SAMPLES]):
            raise SystemExit(f"{make.__name__} and fast disagree")
        return lambda: TORCH_SAMPLES * STEPS / min(seconds(partial(predict, n)) for n in batches)

    verilator = verilator_rate(network, source[:VERILATOR_SAMPLES], Architecture())

    def encode_only() -> None:
        whole = Job(network=network, source=source)
        for samples in whole.batches():
            whole.bits(samples)

    single = partial(simulate, network, encode(images), record="predictions")
    rates = in_turns(
        {
            "fast, one thread": lambda: steps / fast(threads=1).sim_seconds,
            "fast, two threads": lambda: steps / fast(threads=2).sim_seconds,
            "fast, one thread, one step a sample": lambda: (
                steps / STEPS / single(threads=1).sim_seconds
            ),
            "Verilator": lambda: verilator() / per_step,
            "int8 PyTorch": peer(dense_int8, (16, 64, 256)),
            "float32 PyTorch": peer(dense, (16, 64, 256)),
            "snnTorch": peer(in_snntorch, (128, 512, 2000)),
            "the encoder alone": lambda: steps / seconds(encode_only),
        },
        rounds,
    )
    one = rates["fast, one thread"]
    return [
        *(Figure(name, rate, "steps/s") for name, rate in rates.items()),
        Figure("fast, one thread", one * per_step, "cycles/s"),
        Figure("fast / the paper's 163 MHz chip", one * per_step / PAPER_HZ),
        Figure("fast / Verilator", one / rates["Verilator"], least=400),
        Figure("fast / int8 PyTorch", one / rates["int8 PyTorch"]),
        Figure("fast / float32 PyTorch", one / rates["float32 PyTorch"], least=8),
        Figure("fast / snnTorch", one / rates["snnTorch"], least=10),
        Figure("two threads / one", rates["fast, two threads"] / one, least=1.7),
        Figure("fast's run / its encoding", rates["the encoder alone"] / one, least=2),
    ]
