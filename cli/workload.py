"""The data that `sim`, `energy` and `run` classify: its arguments, loading and scoring."""

import argparse
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from . import options

if TYPE_CHECKING:
    from ..core import Network
    from ..data import Dataset
    from ..sim.job import SpikeSource


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_network(parser)
    add = parser.add_argument
    add("--data", metavar="D", help="a data set's name, folder or file (default: the network's)")
    add("--steps", type=options.positive, metavar="T", help="per sample (default: the network's)")
    add("--limit", type=options.positive, metavar="N", help="use only the first N samples")
    add("--seed", type=int, default=0, metavar="S", help="of the Bernoulli encoder (default: 0)")
    add("--encoder", choices=("bernoulli", "threshold"), help="default: the network's")


@dataclass(frozen=True)
class Workload:
    name: str
    network: "Network"
    dataset: "Dataset"
    encoder: str
    spikes: "SpikeSource"

    def __str__(self) -> str:
        samples, steps, _ = self.spikes.shape
        size = f"{samples:,} sample{'s' * (samples > 1)} of {steps} step{'s' * (steps > 1)}"
        return f"{self.name} on {self.dataset.name}: {size}, {self.encoder} input"

    def summary(self, predictions: Any) -> dict[str, Any]:
        """What was classified and, from `predictions[samples, heads]`, how well."""
        labels = () if self.dataset.labels is None else self.dataset.labels.T
        accuracies = [float((a == b).mean()) for a, b in zip(predictions.T, labels, strict=False)]
        return {
            "data": self.dataset.name,
            "encoder": self.encoder,
            "samples": self.spikes.shape[0],
            "steps": self.spikes.shape[1],
            "accuracy": accuracies[0] if accuracies else None,
            "head_accuracies": accuracies,
        }


def accuracy_text(summary: dict[str, Any]) -> str:
    return ", ".join(f"{value:.2%}" for value in summary["head_accuracies"]) or "no labels"


def load_workload(args: argparse.Namespace) -> Workload:
    from ..core import InputError, load
    from ..data import encode, load_dataset

    network = load(args.network)
    source = network.dataset if args.data is None else args.data
    if not source:
        raise InputError(f"{args.network}: no data set is named for it. Give one with --data.")
    dataset = load_dataset(source, "test")[: args.limit]
    if dataset.inputs.shape[-1] != network.inputs:
        raise InputError(
            f"{source}: its samples have {dataset.inputs.shape[-1]} inputs but {args.network} "
            f"takes {network.inputs}. Give the data that the network was trained for."
        )
    if dataset.is_spikes and args.encoder:
        raise InputError(f"{source}: it already holds spikes. Leave --encoder out.")
    encoder = "events" if dataset.is_spikes else args.encoder or network.encoding
    steps = args.steps or (None if dataset.is_spikes else network.steps)
    spikes = encode(dataset, steps=steps, encoder=encoder, seed=args.seed)
    return Workload(args.network, network, dataset, encoder, spikes)
