"""A layer laid out for `fast`: its synapses for kernel.py, and its neurons for updating.py."""

from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...core import Layer, LayerShape
from ...data.bits import Bits
from ...data.masks import StepMasks, as_bits
from . import custom, kernel, lookup  # noqa: F401 (`custom` registers its update)
from .layout import Layout, plane_worths
from .updating import check_feedback, sum_limits, updater


@dataclass(frozen=True, eq=False)
class LayerOutput:
    fired: Bits | StepMasks  # Bits are [samples, steps, words]. Counts have planes before those.
    potentials: NDArray[Any]  # Of no neurons, unless asked for.
    given: Any = None  # Its stage's input, in one of the same forms.
    given_counts: Any = None  # The spikes of each step in that, if summing has counted them.
    restless: Any = None  # [samples, steps, places]: where it is not at rest, if that is asked for.

    @property
    def spikes(self) -> Bits:
        return as_bits(self.fired)

    @property
    def taken(self) -> Bits:
        return as_bits(self.given)

    @classmethod
    def of(cls, planes: Bits, u: NDArray[Any], samples: int) -> "LayerOutput":
        """From arrays with a row for each step of all `samples`."""
        steps = len(u) // samples
        planes = planes.reshape(len(planes), samples, steps, -1)
        return cls(planes if len(planes) > 1 else planes[0], u.reshape(samples, steps, u.shape[1]))


class PackedLayer:
    def __init__(self, layer: Layer, shape: LayerShape) -> None:
        check_feedback(layer)
        widths, input_type, self.layout = shape.widths, shape.input_type, Layout(layer.outputs)
        reach = largest_sum(layer.weights)
        # The narrowest word that is exact. Unlike the hardware, it has to suit these weights only.
        word = next(
            kind
            for kind in (np.int16, np.int32, np.int64)
            if widths.weight < np.iinfo(kind).bits // 2 and reach <= np.iinfo(kind).max
        )
        self._neurons, self._zero_weight = layer.outputs, 1 << widths.weight - 1
        self._count_bits = shape.count_bits
        rows = Layout.of_input(shape).spread(layer.weights) if shape.input_pixels else layer.weights
        self._word, self._rows = word, cache(partial(kernel.lay_out, rows, self._zero_weight, word))
        reach *= (1 << input_type.bits) - 1 << shape.feeds[0].shift
        self._total = np.int32 if reach <= np.iinfo(np.int32).max else np.int64
        self._worths = plane_worths(shape.feeds[0])
        self._inputs, self._table = len(rows), None
        # To a table, every bit of a value is an input of its own. They must all fit one word.
        bits, entry = input_type.bits * len(rows), np.int16 if reach < 1 << 15 else self._total
        if (input_type.is_spike or bits <= 64) and lookup.suits(bits, layer.outputs, entry):
            stacked = np.vstack([rows * np.int64(worth) for worth in self._worths])
            self._table = lookup.make_table(stacked, entry)
        self._update, self._value = updater(layer.model, layer, widths, reach)
        self._limits = sum_limits(layer, widths, reach)

    def run(self, inputs: Bits | StepMasks, *, potentials: bool) -> LayerOutput:
        """Bits are [samples, steps, words], or have an axis of bit planes before those."""
        (samples, steps), summing = inputs.shape[-3:-1], self._summing(inputs)
        u = np.empty((samples * steps, self._neurons * potentials), self._value)
        counts = summing.counts if len(summing.rows) else None
        if counts is not None and self._limits is not None and not potentials:
            fired = StepMasks.empty(samples, steps, self._neurons)
            limits = self._limits.astype(self._word)
            kernel.sum_rows(summing, kernel.start_summing(summing), 0, limits, fired.masks)
            return LayerOutput(fired, u.reshape(samples, steps, 0), given_counts=counts)
        spikes = np.empty((self._count_bits * samples * steps, -(-self._neurons // 64)), np.uint64)
        self._update(summing, spikes, u)
        found = LayerOutput.of(spikes.reshape(self._count_bits, len(u), -1), u, samples)
        return replace(found, given_counts=counts)

    def _summing(self, inputs: Bits | StepMasks) -> kernel.Summing:
        samples, steps, words = inputs.shape[-3:]
        # A table is quicker than rows, unless steps have spikes in common and come as masks.
        if (
            isinstance(inputs, StepMasks)
            and self._worths == [1]
            and (self._table is None or steps > 1)
        ):
            return self._summing_rows(inputs)
        planes = as_bits(inputs).reshape(-1, samples, steps, words)
        if self._table is not None:
            joined = planes[0]
            for n in range(1, len(planes)):
                joined = joined | planes[n] << n * self._inputs
            return kernel.Summing.of(
                joined.reshape(-1, words), steps, self._table.dtype, table=self._table
            )
        if self._worths == [1]:
            return self._summing_rows(StepMasks.of(planes[0]))
        # Each plane is summed as spikes are, in the narrow words that are quickest.
        totals = np.zeros((samples * steps, -(-self._neurons // 64) * 64), self._total)
        for plane, worth in zip(planes, self._worths, strict=True):
            summing = self._summing_rows(StepMasks.of(plane))
            kernel.add_plane(summing, kernel.start_summing(summing), worth, totals)
        return kernel.Summing.of(summing.inputs, steps, self._total, ready=totals)

    def _summing_rows(self, spikes: StepMasks) -> kernel.Summing:
        return kernel.Summing.of_rows(spikes, self._rows(), self._zero_weight)


def largest_sum(weights: NDArray[np.int16]) -> int:
    """The greatest size that any spikes can give a sum of `weights[inputs, neurons]`."""
    wide = weights.astype(np.int32)
    return int(max(wide.clip(min=0).sum(0).max(), -wide.clip(max=0).sum(0).min()))
