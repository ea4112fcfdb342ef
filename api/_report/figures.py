"""All that a report shows, as numbers."""

from dataclasses import dataclass, replace
from typing import Any

from .._answers import Answers
from .._evaluation import Evaluation
from .._workload import Workload
from ..board.boards import Board, boards
from ..core import Architecture, Shape, hardware_shape, limits
from ..core.options import option
from ..data import ClassQuality, encode
from ..exchange.real import requantise
from ..sim import Run, simulate
from ..sim.fast.sweep import bit_widths, most_steps, steps_to_try, sweep
from ..sim.neurobench import rows_of
from ..sim.trace import Bottleneck, Trace, trace
from ..synth.energy import Technology, estimate, load_technology
from ..synth.fit import demand
from ..synth.flow import Demand
from .timeline import Course, course

_TIMELINE_STEPS = 12


@dataclass(frozen=True, eq=False, kw_only=True)
class Figures:
    work: Workload
    shape: Shape
    seed: int
    run: Run
    answers: Answers
    by_steps: dict[int, float]  # Accuracy, or R². Both are empty without labels.
    by_bits: dict[int, float]
    sample: int
    course: Course
    trace: Trace
    bottleneck: Bottleneck | None
    resources: list[tuple[Board, Demand]]
    technology: Technology
    energy: dict[str, float]
    neurobench: list[tuple[str, str]]


def gather(found: Evaluation, architecture: Architecture, sample: int, seed: int) -> Figures:
    work, network, run = found.work, found.work.network, found.run
    assert isinstance(run, Run)
    limits.whole_number(option("sample"), sample, 0, len(work.dataset) - 1)
    shape = hardware_shape(network, architecture)
    longest = work.spikes
    if not work.dataset.has_steps and work.encoder != "latency":
        most = most_steps(network, run.steps)
        longest = encode(work.dataset, steps=most, encoder=work.encoder, seed=seed)

    by_steps, by_bits = {}, {}
    if work.dataset.labels is not None:
        if len(counts := steps_to_try(network, longest, run.steps)) > 1:
            swept = sweep(network, longest, counts).predictions.items()
            by_steps = {steps: _merit(Answers(work, winners)) for steps, winners in swept}
        for bits in bit_widths(network.weight_bits):
            narrow = replace(work, network=requantise(network, bits))
            given = simulate(narrow.network, work.spikes, record="scores")
            by_bits[bits] = _merit(Answers(narrow, given.head_predictions, given.scores))

    technology = load_technology()
    return Figures(
        work=work,
        shape=shape,
        seed=seed,
        run=run,
        answers=found.answers,
        by_steps=by_steps,
        by_bits=by_bits,
        sample=sample,
        course=course(work, sample),
        trace=trace(network, _first_steps(work), architecture, most_steps=_TIMELINE_STEPS),
        bottleneck=found.bottleneck,
        resources=[(board, demand(shape, board.device)) for board in boards().values()],
        technology=technology,
        energy=estimate(shape, run.activity or (), run.samples, run.mean_steps, technology),
        neurobench=rows_of(found.neurobench()),
    )


def _merit(answers: Answers) -> float:
    quality = answers.quality
    assert quality
    return quality.accuracy if isinstance(quality, ClassQuality) else quality.means["r2"] or 0.0


def _first_steps(work: Workload) -> Any:
    """A whole long sample would leave each step less than a pixel."""
    first = work.sample(0)
    return first[:, :_TIMELINE_STEPS] if first.shape[1] > _TIMELINE_STEPS else work.spikes
