"""What a backend reports."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Timeline:
    """When each handshake happened. Cycle 0 is the first in which the source may raise `done`."""

    fetched: NDArray[np.int64]  # [samples, steps, layers + 1]: `data_fetched`; last, the readout's.
    done: NDArray[np.int64]  # [samples, steps, layers]: the first cycle of a layer's `done`.
    result: NDArray[np.int64]  # [samples]: the first cycle of its last result's `done`.
    latency: NDArray[np.int64]  # [samples]: first fetch to result, alone in the pipeline.
    # Values and a convolution's input are fetched late, so their latency starts at the offer.


@dataclass(frozen=True)
class Activity:
    """One layer's work over a whole run. Its three kinds of cycle add up to the run's."""

    sram_reads: int  # Of one lane's row, across all tiles.
    busy: int
    starved: int  # It had no step to work on.
    blocked: int  # It waited for its previous output to be fetched.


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
    """A value on which two backends differ. Places that do not apply are None."""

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
class Run:
    """The outcome of `simulate`. What was not recorded, or not timed, is None.

    Behind sum-pooling, spikes are counts. A convolution's potentials are those before pooling.
    With an answer at every step, predictions and scores have an axis of steps after the samples'.
    """

    backend: str
    samples: int
    steps: int  # Of the longest sample. What is recorded of a sample after its end is zero.
    head_predictions: NDArray[np.int64]  # [samples, heads]
    spike_counts: tuple[int, ...]  # Fired by each layer in the whole run.
    sim_seconds: float  # This backend alone, with encoding, without loading or compiling.
    output_spikes: NDArray[np.bool_] | None = None  # [samples, steps, outputs]
    scores: NDArray[np.int64] | None = None  # [samples, outputs]
    layer_spikes: list[NDArray[np.bool_]] | None = None
    potentials: list[NDArray[np.int64]] | None = None
    timeline: Timeline | None = None
    cycles: int | None = None
    latency_cycles: float | None = None
    activity: tuple[Activity, ...] | None = None
    mismatches: int | None = None  # Samples on which the checking backend differs.
    first_mismatch: Mismatch | None = None
    lengths: NDArray[np.int64] | None = None  # [samples]: their steps, if those differ.

    @property
    def total_steps(self) -> int:
        return self.samples * self.steps if self.lengths is None else int(self.lengths.sum())

    @property
    def mean_steps(self) -> float:
        return self.total_steps / self.samples

    @property
    def predictions(self) -> NDArray[np.int64]:
        """[samples], or [samples, steps]: the first head's winner."""
        return self.head_predictions[..., 0]

    @property
    def cycles_per_step(self) -> float | None:
        return None if self.cycles is None else self.cycles / self.total_steps

    def __repr__(self) -> str:
        shown = ("backend", "samples", "steps", "cycles", "latency_cycles", "mismatches")
        return f"Run({', '.join(f'{name}={getattr(self, name)!r}' for name in shown)})"
