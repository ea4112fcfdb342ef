"""What a backend reports."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.display import Rows, Shown


@dataclass(frozen=True, eq=False)
class Timeline:
    """The clock cycle of every handshake in a run.

    Each stage of the accelerator offers a step to the next by raising `done`, and the next stage
    takes it by raising `data_fetched`. Cycle 0 is the first in which the input may be offered. The
    entries for steps after the end of a shorter sample are zero.

    Attributes:
        fetched: The cycle in which each layer took each step, as `[samples, steps, layers + 1]`.
            The last column is that of the readout, the stage that turns the last layer's output
            into answers. A layer with several sources or a delay takes it from its junction.
        done: The first cycle in which each layer offered each step's output, as
            `[samples, steps, layers]`.
        result: The first cycle in which each sample's last result was offered, as `[samples]`.
        latency: The cycles from each sample's first fetch to its last result, as `[samples]`, when
            that sample runs alone and without stalls. A first layer that takes values or is a
            convolution fetches its input late, so the count then starts when the input is offered.
    """

    fetched: NDArray[np.int64]
    done: NDArray[np.int64]
    result: NDArray[np.int64]
    latency: NDArray[np.int64]


@dataclass(frozen=True)
class Activity:
    """One layer's work over a whole run.

    In every clock cycle the layer is busy, starved or blocked, so those three counts add up to
    `Run.cycles`.

    Attributes:
        sram_reads: The reads of the layer's weight memories. A lane is a share of the layer's
            inputs with a memory of its own, and one read is one lane's row of weights across the
            whole width of the layer.
        busy: The cycles in which the layer worked on a step.
        starved: The cycles in which it had no step to work on.
        blocked: The cycles in which it waited for the next stage to fetch its previous output.
    """

    sram_reads: int
    busy: int
    starved: int
    blocked: int


@dataclass(frozen=True, eq=False, kw_only=True)
class Batch:
    """The outcome of consecutive samples."""

    spikes: list[NDArray[np.bool_]]  # [samples, steps, outputs], of every layer or of the last.
    potentials: list[NDArray[Any]]  # u, likewise, of every layer or of none.
    spike_counts: list[int]  # Of each layer.
    scores: NDArray[np.int64]  # [samples, outputs]
    predictions: NDArray[np.int64]  # [samples, heads]
    timeline: Timeline | None = None
    activity: tuple[Activity, ...] | None = None  # Comes with a run's final batch.


@dataclass(frozen=True)
class Mismatch:
    """A value on which two backends differ.

    `str(mismatch)` gives the place and both values in one line. Indices count from 0, and those
    that do not apply to the value are `None`.

    Attributes:
        what: The kind of value, such as `"potential"`, `"spike"`, `"score"`, `"prediction"` or
            `"cycle of done"`.
        backends: The names of the main backend and of the one that checked it.
        values: What each of the two gave, in the same order.
        sample: The index of the sample. It is `None` if only a total of the whole run differs.
        step: The index of the time step within the sample.
        layer: The index of the layer.
        neuron: The index of the neuron within its layer.
        head: The index of the head, which is a group of outputs that gives one answer.
    """

    what: str
    backends: tuple[str, str]
    values: tuple[int, int]
    sample: int | None = None
    step: int | None = None
    layer: int | None = None
    neuron: int | None = None
    head: int | None = None

    def __str__(self) -> str:
        names = ("sample", "step", "layer", "neuron", "head")
        place = ", ".join(f"{n} {getattr(self, n)}" for n in names if getattr(self, n) is not None)
        sides = ", ".join(f"{b} gives {v}" for b, v in zip(self.backends, self.values, strict=True))
        return f"{place}: the {self.what} differs: {sides}"


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Run(Shown):
    """The outcome of `simulate`.

    The network's readout gives each output neuron a score, such as its number of spikes. A head is
    a group of outputs that gives one answer, which is the index within the group of its highest
    score. Most networks have one head. With `Readout("each")`, every step has an answer, so the
    predictions and scores have an axis of steps after that of the samples.

    Whatever was not recorded is `None`, and so are all figures of timing from the `"golden"`
    backend. What is recorded for the steps after the end of a shorter sample is zero.

    Attributes:
        backend: The name of the backend that gave these results.
        samples: The number of samples.
        steps: The number of time steps in the longest sample.
        head_predictions: Each head's answer, as `[samples, heads]`.
        spike_counts: The number of spikes that each layer gave in the whole run.
        sim_seconds: The seconds that this backend took. They include encoding the input, but not
            loading, compiling or the backend that checked it.
        output_spikes: The last layer's spikes, as `[samples, steps, outputs]`. A layer with
            sum-pooling gives counts in place of booleans. It needs `record="outputs"` or more.
        scores: Each output's score, as `[samples, outputs]`. It is `None` with
            `record="predictions"`. If the network gives values, `network.readout.values` turns the
            scores into those.
        layer_spikes: An array like `output_spikes` for each layer. It needs `record="everything"`.
        potentials: For each layer, the value that each neuron compares with its threshold, as
            `[samples, steps, neurons]`. A leaky layer's values include its fraction bits, and a
            convolution's are those before pooling. It needs `record="everything"`.
        timeline: The cycle of every handshake. It needs `record="everything"`.
        cycles: The clock cycles of the whole run, up to and including the first cycle of the last
            result. The layers work as a pipeline, so the samples overlap.
        latency_cycles: The mean clock cycles that a sample takes when it runs alone. It is the mean
            of `Timeline.latency`.
        activity: How each layer spent its cycles.
        mismatches: The number of samples on which the checking backend differs, or `None` without
            `check`. A difference in `activity` alone counts as one.
        first_mismatch: The earliest difference, or `None` if none was found.
        lengths: Each sample's number of steps, as `[samples]`, if the input was a `Ragged`.
    """

    backend: str
    samples: int
    steps: int
    head_predictions: NDArray[np.int64]
    spike_counts: tuple[int, ...]
    sim_seconds: float
    output_spikes: NDArray[np.bool_] | None = None
    scores: NDArray[np.int64] | None = None
    layer_spikes: list[NDArray[np.bool_]] | None = None
    potentials: list[NDArray[np.int64]] | None = None
    timeline: Timeline | None = None
    cycles: int | None = None
    latency_cycles: float | None = None
    activity: tuple[Activity, ...] | None = None
    mismatches: int | None = None
    first_mismatch: Mismatch | None = None
    lengths: NDArray[np.int64] | None = None

    @property
    def total_steps(self) -> int:
        """The number of time steps in all samples together."""
        return self.samples * self.steps if self.lengths is None else int(self.lengths.sum())

    @property
    def mean_steps(self) -> float:
        """The mean number of time steps in a sample."""
        return self.total_steps / self.samples

    @property
    def predictions(self) -> NDArray[np.int64]:
        """The first head's answers, as `[samples]`, or `[samples, steps]` if each step has one."""
        return self.head_predictions[..., 0]

    @property
    def cycles_per_step(self) -> float | None:
        """The mean clock cycles for a time step, or `None` if the backend counts no cycles."""
        return None if self.cycles is None else self.cycles / self.total_steps

    def tables(self) -> list[Rows]:
        whole = [
            ("backend", self.backend),
            ("samples", f"{self.samples:,}, of {self.steps:,} steps"),
        ]
        if self.cycles:
            whole.append(("cycles a step", f"{self.cycles_per_step:,.2f}"))
            whole.append(("latency, cycles", f"{self.latency_cycles:,.1f}"))
        if self.mismatches is not None:
            whole.append(("mismatches", str(self.mismatches)))
        return [whole, self.layer_table()]

    def layer_table(self) -> Rows:
        states = ("busy", "starved", "blocked") if self.activity else ()
        table = [["layer", "spikes a step", *(("SRAM reads", *states) if states else ())]]
        table += [[str(n), f"{x / self.total_steps:.1f}"] for n, x in enumerate(self.spike_counts)]
        for row, layer in zip(table[1:], self.activity or (), strict=False):
            shares = (f"{getattr(layer, state) / (self.cycles or 1):.1%}" for state in states)
            row += [f"{layer.sram_reads:,}", *shares]
        return table

    def __str__(self) -> str:
        return repr(self)

    def __repr__(self) -> str:
        shown = ("backend", "samples", "steps", "cycles", "latency_cycles", "mismatches")
        return f"Run({', '.join(f'{name}={getattr(self, name)!r}' for name in shown)})"
