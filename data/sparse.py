"""Spikes kept as the places where they occur, and unpacked a batch at a time."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class SparseSpikes:
    """Stands in for bool[samples, steps, inputs]. Indexing it by samples gives that array."""

    places: NDArray[np.unsignedinteger]  # Each spike's step × inputs + input, sample by sample.
    spans: NDArray[np.int64]  # [samples, 2]: where each sample starts and stops in `places`.
    steps: int
    inputs: int

    ndim = 3
    dtype = np.dtype(np.bool_)

    @classmethod
    def of(cls, samples: Iterable[NDArray[np.integer]], steps: int, inputs: int) -> "SparseSpikes":
        """From each sample's places."""
        kind = np.min_scalar_type(steps * inputs - 1)
        content, edges = bytearray(), [0]  # It grows in place, where a list and its join would not.
        for places in samples:
            content += places.astype(kind).tobytes()
            edges.append(edges[-1] + len(places))
        spans = np.stack([edges[:-1], edges[1:]], axis=1).astype(np.int64)
        return cls(np.frombuffer(content, kind), spans, steps, inputs)

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.spans), self.steps, self.inputs

    def __len__(self) -> int:
        return len(self.spans)

    def __getitem__(self, samples: Any) -> NDArray[np.bool_]:
        spans = self.spans[samples].reshape(-1, 2).tolist()
        size = self.steps * self.inputs
        spikes = np.zeros((len(spans), size), np.bool_)
        for row, (start, stop) in zip(spikes, spans, strict=True):
            places = self.places[start:stop].astype(np.intp)
            row[places[places < size]] = True
        return spikes.reshape(len(spans), self.steps, self.inputs)

    def take(self, samples: Any) -> "SparseSpikes":
        """Those samples, still sparse."""
        return replace(self, spans=self.spans[samples])

    def first_steps(self, count: int) -> "SparseSpikes":
        return replace(self, steps=count)
