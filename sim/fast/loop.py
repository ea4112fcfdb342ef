"""Layers that feed back to each other, which `fast` has to take through a step together."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...core import Network, Shape
from ...core.system.vectors import compiled
from ...data.bits import pack, pack_planes
from .joined import full_matrix
from .kernel import Summing
from .layout import Layout
from .packed import LayerOutput, largest_sum
from .stepping import Stepper

Outputs = Callable[[int], NDArray[Any]]  # An earlier layer's by its index, or for -1 the input.


class PackedLoop:
    def __init__(self, network: Network, shape: Shape, indices: range) -> None:
        self._members = {index: _Member(network, shape, index) for index in indices}

    def run(self, output_of: Outputs, samples: int, steps: int) -> list[LayerOutput]:
        members = self._members
        given: dict[int, NDArray[np.int32]] = {
            index: np.zeros((samples, steps, x.layout.channels), np.int32)
            for index, x in members.items()
        }
        for source in {source for x in members.values() for source, *_ in x.taken} - set(given):
            given[source] = np.ascontiguousarray(output_of(source), np.int32)
        runs = [member.start(given, given[index]) for index, member in members.items()]
        for step in range(steps):
            for advance, _ in runs:
                advance(step)
        return [
            LayerOutput(pack_planes(given[n], x.bits) if x.bits > 1 else pack(given[n] > 0), u)
            for (n, x), (_, u) in zip(members.items(), runs, strict=True)
        ]


class _Member:
    def __init__(self, network: Network, shape: Shape, index: int) -> None:
        layer, stage = network.layers[index], shape.layers[index]
        self.layout, self.bits = Layout(layer.outputs), stage.count_bits
        matrices = [full_matrix(each) for each in layer.projections]
        reach = sum(
            largest_sum(matrix) * network.type_of(index + each.source).largest << each.shift
            for each, matrix in zip(layer.projections, matrices, strict=True)
        )
        self._word: Any = np.int32 if reach <= np.iinfo(np.int32).max else np.int64
        self.taken = [
            (
                index + x.source,
                np.full(len(w), x.delays),
                np.left_shift(w, x.shift, dtype=self._word),
            )
            for x, w in zip(layer.projections, matrices, strict=True)
        ]
        self._stepper = Stepper(layer.neurons, stage, reach)

    def start(
        self, given: dict[int, NDArray[np.int32]], own: NDArray[np.int32]
    ) -> tuple[Callable[[int], None], NDArray[Any]]:
        """What takes a step and fills it in in `own`, and where the potentials go."""
        (samples, steps, count), words, stepper = own.shape, self.layout.words, self._stepper
        sums, u = np.zeros((samples, 64 * words), self._word), np.empty(own.shape, stepper.value)
        spikes, latest = np.empty((self.bits * samples, words), np.uint64), u[:, 0].copy()
        carried = np.zeros((samples, stepper.states, count), np.int64)
        summing = Summing.of(spikes[:samples], 1, self._word, ready=sums, carried=carried)

        def advance(step: int) -> None:
            sums[:] = 0
            for source, delays, weights in self.taken:
                _add_arrivals(given[source], step, delays, weights, sums)
            stepper.update(summing, spikes, latest)
            u[:, step] = latest
            if step + stepper.lag < steps:
                _count(spikes, own, step + stepper.lag)

        return advance, u


@compiled
def _add_arrivals(
    given: NDArray[np.int32], step: int, delays: NDArray[Any], weights: NDArray[Any], sums: Any
) -> None:
    for sample in range(len(given)):
        total = sums[sample]
        for source in range(len(delays)):
            value = given[sample, step - delays[source], source] if delays[source] <= step else 0
            if value:
                row, factor = weights[source], weights.dtype.type(value)
                for n in range(np.uintp(len(row))):
                    total[n] += factor * row[n]


@compiled
def _count(planes: NDArray[np.uint64], counts: NDArray[np.int32], step: int) -> None:
    """From a row of bits for each sample in each plane, the highest first."""
    for row in range(len(planes)):
        own = counts[row % len(counts), step]
        for n in range(len(own)):
            own[n] = 2 * own[n] + np.int32(planes[row, n >> 6] >> np.uint64(n & 63) & np.uint64(1))
