"""Finding where two backends' reports first differ."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .records import Batch, Mismatch


class _Quantity(NamedTuple):
    what: str
    axes: tuple[str, ...]  # After the samples'.
    layer: int | None
    values: NDArray[Any]


def _quantities(batch: Batch, timed: bool) -> Iterator[_Quantity]:
    """All that is compared, causes before their effects."""
    per_neuron = ("step", "neuron")
    for layer, (u, spikes) in enumerate(zip(batch.potentials, batch.spikes, strict=True)):
        yield _Quantity("potential", per_neuron, layer, u)
        yield _Quantity("spike", per_neuron, layer, spikes)
    steps = ("step",) * (batch.scores.ndim - 2)
    yield _Quantity("score", (*steps, "neuron"), None, batch.scores)
    yield _Quantity("prediction", (*steps, "head"), None, batch.predictions)
    if timed and batch.timeline:
        times = batch.timeline
        for layer in range(times.done.shape[2]):
            yield _Quantity("cycle of data_fetched", ("step",), layer, times.fetched[:, :, layer])
            yield _Quantity("cycle of done", ("step",), layer, times.done[:, :, layer])
        yield _Quantity("cycle of the readout's fetch", ("step",), None, times.fetched[:, :, -1])
        yield _Quantity("cycle of the result", (), None, times.result)
        yield _Quantity("latency in cycles", (), None, times.latency)


def compare(
    ours: Batch, theirs: Batch, backends: tuple[str, str], first_sample: int
) -> tuple[int, Mismatch | None]:
    """How many samples differ, and the earliest difference."""
    timed = ours.timeline is not None and theirs.timeline is not None
    differing = np.zeros(len(ours.scores), np.bool_)
    found = []
    for a, b in zip(_quantities(ours, timed), _quantities(theirs, timed), strict=True):
        unequal = a.values != b.values
        if unequal.any():
            differing |= unequal.reshape(len(unequal), -1).any(axis=1)
            where = np.unravel_index(unequal.argmax(), unequal.shape)
            sample, *rest = map(int, where)
            values = int(a.values[where]), int(b.values[where])
            place = dict(zip(a.axes, rest, strict=True))
            found.append(
                Mismatch(a.what, backends, values, first_sample + sample, layer=a.layer, **place)
            )
    if found:
        steps = ours.spikes[0].shape[1]
        earliest = min(found, key=lambda m: (m.sample, steps if m.step is None else m.step))
        return int(differing.sum()), earliest
    # Totals belong to no one sample; a difference there alone counts as one mismatch.
    for layer, pair in enumerate(zip(ours.activity or (), theirs.activity or (), strict=False)):
        left, right = map(asdict, pair)
        for name in left:
            if left[name] != right[name]:
                values = left[name], right[name]
                return 1, Mismatch(f"{name} count", backends, values, layer=layer)
    return 0, None
