"""A board design's size, counted from its shape in the units that its logic grows by."""

from collections import Counter
from collections.abc import Iterator
from functools import lru_cache

from ..core import LayerShape, Shape
from ..core.memorymap import WORD_BITS, TileShape, index_bits, tiles
from ..rtl.leak import decay_adders
from .ram import map_memory

Counts = Counter[str]

TERMS = (
    *("design", "registers", "inputs", "encoder_bits", "score_bits", "readback_bits", "sum_bits"),
    *("lane_bits", "potential_bits", "state_bits", "folded_bits", "decay_bits"),
    *("multiplexed_bits", "lut_rams"),
)
# Up to this many tiles are near enough to read the link's request register without a pipeline.
_NEARBY_TILES = 4
_MULTIPLIER_BITS = 18


def is_compact(shape: Shape) -> bool:
    return sum(len(tiles(layer)) for layer in shape.layers) <= _NEARBY_TILES


def count(shape: Shape, family: str) -> Counts:
    """RAM blocks and multipliers, and the `TERMS` of the resource model."""
    nearby = is_compact(shape)
    total = Counter(
        {
            "design": 1,
            "registers": shape.inputs + shape.outputs * shape.score_bits + 32 * len(shape.layers),
            "score_bits": shape.outputs * shape.score_bits,
        }
    )
    total["registers"] += WORD_BITS * (1 + 2 * len(shape.layers)) * (not nearby)
    total["registers"] -= shape.inputs * nearby
    for layer in shape.layers:
        total.update(count_layer(layer, family))
    return total


@lru_cache(maxsize=1 << 14)
def count_layer(layer: LayerShape, family: str) -> Counts:
    word = 1 << max(1, layer.rows.bit_length() // 2)
    encoder = word + 3 * -(-layer.rows // word)
    total = Counter(
        {
            "inputs": layer.inputs,
            "encoder_bits": layer.lanes * encoder,
            "registers": layer.inputs + layer.lanes * (encoder + 3 * index_bits(layer.rows)) + 30,
        }
    )
    for units, times in Counter(tile.units for tile in tiles(layer)).items():
        for name, amount in _count_tile(TileShape(layer, 0, units), family).items():
            total[name] += times * amount
    return total


def _memories(tile: TileShape) -> Iterator[tuple[int, int, bool]]:
    """Depth, width, and whether it has a single port."""
    layer = tile.layer
    stores = tile.stores if layer.fold > 1 else tile.stores[: layer.lanes]
    yield from ((store.depth, store.width, True) for store in stores)
    waiting = int(layer.leak is not None and layer.leak.delayed)
    for bits in (layer.widths.sum, layer.widths.state, waiting) if layer.fold > 1 else ():
        yield from [(layer.fold, tile.units * bits, False)] * bool(bits)


def _count_tile(tile: TileShape, family: str) -> Counts:
    layer, widths, units = tile.layer, tile.layer.widths, tile.units
    folded, row = layer.fold > 1, tile.units * widths.weight
    lane_bits = widths.weight + index_bits(layer.lanes)
    # Of a hidden SNN-DC neuron's margin, only the sign is kept.
    kept = widths.potential if widths.state or widths.saturates or layer.gives_potentials else 1
    per_unit = layer.fold * (1 + widths.potential * layer.gives_potentials) + kept
    per_unit += lane_bits * (layer.lanes > 1) + 2 * widths.state * bool(layer.leak)
    per_unit += 0 if folded else widths.sum + widths.state
    relay = layer.lanes * (3 + index_bits(layer.rows * layer.fold)) + 2 * len(tile.stores)
    standing = tile.parameter_bits - units * widths.stored * folded
    found = Counter(
        {
            "registers": units * per_unit + layer.lanes * row + standing + relay + WORD_BITS + 8,
            "readback_bits": layer.lanes * row + tile.parameter_bits + WORD_BITS,
            "sum_bits": units * max(widths.sum, widths.stored),
            "lane_bits": units * lane_bits * (layer.lanes - 1),
            "potential_bits": units * widths.potential * layer.gives_potentials,
            "state_bits": units * (widths.state or widths.potential * widths.saturates),
            "folded_bits": units * (widths.sum + widths.state) * folded,
        }
    )
    if leak := layer.leak:
        found["registers"] += units * (leak.delayed and not folded)
        if leak.decay is None and family == "ecp5":
            found["multipliers"] = units * -(-widths.state // _MULTIPLIER_BITS)
        else:
            found["decay_bits"] = units * widths.state * decay_adders(leak)
    for depth, width, single_port in _memories(tile):
        mapped = map_memory(family, depth, width, single_port=single_port)
        found["block_rams"] += mapped.block_rams
        found["single_port_rams"] += mapped.single_port_rams
        found["multiplexed_bits"] += mapped.multiplexed_bits
        if mapped.kind in ("logic", "lut_rams"):
            found["registers"] += width + mapped.count * (mapped.kind == "logic")
            found["lut_rams"] += mapped.count * (mapped.kind == "lut_rams")
    return found
