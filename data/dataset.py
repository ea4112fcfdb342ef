"""`Dataset`: samples in memory, of one of five kinds."""

from collections.abc import Iterator
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core import InputError
from ..core.model.reading import Kind, Reading
from .parts import Part
from .ragged import padded, running
from .sparse import SparseSpikes

MAX_BYTES = 1 << 31  # Of all the values in a file, after any padding.
_CHUNK_VALUES = 1 << 24


class _Unpacking:
    """The field `inputs`. It takes sparse spikes too, and unpacks them only if it is read."""

    def __get__(self, dataset: Any, _: type) -> NDArray[Any]:
        if dataset is None:
            raise AttributeError  # This tells `dataclass` that the field has no default.
        if isinstance(dataset.held, SparseSpikes):
            vars(dataset)["held"] = dataset.held[:]
        return dataset.held

    def __set__(self, dataset: Any, value: NDArray[Any] | SparseSpikes) -> None:
        vars(dataset)["held"] = value


@dataclass(frozen=True, eq=False)
class Dataset:
    """Samples in memory, with their labels and a record of how they were read.

    `load_dataset` and `as_dataset` make one, and `encode` turns it into a network's input. The
    `kind` of data decides the type and shape of `inputs`:

    - Pictures are `uint8[samples, pixels]`.
    - Features are numbers of shape `[samples, columns]`, in their own units.
    - Series are numbers of shape `[samples, steps, channels]`, in their own units.
    - Spikes and events are `bool[samples, steps, inputs]`. For a network that takes values, events
      are unsigned integers of that shape, which count each input's events in each step.

    `len(dataset)` is the number of samples. Indexing with a slice or an array of indices gives a
    `Dataset` of those samples.

    Events are stored sparsely, and reading `inputs` unpacks all of them, which can take much more
    memory. `shape`, `chunks` and indexing leave the stored events sparse.

    Args:
        name: What messages call the data, which is usually its name or path.
        inputs: The samples, as described above.
        labels: Class numbers from 0, of shape `[samples, heads]`, or None if the data has none. A
            head is one question that a network answers, and most data has one. For regression,
            they are floating-point values of shape `[samples, outputs]`.
        notes: Sentences that say what the reader assumed, changed or left out.
        reading: The `Reading` that was used, completed with the choices that the reader made.
        files: The name of each sample's file, or None if the samples have no files of their own.
        kind: What the samples are. Pictures and spikes are told apart by the type of `inputs`, so
            only features, series and events have to be named.
        lengths: The number of time steps in each sample, or None if all have the same. Shorter
            samples are padded with zeros.
        labels_per_step: Whether `labels` has the shape `[samples, steps]`, with a label for each
            time step. Values then have the shape `[samples, steps, outputs]`. A step without a
            label has the class −1, or the value NaN.
        starts: The time or step at which each sample begins in its recording, if recordings were
            cut into windows. Otherwise it is None.
        parts: What each column, array or field of the source was taken for, as `spikeloom data`
            shows it.
        merged_events: How many events were lost by falling on an input that had fired in that step.
        groups: The name of each sample's group, such as its subject or patient, or None if the data
            has none. Training validates on groups that it does not learn from.
        sources: The number of the recording that each window was cut from, if there are `starts`.

    Raises:
        InputError: If `kind` is unknown, `inputs` does not have the type and axes of that kind, or
            `labels` or `groups` does not have the axes described, with a row for each sample.
    """

    name: str
    inputs: _Unpacking = _Unpacking()
    labels: NDArray[Any] | None = None
    notes: tuple[str, ...] = ()
    reading: Reading = field(default_factory=Reading)
    files: tuple[str, ...] | None = None
    kind: Kind = Kind.PICTURES
    lengths: NDArray[np.int64] | None = None
    labels_per_step: bool = False
    starts: NDArray[Any] | None = None
    parts: tuple[Part, ...] = ()
    merged_events: int = 0
    groups: NDArray[Any] | None = None
    sources: NDArray[np.intp] | None = None

    def __post_init__(self) -> None:
        kind, form = Kind.of("the kind of data", self.kind), (self.held.dtype.type, self.held.ndim)
        if kind in (Kind.FEATURES, Kind.SERIES):
            suits = self.held.dtype.kind in "iuf" and self.held.ndim == 2 + (kind is Kind.SERIES)
        else:
            counts = ((np.uint8, 3), (np.uint16, 3)) if kind is Kind.EVENTS else ()
            suits = form in ((np.uint8, 2), (np.bool_, 3), *counts)
            stepped = Kind.EVENTS if kind is Kind.EVENTS else Kind.SPIKES
            kind = stepped if self.has_steps else Kind.PICTURES
        if not suits:
            raise InputError(
                f"{self.name}: inputs must be uint8[samples, pixels] or "
                f"bool[samples, steps, inputs], not {self.held.dtype}{list(self.shape)}, unless "
                "they are features or series and `kind` says so"
            )
        object.__setattr__(self, "kind", kind)
        axes = 2 + (self.has_values and self.labels_per_step)
        if self.labels is not None and (self.labels.ndim != axes or len(self.labels) != len(self)):
            raise InputError(
                f"{self.name}: labels must be [{len(self)} samples, heads], "
                f"not of shape {self.labels.shape}"
            )
        if self.groups is not None and np.shape(self.groups) != (len(self),):
            raise InputError(f"{self.name}: groups must have one entry for each sample")

    @property
    def held(self) -> Any:
        """`inputs` as they are kept: an array, or `SparseSpikes`."""
        return vars(self)["held"]

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of `inputs`, found without unpacking sparse events."""
        return tuple(self.held.shape)

    @property
    def is_spikes(self) -> bool:
        """Whether the samples are spikes or events, which need no encoder."""
        return self.kind in (Kind.SPIKES, Kind.EVENTS)

    @property
    def has_counts(self) -> bool:
        """Whether the samples are events that were counted, and not merged into spikes."""
        return self.is_spikes and self.held.dtype != np.bool_

    @property
    def has_values(self) -> bool:
        """Whether the labels are values, as in regression, and not classes."""
        is_float = self.labels is not None and self.labels.dtype.kind == "f"
        return is_float and self.reading.answers == "values"

    @property
    def targets(self) -> NDArray[Any]:
        """The labels with a last axis of heads or outputs, even where each step has one class."""
        assert self.labels is not None
        return (
            self.labels[..., None] if self.labels.ndim < 2 + self.labels_per_step else self.labels
        )

    @property
    def label_rows(self) -> NDArray[Any]:
        """The same with a row for each sample, or for each step that a sample has."""
        targets = self.targets
        if self.labels_per_step and self.lengths is not None:
            return targets[running(self.lengths, targets.shape[1])]
        return targets.reshape(-1, targets.shape[-1])

    @property
    def step_counts(self) -> NDArray[np.int64]:
        """`lengths`, even where all samples have the same."""
        return np.full(len(self), self.shape[1]) if self.lengths is None else self.lengths

    @property
    def has_steps(self) -> bool:
        """Whether the samples have a time axis, as series, spikes and events do."""
        return len(self.shape) == 3

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, samples: slice | NDArray[np.integer]) -> "Dataset":
        if isinstance(samples, int | np.integer):
            raise InputError(
                f"{self.name}: a Dataset gives parts of itself, as in data[:1]. "
                "For single samples, use its `inputs` and `labels`."
            )
        held = self.held
        parts = {"labels": self.labels, "lengths": self.lengths, "starts": self.starts}
        parts |= {"groups": self.groups, "sources": self.sources}
        return self.changed(
            inputs=held.take(samples) if isinstance(held, SparseSpikes) else held[samples],
            files=self.files and tuple(np.array(self.files, object)[samples]),
            **{name: part[samples] for name, part in parts.items() if part is not None},
        )

    def chunks(self) -> Iterator[NDArray[Any]]:
        """Go through `inputs` in parts, so that sparse events are never all unpacked at once.

        Returns:
            An iterator over arrays of consecutive samples. Each array holds at most `2**24` values,
            or one sample if that is larger.
        """
        size = max(1, _CHUNK_VALUES // int(np.prod(self.shape[1:])))
        return (self.held[start : start + size] for start in range(0, len(self), size))

    def changed(self, **values: Any) -> "Dataset":
        """Copy the data set with some fields replaced.

        Use this in place of `dataclasses.replace`, which would unpack sparse events.

        Args:
            **values: New values for any of the arguments of `Dataset`.

        Returns:
            A new data set, which shares its unchanged arrays with this one.

        Raises:
            InputError: If the inputs, the kind and the labels no longer suit each other.
        """
        kept = {each.name: vars(self).get(each.name, self.held) for each in fields(self)}
        return Dataset(**kept | values)

    def noting(self, notes: list[str]) -> "Dataset":
        return self.changed(notes=(*self.notes, *notes))

    def recorded(self) -> dict[str, Any]:
        """What a network has to remember of it, so that later data is read alike."""
        scaled = self.kind in (Kind.FEATURES, Kind.SERIES)
        reading = self.reading if self.has_counts else replace(self.reading, max_count=None)
        return reading.recorded() | ({"kind": self.kind} if scaled else {})


def joined(first: Dataset, second: Dataset) -> Dataset:
    """The samples of two labelled data sets of one form, as if they came from one file."""
    both = first, second

    def stacked(arrays: list[NDArray[Any]], *, stepped: bool) -> NDArray[Any]:
        return padded([x for array in arrays for x in array])[0] if stepped else np.vstack(arrays)

    lengths = np.concatenate([x.step_counts for x in both]) if first.has_steps else None
    whose: dict[str, Any] = {}
    for name in ("groups", "starts", "sources"):
        ours, theirs = getattr(first, name), getattr(second, name)
        if name == "sources" and ours is not None and theirs is not None:
            theirs = theirs + ours.max() + 1
        whose[name] = None if ours is None or theirs is None else np.concatenate([ours, theirs])
    labels: Any = [x.labels for x in both]
    return first.changed(
        inputs=stacked([x.inputs for x in both], stepped=first.has_steps),
        labels=stacked(labels, stepped=first.labels_per_step),
        lengths=lengths if lengths is not None and np.ptp(lengths) else None,
        files=None,
        **whose,
    )
