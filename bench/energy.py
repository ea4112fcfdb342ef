"""The paper's Table I and Fig. 7, from the energy estimate."""

import argparse
import sys
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from spikeloom.core import hardware_shape, load, replacing
from spikeloom.core.errors import exit_status
from spikeloom.data import encode, load_dataset
from spikeloom.sim import simulate
from spikeloom.synth.energy import Technology, estimate, load_technology

PAPER_MHZ = 163


class Row(NamedTuple):
    network: str
    steps: int
    cycles: int = 0  # These three are the paper's.
    milliwatts: float = 0
    nanojoules: float = 0


class Prediction(NamedTuple):
    accuracy: float
    cycles: float
    nanojoules: float


TABLE_I = (
    Row("mnist-paper", 1, 112, 70.4, 48.4),
    Row("mnist-paper", 16, 1780, 70.8, 773),
    Row("nmnist", 16, 654, 73.2, 294),
)
# Nanojoules and percent.
QUOTED: dict[str, list[tuple[float, float]]] = {
    "Yin et al., layout": [(48.4, 98.0), (773, 98.70)],
    "Whatmough 2017, chip": [(360, 98.36)],
    "Esser 2015, chip": [(268, 92.7), (108_000, 99.42)],
}


def predict(row: Row, technology: Technology, data: str | None = None) -> Prediction:
    network = load(row.network)
    dataset = load_dataset(data or network.dataset or "", "test")
    run = simulate(network, encode(dataset, steps=row.steps), record="predictions")
    assert run.activity and run.cycles and dataset.labels is not None
    energy = estimate(hardware_shape(network), run.activity, run.samples, run.steps, technology)
    accuracy = float((run.predictions == dataset.labels[:, 0]).mean())
    return Prediction(accuracy, run.cycles / run.samples, energy["total"])


def print_table(technology: Technology, nmnist: str | None) -> None:
    first = TABLE_I[0]
    scale = first.nanojoules / predict(first, replace(technology, scale=1)).nanojoules
    print(f"The first row gives a scale of {scale:.4f}; the profile has {technology.scale}.\n")
    print(
        "| network | steps | cycles | paper | estimated mW | paper | estimated nJ | paper | error |"
    )
    print("|---" * 9 + "|")
    for row in TABLE_I:
        _, cycles, energy = predict(row, technology, nmnist if row.network == "nmnist" else None)
        error = "calibration" if row is first else f"{energy / row.nanojoules - 1:+.1%}"
        print(
            f"| `{row.network}` | {row.steps} | {cycles:,.0f} | {row.cycles:,} "
            f"| {energy * PAPER_MHZ / cycles:.1f} | {row.milliwatts} "
            f"| {energy:.1f} | {row.nanojoules} | {error} |"
        )


def draw(technology: Technology, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axes = figure.subplots()
    for name in ("mnist", "mnist-paper"):
        points = [predict(Row(name, steps), technology) for steps in (1, 2, 4, 8, 16)]
        first, last = points[0].nanojoules, points[-1].nanojoules
        print(f"{name}: estimated {first:.1f} nJ at 1 step, {last:.0f} nJ at 16")
        energies, accuracies = [p.nanojoules for p in points], [100 * p.accuracy for p in points]
        axes.plot(energies, accuracies, "o-", label=f"{name}, 1 to 16 steps (energy estimated)")
    for (name, quoted), marker in zip(QUOTED.items(), "s^D", strict=True):
        axes.plot(*zip(*quoted, strict=True), marker, fillstyle="none", label=f"{name} (quoted)")
    axes.set(xscale="log", xlabel="energy per classification, nJ", ylabel="MNIST accuracy, %")
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right")
    with replacing(path) as scratch:
        figure.savefig(scratch, format="png", dpi=110, metadata={"Software": None})


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nmnist", metavar="D", help="real recordings (default: emulated ones)")
    parser.add_argument("--figure", type=Path, default=Path("docs/img/energy.png"))
    args = parser.parse_args()
    print_table(load_technology(), args.nmnist)
    print()
    draw(load_technology(), args.figure)
    return 0


if __name__ == "__main__":
    sys.exit(exit_status(main))
