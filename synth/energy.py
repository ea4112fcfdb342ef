"""An activity-based energy estimate: counted events times the constants of a technology file."""

import math
import os
import tomllib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from ..core import InputError, LayerShape, Shape
from ..core.errors import naming
from ..core.memorymap import index_bits
from ..core.system.text import read_text
from ..rtl.lean.bus import TILES_PER_STAGE
from ..rtl.lean.line import LONGEST_IN_REGISTERS

DEFAULT_TECHNOLOGY = Path(__file__).with_name("28nm.toml")
# Each counted event, and its constant in a technology file.
EVENTS = {
    "sram_bits": "sram_read_pj_per_bit",
    "add_bits": "add_pj_per_bit",
    "register_bits": "register_write_pj_per_bit",
    "idle_bits": "idle_pj_per_bit",
}
_MAX_BYTES = 1 << 20


class LayerActivity(Protocol):
    """What a simulator counted in one layer."""

    @property
    def sram_reads(self) -> int: ...
    @property
    def busy(self) -> int: ...
    @property
    def starved(self) -> int: ...
    @property
    def blocked(self) -> int: ...


@dataclass(frozen=True)
class Technology:
    name: str
    scale: float
    picojoules: dict[str, float]  # By event.


def load_technology(path: str | os.PathLike[str] = DEFAULT_TECHNOLOGY) -> Technology:
    remedy = f"Start from a copy of {DEFAULT_TECHNOLOGY}."
    with naming(path):
        text = read_text(Path(path), "a technology file", _MAX_BYTES)
    try:
        table = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: this is not valid TOML ({error}). {remedy}") from None
    keys = ("scale", *EVENTS.values())
    if unknown := [key for key in table if key not in ("name", *keys)]:
        raise InputError(f"{path}: {unknown[0]!r} is not one of name, {', '.join(keys)}. {remedy}")

    def constant(key: str) -> float:
        match table.get(key):
            case {"value": int() | float() as value, "source": str(source)} if (
                source.strip() and not isinstance(value, bool) and 0 <= value < math.inf
            ):
                return float(value)
        raise InputError(f"{path}: [{key}] needs a value of 0 or more and its source. {remedy}")

    picojoules = {event: constant(key) for event, key in EVENTS.items()}
    return Technology(str(table.get("name", Path(path).stem)), constant("scale"), picojoules)


def count_events(
    shape: Shape, activity: Sequence[LayerActivity], steps: int
) -> dict[str, dict[str, int]]:
    """The events of each block in a run of `steps` steps in all."""
    blocks = {
        name: dict.fromkeys(EVENTS, 0) for name in ("scheduler", "weights", "neurons", "readout")
    }
    for layer, counted in zip(shape.layers, activity, strict=True):
        for block, events in _layer_events(layer, counted, steps).items():
            for event, count in events.items():
                blocks[block][event] += count
    scores = shape.outputs * shape.score_bits
    cycles = activity[0].busy + activity[0].starved + activity[0].blocked
    blocks["readout"] |= {
        "add_bits": steps * scores,
        "register_bits": steps * scores,
        "idle_bits": (cycles - steps) * scores,
    }
    return blocks


def _layer_events(
    layer: LayerShape, counted: LayerActivity, steps: int
) -> dict[str, dict[str, int]]:
    widths, units = layer.widths, layer.units
    idle = counted.starved + counted.blocked
    firing, planes = steps * layer.fold, steps * layer.input_bits
    adding = counted.busy - steps * ((layer.fold - 1) * layer.beats + 1)
    row = units * widths.weight
    lane_sums = units * (widths.weight + index_bits(layer.lanes)) * (layer.lanes - 1)
    word = math.isqrt(layer.rows) + index_bits(layer.rows)  # An encoder's word, and its address.
    # SNN-CT adds v in and takes the threshold off, and keeps both results.
    state = 2 * units * sum(layer.states.values())
    decaying = 0
    if leak := layer.leak:
        for name, (_, decay) in leak.decays.items():
            decaying += units * (layer.states[name] + leak.decay_bits + 1) * leak.adders_for(decay)
    events = {
        "scheduler": {
            "register_bits": planes * layer.inputs + counted.sram_reads // layer.fold * word,
            "idle_bits": idle * layer.inputs,
        },
        "weights": {
            "sram_bits": counted.sram_reads * row
            + layer.parameters_in_ram * firing * units * widths.stored,
            "register_bits": adding * layer.lanes * row,
            "idle_bits": idle * layer.lanes * row,
        },
        "neurons": {
            "add_bits": (adding + firing) * units * widths.sum
            + adding * lane_sums
            + firing * (state + decaying),
            "register_bits": (adding + firing) * units * widths.sum
            + firing * (state * (2 if layer.leak else 1) + 2 * units),
            "idle_bits": idle * layer.neurons * (widths.sum + widths.state + widths.current + 1),
        },
    }
    if layer.update_units:
        events["neurons"] = dict(Counter(events["neurons"]) + _hand_over(layer, adding, steps))
    return events


def _hand_over(layer: LayerShape, adding: int, steps: int) -> Counter[str]:
    """What a lean layer spends on moving sums and states, which the paper's keeps in place."""
    sums, neurons = layer.units * layer.widths.sum, layer.units * layer.fold
    in_ram = layer.fold - 1 > LONGEST_IN_REGISTERS
    stages = -(-layer.tile_count // TILES_PER_STAGE)
    # A sum passes half of the bus's registers, and moves down half of the queue, on average.
    handed_over = steps * layer.fold * sums * (stages + layer.beats) // 2
    # Each slot's spikes move through all the later slots' registers.
    collected = steps * neurons * layer.slots // 2
    return Counter(
        register_bits=adding * sums * (1 if in_ram else layer.fold - 1) + handed_over + collected,
        sram_bits=adding * sums * 2 * in_ram + steps * neurons * 2 * sum(layer.states.values()),
    )


def estimate(
    shape: Shape,
    activity: Sequence[LayerActivity],
    samples: int,
    steps: float,
    technology: Technology,
) -> dict[str, float]:
    """Estimated nanojoules per classification, by block, then the "total"."""
    blocks = {
        block: technology.scale
        * sum(count * technology.picojoules[event] for event, count in events.items())
        / (1000 * samples)
        for block, events in count_events(shape, activity, round(samples * steps)).items()
    }
    return blocks | {"total": sum(blocks.values())}
