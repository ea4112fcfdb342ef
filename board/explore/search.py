"""One job of a sweep: at one weight width, the architectures worth having, timed exactly."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, replace
from itertools import compress, product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...core import Architecture, LayerShape, Network, hardware_shape
from ...core.model.reading import BALANCED
from ...core.plan.memorymap import WORD_BITS
from ...core.plan.parts import Adding, Updating
from ...data.scoring import ClassQuality, ValueQuality, paired
from ...exchange.real import requantise
from ...sim.fast.sweep import Sweep, schedule, sweep
from ...sim.job import Job, SpikeSource
from ...sim.timing import Pipeline, fire_cycles, fire_delay, fixed_cycles, junction_cycles
from ...synth.fit import demand, estimate, is_proven
from ...synth.flow import Device
from ...synth.structure import count_layer
from .front import Point

# A layer's rows of tokens in a mean step, by its `schedule`.
_Means = dict[tuple[int, int], list[float]]

LANES = (1, 2, 3, 4, 5, 6, 8, 12, 16)  # A device with `proven` bounds gets only some of them.
_BEATS = (1, 2, 4, WORD_BITS)  # Cycles that update units may take over a tile: these, or fewer.
_WINDOW_BEATS = (2, 4, 8)  # The same over a window's sums. Each needs tokens of its own.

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
    labels: NDArray[Any],
    steps: Sequence[int],
    device: Device,
    lean: bool = False,
) -> dict[str, Any]:
    """For each number of steps, the points that fit and that no other beats in latency and LUTs."""
    network = requantise(network, weight_bits)
    lanes = [n for n in LANES if device.proven is None or n <= device.proven.lanes]
    options = [list(_options(layer, lanes, lean)) for layer in hardware_shape(network).layers]
    found = sweep(network, source, steps, options)
    running = Job(network=network, source=source).running(slice(0, len(labels)))
    means = [
        {key: [float(row.mean(where=running)) for row in rows] for key, rows in tokens.items()}
        for tokens in found.tokens
    ]
    candidates = _candidates(options, means, device)
    fitting = []
    for architecture in candidates:
        shape = hardware_shape(network, architecture)
        needs = demand(shape, device)
        if is_proven(shape.layers, needs, device):
            times = [_times(x, each) for x, each in zip(shape.layers, means, strict=True)]
            fitting.append((needs, shape, times))

    points = []
    for count in steps:
        quickest, lengths = np.inf, running[:, :count].sum(axis=1)
        figures = _figures(network, found, count, labels, lengths)
        for needs, shape, times in sorted(fitting, key=lambda each: each[0].luts):
            # Means give the latency closely enough to spare most of the exact timings.
            intervals, latencies = zip(*times, strict=True)
            if (rough := sum(latencies) + (count - 1) * max(intervals)) >= quickest:
                continue
            quickest = rough
            tokens = [
                t[schedule(x)][..., :count] for x, t in zip(shape.layers, found.tokens, strict=True)
            ]
            timeline = Pipeline(shape).advance(
                np.concatenate(tokens, dtype=np.int64),
                [0] * len(tokens),
                np.zeros((len(labels), count + 1), np.int64),
                lengths,
            )
            units = tuple(layer.update_units for layer in shape.layers)
            point = Point(
                weight_bits=weight_bits,
                steps=count,
                lanes=tuple(layer.lanes for layer in shape.layers),
                fold=tuple(layer.fold for layer in shape.layers),
                update_units=units if any(units) else (),
                **figures,
                latency_cycles=int(timeline.latency.sum()) / len(labels),
                cycles_per_step=(int(timeline.result[-1]) + 1) / int(lengths.sum()),
                estimated=needs,
            )
            points.append(asdict(point))
    return {"considered": len(candidates) * len(steps), "points": points}


def _figures(
    network: Network, found: Sweep, steps: int, labels: NDArray[Any], lengths: NDArray[np.int64]
) -> dict[str, Any]:
    """How good the answers are, as fields of `Point`."""
    if network.readout.gives_values:
        values = network.readout.values(found.scores[steps])
        means = ValueQuality.of(*paired(values, labels, lengths)).means
        return {"accuracy": None, "r2": means["r2"], "rmse": means["rmse"]}
    answers, truth = paired(found.predictions[steps], labels[..., None], lengths)
    quality = ClassQuality.of(answers[:, 0], truth[:, 0], network.readout.heads[0])
    # With a rare class, plain accuracy would prefer weights so narrow that they never find it.
    balanced = quality.balanced_accuracy if network.provenance.get(BALANCED) is not None else None
    return {"accuracy": quality.accuracy, "balanced_accuracy": balanced}


def _times(layer: LayerShape, means: _Means) -> tuple[float, float]:
    """Roughly the cycles between a layer's steps, and those that it adds to the latency."""
    interval, latency = _TIMES[layer.adders](layer, means[schedule(layer)])
    passing = junction_cycles(layer)
    if any(tap.feeds_back for tap in layer.taps):  # A step has to come round before the next.
        interval = passing + latency + fire_delay(layer)
    return max(interval, passing), latency + passing


def _window_times(layer: LayerShape, rows: list[float]) -> tuple[float, float]:
    cycles = layer.fold * rows[0] + fixed_cycles(layer) + fire_delay(layer)
    return cycles, cycles


def _token_times(layer: LayerShape, rows: list[float]) -> tuple[float, float]:
    # A plane before the last ends in a token that doubles the sums. An empty pixel is not folded.
    empty, own = rows[0] * bool(layer.input_pixels), rows[-1] * layer.recurrent
    tokens = sum(rows) - empty + layer.input_bits - 1
    adding = layer.fold * tokens + empty + fire_cycles(layer)
    updating = fire_delay(layer) - fire_delay(replace(layer, update_units=0))
    # A layer may have to wait for its update units, and a loop for the spikes themselves.
    waits = layer.update_units or layer.recurrent
    around = fire_cycles(layer) + fire_delay(layer) + layer.fold * own if waits else 0
    return max(adding, around), adding + updating


def _options(layer: LayerShape, lanes: list[int], lean: bool) -> Iterator[LayerShape]:
    for count, fold in product((n for n in lanes if n <= layer.scheduled), _folds(layer)):
        plain = layer.built(count, fold, 0)
        yield plain
        yield from _FEWER_UNITS[plain.update](plain, lean)


def _lean_options(plain: LayerShape, lean: bool) -> Iterator[LayerShape]:
    for units in sorted({-(-plain.tile_units // beats) for beats in _BEATS}) if lean else ():
        yield plain.built(plain.lanes, plain.fold, units)


def _pooled_options(plain: LayerShape, lean: bool) -> Iterator[LayerShape]:
    """It has update units in any case."""
    for beats in (n for n in _WINDOW_BEATS if n <= plain.units):
        if (fewer := plain.built(plain.lanes, plain.fold, -(-plain.units // beats))).beats == beats:
            yield fewer


_TIMES = {Adding.PLAIN: _token_times, Adding.RING: _token_times, Adding.TREE: _window_times}
_FEWER_UNITS: dict[Updating, Callable[[LayerShape, bool], Iterator[LayerShape]]] = {
    Updating.OWN: _lean_options,
    Updating.SHARED: lambda plain, _: _lean_options(plain, True),  # Bursts always have units.
    Updating.POOLED: _pooled_options,
}


def _folds(layer: LayerShape) -> list[int]:
    """Those that leave whole tiles, or a few units."""
    tile = WORD_BITS // layer.widths.weight
    whole = np.unique(np.rint(np.geomspace(1, -(-layer.neurons // tile), 24))).astype(int) * tile
    folds = {-(-layer.neurons // units) for units in (*range(1, tile), *whole.tolist())}
    return sorted(folds | {n for n in range(1, 9) if n <= layer.neurons})


def _candidates(
    designs: list[list[LayerShape]], means: list[_Means], device: Device
) -> list[Architecture]:
    """Trying every layer's options with every other's would take too long.

    Given a bound on each layer's time and prices for time and RAM, each layer can choose alone.
    So the bound and the prices are swept instead.
    """
    options, tables = [], []
    for shapes, tokens in zip(designs, means, strict=True):
        rows = {}
        for shape in shapes:
            needs = estimate(count_layer(shape, device.family), device.family)
            blocks = needs.block_rams / device.block_rams
            blocks += needs.single_port_rams / max(1, device.single_port_rams) / 4
            blocks += needs.multipliers / max(1, device.multipliers)
            if is_proven([shape], needs, device):
                times = _times(shape, tokens)
                rows[shape] = (*times, needs.luts / device.luts, blocks, shape.tile_count)
        if not rows:
            return []
        table = np.array(list(rows.values()))
        # An option that another matches in every respect, and beats in one, is never chosen.
        matched = (table[:, None] <= table).all(axis=2)
        kept = np.asarray(~(matched & ~matched.T).any(axis=0))
        options.append([(x.lanes, x.fold, x.update_units) for x in compress(rows, kept)])
        tables.append(table[kept].T)

    lowest = max(table[0].min() for table in tables)
    highest = max(table[0].max() for table in tables)
    bounds = lowest * _STEP ** np.arange(np.log(highest / lowest) / np.log(_STEP) + 1)
    grid = np.meshgrid(bounds, _BLOCK_PRICES, _TIME_PRICES, _TILE_PRICES)
    bound, block_price, time_price, tile_price = (axis.reshape(-1, 1) for axis in grid)
    choices = []
    for time, latency, luts, blocks, tile_count in tables:
        cost = luts + block_price * blocks + tile_price * tile_count
        cost += time_price * latency / bound
        choices.append(np.where(time <= bound, cost, np.inf).argmin(axis=1))
    chosen = (
        [layer[index] for layer, index in zip(options, row, strict=True)]
        for row in np.unique(np.stack(choices, axis=1), axis=0)
    )
    spread = (zip(*layers, strict=True) for layers in chosen)
    return [Architecture(lanes, fold, update_units=units) for lanes, fold, units in spread]
