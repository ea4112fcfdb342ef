"""The paper's Fig. 2, 4 and 6, drawn from recorded runs."""

import io
from collections.abc import Iterable
from pathlib import Path

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from spikeloom.core import write_atomically

from .experiments import EXPERIMENTS
from .records import Records
from .tables import PAPER, precision_curves


def _percent(shares: Iterable[float]) -> list[float]:
    return [100 * share for share in shares]


def _steps(axes: Axes, records: Records) -> None:
    for name, record in records.items():
        if not (curve := record["test"].get("bernoulli")):
            continue
        label = f"{EXPERIMENTS[name].label.strip('`')}, {record['training']['epochs']} epochs"
        means = _percent(figure["mean"] for figure in curve.values())
        style = "s--" if "relu" in name else "o-"
        (line,) = axes.plot([*map(int, curve)], means, style, markersize=4, label=label)
        for steps, quoted in ((s, q) for each, s, q in PAPER if each == name):
            axes.plot(int(steps), float(quoted), "*", markersize=12, color=line.get_color())
    axes.set_xscale("log", base=2)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set(xlabel="time steps", ylim=(94.5, 99.7), title="MNIST; stars are the paper's figures")


def _event_steps(axes: Axes, records: Records) -> None:
    for name, record in records.items():
        if curve := record["test"].get("accuracy_by_steps"):
            steps = range(1, len(curve) + 1)
            digit, direction = map(_percent, zip(*curve, strict=True))
            (line,) = axes.plot(steps, digit, "o-", markersize=4, label=f"{name}, digit")
            axes.plot(
                steps,
                direction,
                "s--",
                markersize=4,
                color=line.get_color(),
                label=f"{name}, direction",
            )
            scored = f"{record['test']['samples'] // 2:,} {record['scored_on']}"
            axes.set_title(f"Trained on {record['training']['data']}, scored on {scored}")
    axes.set_xlabel("time steps")


def _precision(axes: Axes, records: Records) -> None:
    for label, curve in precision_curves(records):
        axes.plot(list(curve), _percent(curve.values()), "o-", markersize=4, label=label)
    axes.set(xlabel="weight bits", title="The paper's recipes, quantised after training")


def draw(records: Records, folder: Path) -> None:
    plots = {"mnist-steps": _steps, "nmnist-steps": _event_steps, "precision": _precision}
    for name, plot in plots.items():
        figure = Figure(figsize=(8, 4.8), layout="constrained")
        axes = figure.subplots()
        plot(axes, records)
        if not axes.lines:
            continue
        axes.set_ylabel("accuracy (%)")
        axes.grid(alpha=0.3)
        axes.legend(loc="lower right", fontsize="small")
        content = io.BytesIO()
        # A fixed salt and no date: the same records give the same file.
        with matplotlib.rc_context({"svg.hashsalt": "spikeloom", "svg.fonttype": "none"}):
            figure.savefig(content, format="svg", metadata={"Date": None, "Creator": None})
        write_atomically(folder / f"{name}.svg", content.getvalue())
