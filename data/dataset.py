"""`Dataset`: samples in memory, of one of five kinds."""

from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core import InputError
from .reading import Kind, Reading
from .sparse import SparseSpikes

MAX_BYTES = 1 << 31  # Of one array in a file.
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
    """Samples of one `kind`, which says what `inputs` is:

    - pictures: uint8[samples, pixels];
    - features: numbers[samples, columns], in their own units;
    - series: numbers[samples, steps, channels], likewise;
    - spikes, and events once they are binned: bool[samples, steps, inputs].

    Events stay sparse until `inputs` is read; `shape` and `chunks` do without that.

    `labels` is int[samples, heads], or None where the data has none. With `labels_per_step` it is
    int[samples, steps]. Samples of unequal length have `lengths`, and are padded with zeros.
    `notes` say what a reader had to assume or change, and `reading` holds the choices that it
    settled. `files` names each sample's own file, where samples have one, and `starts` has the
    time at which each begins, where recordings were cut into windows.
    """

    name: str
    inputs: _Unpacking = _Unpacking()
    labels: NDArray[np.integer] | None = None
    notes: tuple[str, ...] = ()
    reading: Reading = field(default_factory=Reading)
    files: tuple[str, ...] | None = None
    kind: Kind = Kind.PICTURES
    lengths: NDArray[np.int64] | None = None
    labels_per_step: bool = False
    starts: NDArray[Any] | None = None

    def __post_init__(self) -> None:
        kind, form = Kind.of("the kind of data", self.kind), (self.held.dtype.type, self.held.ndim)
        if kind in (Kind.FEATURES, Kind.SERIES):
            suits = self.held.dtype.kind in "iuf" and self.held.ndim == 2 + (kind is Kind.SERIES)
        else:
            suits = form in ((np.uint8, 2), (np.bool_, 3))
            stepped = Kind.EVENTS if kind is Kind.EVENTS else Kind.SPIKES
            kind = stepped if self.has_steps else Kind.PICTURES
        if not suits:
            raise InputError(
                f"{self.name}: inputs must be uint8[samples, pixels] or "
                f"bool[samples, steps, inputs], not {self.held.dtype}{list(self.shape)}, unless "
                "they are features or series and `kind` says so"
            )
        object.__setattr__(self, "kind", kind)
        if self.labels is not None and (self.labels.ndim != 2 or len(self.labels) != len(self)):
            raise InputError(
                f"{self.name}: labels must be [{len(self)} samples, heads], "
                f"not of shape {self.labels.shape}"
            )

    @property
    def held(self) -> Any:
        """`inputs` as they are kept: an array, or `SparseSpikes`."""
        return vars(self)["held"]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.held.shape)

    @property
    def is_spikes(self) -> bool:
        return self.kind in (Kind.SPIKES, Kind.EVENTS)

    @property
    def has_steps(self) -> bool:
        """Whether a sample unfolds in time by itself."""
        return len(self.shape) == 3

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, samples: slice | NDArray[np.integer]) -> "Dataset":
        held = self.held
        parts = {"labels": self.labels, "lengths": self.lengths, "starts": self.starts}
        return self.changed(
            inputs=held.take(samples) if isinstance(held, SparseSpikes) else held[samples],
            files=self.files and tuple(np.array(self.files, object)[samples]),
            **{name: part[samples] for name, part in parts.items() if part is not None},
        )

    def chunks(self) -> Iterator[NDArray[Any]]:
        """`inputs`, some samples at a time."""
        size = max(1, _CHUNK_VALUES // int(np.prod(self.shape[1:])))
        return (self.held[start : start + size] for start in range(0, len(self), size))

    def changed(self, **values: Any) -> "Dataset":
        """Like `dataclasses.replace`, which would unpack sparse inputs."""
        kept = {each.name: vars(self).get(each.name, self.held) for each in fields(self)}
        return Dataset(**kept | values)

    def noting(self, notes: list[str]) -> "Dataset":
        return self.changed(notes=(*self.notes, *notes))

    def recorded(self) -> dict[str, Any]:
        """What a network has to remember of it, so that later data is read alike."""
        scaled = self.kind in (Kind.FEATURES, Kind.SERIES)
        return self.reading.recorded() | ({"kind": self.kind} if scaled else {})
