"""Where every weight, bias and threshold is stored, as data that hardware and hosts share.

A layer's units are grouped into tiles. A tile has one weight memory per lane, then as many
parameter memories as its `fields` fill. In a layer with update units, the last tile has the
parameters of all neurons and the others have none. An offset is b − θ − 1, or plain b in a layer
that saturates or leaks. A load address is the bit fields `layer | tile | memory | row`. The delays
of a layer's junction lie in the memories of a further tile, after its last.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..model.layers import BaseLayer
from ..model.network import Network
from ..model.synapses import Diagonal
from .layershape import WORD_BITS as WORD_BITS
from .layershape import LayerShape
from .parts import Adding
from .shape import Shape


def index_bits(count: int) -> int:
    """Bits that index `count` things; never 0, since Verilog has no empty vector."""
    return max(1, (count - 1).bit_length())


@dataclass(frozen=True)
class Store:
    """One memory of a tile."""

    name: str
    depth: int
    width: int


@dataclass(frozen=True)
class Field:
    """A run of equal values in a tile's parameter word: one for each unit, or one for all."""

    name: str
    count: int
    width: int


@dataclass(frozen=True)
class TileShape:
    layer: LayerShape
    first: int  # Its first unit.
    units: int

    @property
    def updating(self) -> int:
        """How many neurons are updated at once with this tile's parameters."""
        if not self.layer.update_units:
            return self.units
        return self.layer.update_units * (self.first + self.units == self.layer.units)

    @property
    def fields(self) -> tuple[Field, ...]:
        """The parameter word, lowest first."""
        stored = self.layer.stored if self.updating else []
        return tuple(Field(x.name, 1 if x.shared else self.updating, x.width) for x in stored)

    @property
    def parameter_bits(self) -> int:
        return sum(field.count * field.width for field in self.fields)

    @property
    def stores(self) -> tuple[Store, ...]:
        layer = self.layer
        row = self.units * layer.widths.weight
        weights = [
            Store(f"lane{n}", layer.stored_rows * layer.fold, row) for n in range(layer.lanes)
        ]
        bits = self.parameter_bits
        parameters = [
            Store(f"parameters{n}", layer.slots, min(layer.word_bits, bits - start))
            for n, start in enumerate(range(0, bits, layer.word_bits))
        ]
        return (*weights, *parameters)


def tiles(layer: LayerShape) -> tuple[TileShape, ...]:
    edges = [*range(0, layer.units, layer.tile_units), layer.units]
    return tuple(TileShape(layer, start, stop - start) for start, stop in pairwise(edges))


def delay_stores(layer: LayerShape) -> dict[int, Store]:
    """By the tap's number. A word has a delay for each bank, less the step that feedback takes."""
    return {
        n: Store(f"delays{n}", tap.beats if tap.delays_each else 1, tap.banks * tap.delay_bits)
        for n, tap in enumerate(layer.taps)
        if tap.delay_bits
    }


def _stores(layer: LayerShape) -> list[tuple[Store, ...]]:
    """Those of each tile, and then any delays."""
    delays = tuple(delay_stores(layer).values())
    return [tile.stores for tile in tiles(layer)] + [delays] * bool(delays)


def update_order(layer: LayerShape) -> NDArray[np.int64]:
    """[slot, unit]: the neuron that a unit updates in each cycle, or `layer.neurons` for none."""
    by_phase = np.arange(layer.units * layer.fold).reshape(layer.units, layer.fold).T
    order = _HANDED_OVER[layer.adders](layer, by_phase)
    return np.where(order < 0, layer.neurons, order.clip(max=layer.neurons))


def _tile_by_tile(layer: LayerShape, by_phase: NDArray[np.int64]) -> NDArray[np.int64]:
    """Each tile's phases go from the one that it added last."""
    order = np.full((layer.tile_count, layer.fold, layer.beats * layer.update_units), -1)
    for words, tile in zip(order, tiles(layer), strict=True):
        words[:, : tile.units] = np.roll(by_phase[:, tile.first :][:, : tile.units], 1, axis=0)
    return order.reshape(layer.slots, layer.update_units)


def _phase_by_phase(layer: LayerShape, by_phase: NDArray[np.int64]) -> NDArray[np.int64]:
    """The neurons are those of one position."""
    spare = ((0, 0), (0, -layer.units % layer.update_units))
    return np.pad(by_phase, spare, constant_values=-1).reshape(layer.slots, -1)


_HANDED_OVER: dict[Adding, Callable[[LayerShape, NDArray[np.int64]], NDArray[np.int64]]] = {
    Adding.PLAIN: lambda _, by_phase: by_phase,
    Adding.RING: _tile_by_tile,
    Adding.TREE: _phase_by_phase,
}


def update_places(layer: LayerShape) -> NDArray[np.int64]:
    """Where each neuron stands in `update_order`, read row by row."""
    return np.argsort(update_order(layer), axis=None, kind="stable")[: layer.neurons]


@dataclass(frozen=True)
class Region:
    """A memory's place in the load port's address space."""

    layer: int
    tile: int
    store: Store
    base: int

    @property
    def name(self) -> str:
        return f"layer{self.layer}_tile{self.tile}_{self.store.name}"


Image = dict[Region, list[int]]


@dataclass(frozen=True)
class MemoryMap:
    shape: Shape

    @cached_property
    def fields(self) -> dict[str, int]:
        """The width of each address field, lowest first."""
        layers = list(map(_stores, self.shape.layers))
        stores = [tile for layer in layers for tile in layer]
        return {
            "row": index_bits(max(store.depth for tile in stores for store in tile)),
            "memory": index_bits(max(map(len, stores))),
            "tile": index_bits(max(map(len, layers))),
            "layer": index_bits(len(layers)),
        }

    @property
    def address_bits(self) -> int:
        return sum(self.fields.values())

    @cached_property
    def regions(self) -> tuple[Region, ...]:
        row, memory, tile, _ = self.fields.values()
        return tuple(
            Region(i, j, store, ((i << tile | j) << memory | k) << row)
            for i, layer in enumerate(self.shape.layers)
            for j, stores in enumerate(_stores(layer))
            for k, store in enumerate(stores)
        )

    def image(self, network: Network) -> Image:
        """The words of every region, for a network of this shape."""
        return dict(zip(self.regions, self._words(network), strict=True))

    def _words(self, network: Network) -> Iterator[list[int]]:
        for layer, shape in zip(network.layers, self.shape.layers, strict=True):
            weights = _by_phase(_rows(layer, shape), shape)
            values = shape.model.stored_values(
                shape.widths, layer.bias, layer.threshold, layer.leak
            )
            order = update_order(shape)
            for tile in tiles(shape):
                units = slice(tile.first, tile.first + tile.units)
                for lane in range(shape.lanes):
                    rows = weights[lane :: shape.lanes, :, units].swapaxes(0, 1)
                    yield pack_words(rows.reshape(-1, tile.units), shape.widths.weight)
                neurons = order if shape.update_units else order[:, units]
                yield from _parameter_words(tile, values, neurons)
            for number, store in delay_stores(shape).items():
                each, tap = layer.gathered[number], shape.taps[number]
                delays = np.zeros((store.depth, tap.banks), np.int64)
                delays.flat[: each.delays.size] = each.delays - each.least_delay
                yield pack_words(delays, tap.delay_bits)


def _rows(layer: BaseLayer[Any], shape: LayerShape) -> NDArray[Any]:
    """[rows, neurons], in the order in which they are dealt out to the lanes."""
    taken = layer.gathered or layer.projections[:1]
    diagonals = [x.synapses.matrix for x in taken if isinstance(x.synapses, Diagonal)]
    matrix = np.vstack([x.synapses.matrix for x in taken[: len(taken) - len(diagonals)]])
    groups = list(matrix[shape.feeds[0].order()[:, : len(matrix)]])
    groups += [row.repeat(shape.lanes, axis=0) for row in diagonals]
    groups += [layer.loop.synapses.matrix] if layer.loop else []
    return np.vstack([np.pad(x, ((0, -len(x) % shape.lanes), (0, 0))) for x in groups])


def _parameter_words(
    tile: TileShape, values: dict[str, NDArray[Any]], neurons: NDArray[np.int64]
) -> Iterator[list[int]]:
    """The words of each parameter memory, for the `neurons` of each slot."""
    words = [0] * len(neurons)
    for field in reversed(tile.fields):
        value = values[field.name]
        rows = np.append(value, 0)[neurons] if value.ndim else value
        part = pack_words(np.broadcast_to(rows, (len(words), field.count)), field.width)
        size = field.count * field.width
        words = [high << size | low for high, low in zip(words, part, strict=True)]
    bits = tile.layer.word_bits
    for index in range(len(tile.stores) - tile.layer.lanes):
        yield [(word >> index * bits) % (1 << bits) for word in words]


def _by_phase(values: NDArray[Any], shape: LayerShape) -> NDArray[Any]:
    """[..., neurons] as [..., phase, unit], padded with zeros."""
    padding = [(0, 0)] * (values.ndim - 1) + [(0, shape.units * shape.fold - shape.neurons)]
    padded = np.pad(values, padding)
    return padded.reshape(*values.shape[:-1], shape.units, shape.fold).swapaxes(-1, -2)


def pack_words(values: NDArray[Any], bits: int) -> list[int]:
    """Each row of `values` as one word of two's-complement fields, the first field lowest."""
    planes = (values.astype(np.int64)[..., None] >> np.arange(bits)) & 1
    rows = np.packbits(planes.reshape(len(values), -1).astype(np.uint8), axis=1, bitorder="little")
    return [int.from_bytes(row.tobytes(), "little") for row in rows]
