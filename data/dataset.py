"""`Dataset`: samples in memory, as images or as spikes."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core import InputError
from .reading import Reading

MAX_BYTES = 1 << 31  # Of one array in a file.


@dataclass(frozen=True, eq=False)
class Dataset:
    """`inputs` is uint8[samples, pixels] or bool[samples, steps, inputs].

    `labels` is int[samples, heads], or None where the data has none. `notes` say what a reader had
    to assume or change, and `reading` holds the choices that it settled. `files` names each
    sample's own file, where samples have one.
    """

    name: str
    inputs: NDArray[Any]
    labels: NDArray[np.integer] | None = None
    notes: tuple[str, ...] = ()
    reading: Reading = field(default_factory=Reading)
    files: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        if (self.inputs.dtype.type, self.inputs.ndim) not in ((np.uint8, 2), (np.bool_, 3)):
            raise InputError(
                f"{self.name}: inputs must be uint8[samples, pixels] or "
                f"bool[samples, steps, inputs], not {self.inputs.dtype}{list(self.inputs.shape)}"
            )
        if self.labels is not None and (self.labels.ndim != 2 or len(self.labels) != len(self)):
            raise InputError(
                f"{self.name}: labels must be [{len(self)} samples, heads], "
                f"not of shape {self.labels.shape}"
            )

    @property
    def is_spikes(self) -> bool:
        return self.inputs.ndim == 3

    def __len__(self) -> int:
        return len(self.inputs)

    def __getitem__(self, samples: slice) -> "Dataset":
        labels = None if self.labels is None else self.labels[samples]
        files = None if self.files is None else tuple(np.array(self.files, object)[samples])
        return replace(self, inputs=self.inputs[samples], labels=labels, files=files)

    def noting(self, notes: list[str]) -> "Dataset":
        return replace(self, notes=(*self.notes, *notes))
