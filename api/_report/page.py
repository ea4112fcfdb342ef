"""A report's numbers, laid out for the template. Jinja escapes every text that goes into it."""

import math
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

import jinja2
import numpy as np

from ..core.display import printable
from ..core.model.overview import bits_words
from ..sim.trace import STATES
from .figures import Figures

# A chart's plotting area, in the units of its 360 × 220 view box.
_LEFT, _RIGHT, _TOP, _BOTTOM = 62, 335, 22, 178
_MOST_DOTS = 2000
_MOST_CLASSES = 30  # Beyond this, the matrix keeps the classes that are most often wrong.


@dataclass(frozen=True)
class Chart:
    points: list[tuple[float, float, int, str]]  # x, y, the setting and its figure.
    ticks: list[tuple[float, str]]  # y, and its label.


def chart(accuracy: dict[int, float], *, logarithmic: bool, of_values: bool = False) -> Chart:
    """For values it shows R², and one below 0 at the bottom."""
    per_cent = 100 * np.array(list(accuracy.values())).clip(min=0)
    spans = (0.1, 0.2, 0.5, 1, 2, 5, 10, 20)
    tick = next((span for span in spans if np.ptp(per_cent) <= 4 * span), 25)
    high = max(1, math.ceil(per_cent.max() / tick - 1e-9))
    low = min(high - 1, math.floor(per_cent.min() / tick + 1e-9))
    settings = np.log2(list(accuracy)) if logarithmic else np.array(list(accuracy))
    across = np.interp(settings, (settings[0] - 0.2, settings[-1] + 0.2), (_LEFT, _RIGHT))

    def height(value: float) -> float:
        return round(float(np.interp(value, (low * tick, high * tick), (_BOTTOM, _TOP))), 1)

    def label(value: float) -> str:
        return f"{value / 100:.4g}" if of_values else f"{value:.{int(tick < 1)}f}%"

    return Chart(
        [
            (
                round(x, 1),
                height(100 * value),
                setting,
                f"{value:.3f}" if of_values else f"{value:.2%}",
            )
            for x, (setting, value) in zip(across.tolist(), accuracy.items(), strict=True)
        ],
        [(height(n * tick), label(n * tick)) for n in range(low, high + 1)],
    )


@dataclass(frozen=True)
class Confusion:
    names: list[str]
    counts: list[list[int]]  # By label, then by prediction.
    worst: int  # The largest count off the diagonal.
    whole: bool


def confusion(figures: Figures) -> Confusion | None:
    if not figures.answers.heads:
        return None
    answers, truth = figures.answers.labelled
    classes = np.union1d(truth, answers)
    wrong = np.bincount(np.r_[truth, answers][np.tile(truth != answers, 2)], None, classes[-1] + 1)
    kept = np.sort(classes[np.argsort(-wrong[classes], kind="stable")[:_MOST_CLASSES]])
    counts = (truth == kept[:, None]).astype(np.int64) @ (answers == kept[:, None]).T
    worst = int((counts - np.diag(np.diag(counts))).max())
    names = figures.work.answers(kept)
    return Confusion(names, counts.tolist(), max(worst, 1), len(kept) == len(classes))


@dataclass(frozen=True)
class Scatter:
    path: str  # In a square of 100, with the labels across and the answers upward.
    low: float
    high: float


def scatter(figures: Figures) -> Scatter | None:
    """The first output's values against their labels."""
    if not figures.answers.are_values or figures.answers.quality is None:
        return None
    both = np.stack(figures.answers.labelled)
    if not both.size:
        return None
    low, high = float(both.min()), float(both.max())
    answers, labels = np.round(
        100 * (both[:, :: -(-both.shape[1] // _MOST_DOTS)] - low) / (high - low or 1), 1
    )
    dots = zip(labels.tolist(), answers.tolist(), strict=True)
    return Scatter("".join(f"M{x} {100 - y:.1f}h.01" for x, y in dots), low, high)


def render(figures: Figures) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: printable(value) if type(value) is str else value,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"show": format}
    work, of_values = figures.work, figures.answers.are_values
    return environment.get_template("report.html").render(
        **vars(figures),
        # A page is passed on, and where its files lay is nobody else's business.
        name=Path(work.name).name,
        data_name=Path(work.dataset.name).name,
        network=work.network,
        bits=bits_words(work.network),
        headline=[
            row
            for row in figures.answers.rows()
            if figures.answers.quality and not row[0].startswith("prediction")
        ],
        measure="R²" if of_values else "Accuracy",
        scatter=scatter(figures),
        steps_chart=figures.by_steps and chart(figures.by_steps, logarithmic=True),
        bits_chart=figures.by_bits
        and chart(figures.by_bits, logarithmic=False, of_values=of_values),
        area=(_LEFT, _RIGHT, _BOTTOM),
        confusion=confusion(figures),
        states=STATES,
        version=metadata.version("spikeloom"),
    )
