"""Our count of NeuroBench's figures, against NeuroBench's own on the same model in snnTorch."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import snntorch
import torch
from neurobench.benchmarks import Benchmark
from neurobench.metrics.static import ConnectionSparsity, Footprint
from neurobench.metrics.workload import ActivationSparsity, SynapticOperations
from neurobench.models import TorchModel
from torch import Tensor, nn
from torch.utils.data import DataLoader, TensorDataset

import spikeloom
from spikeloom.core import Network
from spikeloom.sim.neurobench import complexity

SAMPLES, STEPS = 12, 10


class Model(nn.Module):
    """A convolution, a loop and a skip. Its weights are whole numbers, so no spike is rounded."""

    def __init__(self) -> None:
        super().__init__()
        self.conv, self.dense = nn.Conv2d(2, 3, 3, stride=2, padding=1), nn.Linear(27, 9)
        self.loop, self.last = nn.Linear(9, 9, bias=False), nn.Linear(9, 4)
        self.skip = nn.Linear(27, 4, bias=False)
        self.neurons = nn.ModuleList(
            snntorch.Leaky(beta=1.0, threshold=30.0, reset_mechanism="zero") for _ in range(3)
        )
        random = torch.Generator().manual_seed(0)
        for values in self.parameters():
            kept = torch.rand(values.shape, generator=random) < 0.7
            values.data = torch.randint(-27, 31, values.shape, generator=random).float() * kept

    def forward(self, x: Tensor) -> Tensor:
        """From [samples, steps, channels, height, width]."""
        v, b, given = [torch.zeros(1)] * 3, torch.zeros(len(x), 9), []
        for step in x.unbind(1):
            a, v[0] = self.neurons[0](self.conv(step), v[0])
            b, v[1] = self.neurons[1](self.dense(a.flatten(1)) + self.loop(b), v[1])
            c, v[2] = self.neurons[2](self.last(b) + self.skip(a.flatten(1)), v[2])
            given.append(c)
        return torch.stack(given, 1)

    def steps_first(self, x: Tensor) -> Tensor:
        return self.forward(x.transpose(0, 1)).transpose(0, 1)


def _stored(network: Network) -> nn.Module:
    """What the network has to keep, as tensors that are just wide enough."""
    kept = nn.Module()

    def keep(count: int, low: int, high: int) -> None:
        kinds = (torch.int8, torch.int16, torch.int32, torch.int64)
        kind = next(x for x in kinds if torch.iinfo(x).min <= low and high <= torch.iinfo(x).max)
        kept.register_buffer(f"b{len(list(kept.buffers()))}", torch.zeros(count, dtype=kind))

    for layer, widths in zip(network.layers, network.widths, strict=True):
        for values in layer.tensors().values():
            keep(values.size, int(values.min()), int(values.max()))
        keep(layer.outputs, -(1 << widths.state - 1), 0)
    keep(9, 0, 1)  # The loop's spikes.
    return kept


def outcomes() -> Iterator[tuple[str, bool, str]]:
    draws = np.random.default_rng(0).random((SAMPLES, STEPS, 2, 6, 6))
    for name, given in (("spikes", draws < 0.3), ("values", (draws * 6 - 2).clip(0).astype(int))):
        model, inputs = Model(), torch.tensor(given).float()
        bits: Any = {"input_bits": 2, "input_range": (0, 3)} if name == "values" else {}
        found = spikeloom.from_torch(model, inputs, model.steps_first, 12, **bits)
        assert found.work
        ours = complexity(found.network, found.work.spikes)
        data = DataLoader(TensorDataset(inputs, torch.zeros(SAMPLES)), batch_size=SAMPLES)
        metrics = [[ConnectionSparsity], [ActivationSparsity, SynapticOperations]]
        (wrapped := TorchModel(model)).add_activation_module(snntorch.SpikingNeuron)
        theirs = Benchmark(wrapped, data, [], [], metrics).run(quiet=True)
        theirs["Footprint"] = Footprint()(TorchModel(_stored(found.network)))
        ours["ConnectionSparsity"] = round(ours["ConnectionSparsity"], 4)  # As they do.
        for each in (ours, theirs):
            each |= each.pop("SynapticOperations")
        for figure, value in ours.items():
            alike = bool(np.isclose(value, theirs[figure], rtol=1e-9, atol=0))
            yield f"NeuroBench's {figure}, on {name}", alike, f"{value:g} and {theirs[figure]:g}"
