"""One job of a sweep: at one weight width, the architectures worth having, timed exactly."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...core import Architecture, LayerShape, Network, hardware_shape
from ...core.memorymap import WORD_BITS, tiles
from ...core.real import requantise
from ...sim.fast.survey import survey
from ...sim.job import SpikeSource
from ...sim.timing import Pipeline
from ...synth.fit import demand, price
from ...synth.flow import Device
from ...synth.structure import count_layer
from .front import Point

LANES = (1, 2, 3, 4, 6, 8, 12, 16)

# What a tenth of the device's RAM and multipliers is worth, in tenths of its logic.
_BLOCK_PRICES = (0, 0.3, 1, 3, 10, 100)
# What the bottleneck's time is worth, spent in another layer, in shares of the device's logic.
_TIME_PRICES = (0, 0.01, 0.03, 0.1, 0.3, 1, 3)
_TILE_PRICES = (0, 0.05)  # A design of very few tiles needs less of a link.
_STEP = 1.04  # From one bound on a layer's time to the next.


def search(
    network: Network,
    weight_bits: int,
    source: SpikeSource,
    labels: NDArray[np.integer],
    steps: Sequence[int],
    device: Device,
) -> dict[str, Any]:
    """For each number of steps, the points that fit and that no other beats in latency and LUTs."""
    network = requantise(network, weight_bits)
    found = survey(network, source, steps, LANES)
    busiest = [{n: float(t.mean()) for n, t in layer.items()} for layer in found.tokens]
    candidates = _candidates(network, busiest, device)
    fitting = []
    for architecture in candidates:
        shape = hardware_shape(network, architecture)
        needs = demand(shape, device)
        if needs.should_route(device):
            times = [x.fold * (b[x.lanes] + 1) for x, b in zip(shape.layers, busiest, strict=True)]
            fitting.append((needs, shape, times))

    points = []
    for count in steps:
        accuracy = float(np.mean(found.predictions[count][:, 0] == labels))
        quickest = np.inf
        for needs, shape, times in sorted(fitting, key=lambda each: each[0].luts):
            # Means give the latency closely enough to spare most of the exact timings.
            if (rough := sum(times) + (count - 1) * max(times)) >= quickest:
                continue
            quickest = rough
            tokens = [
                t[x.lanes][:, :count] for x, t in zip(shape.layers, found.tokens, strict=True)
            ]
            timeline = Pipeline(shape).advance(
                np.stack(tokens, dtype=np.int64),
                [0] * len(tokens),
                np.zeros((len(labels), count + 1), np.int64),
            )
            point = Point(
                weight_bits=weight_bits,
                steps=count,
                lanes=tuple(layer.lanes for layer in shape.layers),
                fold=tuple(layer.fold for layer in shape.layers),
                accuracy=accuracy,
                latency_cycles=int(timeline.latency.sum()) / len(labels),
                cycles_per_step=(int(timeline.result[-1]) + 1) / (len(labels) * count),
                estimated=needs,
            )
            points.append(asdict(point))
    return {"considered": len(candidates) * len(steps), "points": points}


def _folds(layer: LayerShape) -> list[int]:
    """Those that leave whole tiles, or a few units."""
    tile = WORD_BITS // layer.widths.weight
    whole = np.unique(np.rint(np.geomspace(1, -(-layer.neurons // tile), 24))).astype(int) * tile
    folds = {-(-layer.neurons // units) for units in (*range(1, tile), *whole.tolist())}
    return sorted(folds | {n for n in range(1, 9) if n <= layer.neurons})


def _candidates(
    network: Network, busiest: list[dict[int, float]], device: Device
) -> list[Architecture]:
    """Trying every layer's options with every other's would take too long.

    Given a bound on each layer's time and prices for time and RAM, each layer can choose alone.
    So the bound and the prices are swept instead.
    """
    options, tables = [], []
    for layer, tokens in zip(hardware_shape(network).layers, busiest, strict=True):
        options.append([(lanes, fold) for lanes in tokens for fold in _folds(layer)])
        rows = []
        for lanes, fold in options[-1]:
            shape = replace(layer, lanes=lanes, fold=fold)
            needs = price(count_layer(shape, device.family), device.family)
            blocks = needs.block_rams / device.block_rams
            blocks += needs.single_port_rams / max(1, device.single_port_rams) / 4
            blocks += needs.multipliers / max(1, device.multipliers)
            time = fold * (tokens[lanes] + 1) if not needs.shortfalls(device) else np.inf
            rows.append((time, needs.luts / device.luts, blocks, len(tiles(shape))))
        tables.append(np.array(rows).T)
    if any(np.isinf(table[0]).all() for table in tables):
        return []

    lowest = max(table[0].min() for table in tables)
    highest = max(table[0][np.isfinite(table[0])].max() for table in tables)
    bounds = lowest * _STEP ** np.arange(np.log(highest / lowest) / np.log(_STEP) + 1)
    grid = np.meshgrid(bounds, _BLOCK_PRICES, _TIME_PRICES, _TILE_PRICES)
    bound, block_price, time_price, tile_price = (axis.reshape(-1, 1) for axis in grid)
    choices = []
    for time, luts, blocks, tile_count in tables:
        cost = luts + block_price * blocks + tile_price * tile_count
        cost += time_price * np.minimum(time, bound) / bound
        choices.append(np.where(time <= bound, cost, np.inf).argmin(axis=1))
    chosen = (
        [layer[index] for layer, index in zip(options, row, strict=True)]
        for row in np.unique(np.stack(choices, axis=1), axis=0)
    )
    return [Architecture(*zip(*pairs, strict=True)) for pairs in chosen]
