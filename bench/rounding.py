"""Measure what rounding to 7 bits costs a recurrent network that takes values.

At each width of the input, one network is trained and then rounded in three ways: by the trainer,
by `import` from a NIR file of its real weights, and with one grid for its inputs and its loop.
"""

import argparse
import sys
import tempfile
from pathlib import Path
from typing import Any

import torch

import spikeloom
from spikeloom._answers import Answers
from spikeloom.core.display import as_text
from spikeloom.core.errors import exit_status
from spikeloom.train.model import SpikingNetwork
from spikeloom.train.quantise import export

RECIPE: dict[str, Any] = {
    "model": {
        "hidden": [128],
        "neuron": "cuba-lif",
        "recurrent": True,
        "decay": [0.75, 0.875],
        "current_decay": [0.5, 0],
        "readout": "potentials",
        "estimator": "fast-sigmoid",
    },
    "loss": {"kind": "cross-entropy"},
    "schedule": {"batch": 64, "learning_rate": 0.01, "decay": "cosine", "gradient_limit": 1.0},
}


def measure(data: str, bits: int, seed: int) -> list[float]:
    """The test accuracy in floating point, and after each way of rounding."""
    training = spikeloom.fit(RECIPE | {"data": {"input_bits": bits}}, data, seed=seed)
    network, model = training.network, training.trainer.best_model()
    kept: Any = {"encoding": "values", "steps": network.steps, "reading": network.reading}
    found = spikeloom.evaluate(network, data)

    def accuracy(rounded: spikeloom.Network) -> float:
        return spikeloom.evaluate(rounded, data).accuracy or 0

    with tempfile.TemporaryDirectory() as folder:
        # Without Spikeloom's metadata, which naming an exporter ignores, it is anybody's file.
        spikeloom.export_nir(export(model, 16, **kept), path := Path(folder, "real.nir"))
        top, signed = network.input_type.full_scale, network.input_signed
        taken: Any = {"input_bits": bits, "input_signed": signed, "input_range": (0, top)}
        imported = spikeloom.import_nir(path, exporter="nir", dt=1e-4, reset="subtract", **taken)
    imported_network = spikeloom.Network(
        imported.network.layers,
        readout=network.readout,
        input_bits=bits,
        input_signed=signed,
        **kept,
    )
    real = _float_accuracy(model, found)
    model.layers[0].shifts = (0, 0)
    return [
        real,
        found.accuracy or 0,
        accuracy(imported_network),
        accuracy(export(model, 7, **kept)),
    ]


@torch.no_grad()
def _float_accuracy(model: SpikingNetwork, found: spikeloom.Evaluation) -> float:
    inputs = torch.tensor(found.work.spikes[:]).transpose(0, 1)
    return Answers(found.work, model.predictions(model(inputs)[-1]).numpy()).heads[0].accuracy


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m bench.rounding", description=__doc__)
    parser.add_argument("data", help="a file of labelled series, with a training and a test split")
    parser.add_argument("--input-bits", type=int, nargs="+", default=[4, 8, 12], metavar="N")
    parser.add_argument(
        "--seeds", type=int, default=3, help="the mean is over so many (default: 3)"
    )
    args = parser.parse_args()
    rows = [["input bits", "float", "train", "import", "one grid", "most lost"]]
    for bits in args.input_bits:
        runs = torch.tensor([measure(args.data, bits, seed) for seed in range(args.seeds)])
        lost = 100 * (runs[:, :1] - runs[:, 1:3]).max()
        rows.append([bits, *(f"{share:.2%}" for share in runs.mean(0)), f"{lost:.2f} points"])
    print(as_text(rows))
    return 0


if __name__ == "__main__":
    sys.exit(exit_status(main))
