"""Where every weight, bias and threshold is stored, as data that hardware and hosts share.

A layer's units are grouped into tiles. A tile has one weight memory per lane, then as many
parameter memories as its `fields` fill. An offset is b − θ − 1, or plain b in a layer that
saturates or leaks. A load address is the bit fields `layer | tile | memory | row`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .network import Network
from .shape import LayerShape, Shape

# Two 36-bit block RAM words, which ten 7-bit weights all but fill.
WORD_BITS = 72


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
    def thresholds(self) -> int:
        return 1 if self.layer.shared_threshold else self.units

    @property
    def fields(self) -> tuple[Field, ...]:
        """The parameter word, lowest first."""
        leak, stored = self.layer.leak, self.layer.widths.stored
        found = [Field("offset", self.units, stored), Field("threshold", self.thresholds, stored)]
        if leak and leak.reset == "value":
            found.append(Field("reset_value", 1 if leak.shared_reset_value else self.units, stored))
        if leak and leak.decay is None:
            found.append(Field("decay", self.units, leak.decay_bits + 1))
        return tuple(found)

    @property
    def parameter_bits(self) -> int:
        return sum(field.count * field.width for field in self.fields)

    @property
    def stores(self) -> tuple[Store, ...]:
        layer = self.layer
        row = self.units * layer.widths.weight
        weights = [Store(f"lane{n}", layer.rows * layer.fold, row) for n in range(layer.lanes)]
        bits = self.parameter_bits
        parameters = [
            Store(f"parameters{n}", layer.fold, min(WORD_BITS, bits - start))
            for n, start in enumerate(range(0, bits, WORD_BITS))
        ]
        return (*weights, *parameters)


def tiles(layer: LayerShape) -> tuple[TileShape, ...]:
    edges = [*range(0, layer.units, WORD_BITS // layer.widths.weight), layer.units]
    return tuple(TileShape(layer, start, stop - start) for start, stop in pairwise(edges))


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
        layers = [tiles(layer) for layer in self.shape.layers]
        return {
            "row": index_bits(max(layer[0].stores[0].depth for layer in layers)),
            "memory": index_bits(max(len(layer[0].stores) for layer in layers)),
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
            for j, tile_shape in enumerate(tiles(layer))
            for k, store in enumerate(tile_shape.stores)
        )

    def image(self, network: Network) -> Image:
        """The words of every region, for a network of this shape."""
        return dict(zip(self.regions, self._words(network), strict=True))

    def _words(self, network: Network) -> Iterator[list[int]]:
        for layer, shape in zip(network.layers, self.shape.layers, strict=True):
            weights = _by_phase(layer.weights, shape)
            weights = np.pad(
                weights, ((0, shape.rows * shape.lanes - shape.inputs), (0, 0), (0, 0))
            )
            # With the threshold folded into the bias, u > θ is a sign bit and needs no comparator.
            folded_in = layer.threshold + 1 if shape.widths.margin else 0
            values = {"offset": layer.bias - folded_in, "threshold": layer.threshold}
            if layer.leak:
                values |= {"reset_value": layer.leak.reset_value, "decay": layer.leak.decay}
            for tile in tiles(shape):
                units = slice(tile.first, tile.first + tile.units)
                for lane in range(shape.lanes):
                    rows = weights[lane :: shape.lanes, :, units].swapaxes(0, 1)
                    yield pack_words(rows.reshape(-1, tile.units), shape.widths.weight)
                words = [0] * shape.fold
                for field in reversed(tile.fields):
                    value = values[field.name]
                    rows = _by_phase(value, shape)[:, units] if value.ndim else value
                    part = pack_words(np.broadcast_to(rows, (shape.fold, field.count)), field.width)
                    size = field.count * field.width
                    words = [high << size | low for high, low in zip(words, part, strict=True)]
                for index in range(len(tile.stores) - shape.lanes):
                    yield [(word >> index * WORD_BITS) % (1 << WORD_BITS) for word in words]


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
