"""The spike scheduler issues each active index once, in order, and then fires."""

from itertools import zip_longest
from typing import Any

import cocotb
import numpy as np
from numpy.typing import NDArray

from ..random_cases import random_spikes
from .catalogue import BLOCKS
from .pins import PACES, CocotbPins, Sink, Source, current_design, exchange, step_payloads

DESIGN = current_design()
BLOCK = BLOCKS["scheduler"](DESIGN)
INPUTS, LANES = DESIGN.shape.inputs, DESIGN.tile.layer.lanes
FIELDS = ("fire", "last", "active", *(f"rows_{lane}" for lane in range(LANES)))


async def check(pins: CocotbPins, spikes: NDArray[np.bool_], pace: tuple[float, float]) -> None:
    expected: list[Any] = []
    for sample in spikes:
        for index, step in enumerate(sample):
            expected += zip_longest(*(np.flatnonzero(step[n::LANES]) for n in range(LANES)))
            expected.append("last" if index == len(sample) - 1 else "fire")
    source = Source(pins, "input", step_payloads(spikes), pace[0])
    sink = Sink(pins, "tokens", FIELDS, pace[1], handshake=("valid", "ready"))
    assert [meaning(t) for t in await exchange(pins, source, sink, len(expected))] == expected


def meaning(token: dict[str, int]) -> Any:
    if token["fire"]:
        return "last" if token["last"] else "fire"
    return tuple(token[f"rows_{n}"] if token["active"] >> n & 1 else None for n in range(LANES))


@cocotb.test()
@cocotb.parametrize(pace=PACES)
async def random_steps(dut: Any, pace: tuple[float, float]) -> None:
    pins = CocotbPins(dut)
    await pins.reset(BLOCK)
    await check(pins, random_spikes(np.random.default_rng(0), 4, 3, INPUTS), pace)


@cocotb.test()
async def empty_full_and_single_spike_steps(dut: Any) -> None:
    pins = CocotbPins(dut)
    await pins.reset(BLOCK)
    empty = np.zeros((2, INPUTS), np.bool_)
    steps = np.vstack([empty, ~empty, np.eye(INPUTS, dtype=np.bool_), empty])
    await check(pins, steps[None], PACES[0])


@cocotb.test()
async def reset_in_mid_step(dut: Any) -> None:
    pins = CocotbPins(dut)
    await pins.reset(BLOCK)
    for cycles in range(1, 9):
        for _ in range(cycles):
            await pins.cycle(input_done=1, input_spikes=(1 << INPUTS) - 1, tokens_ready=1)
        await pins.reset(BLOCK)
        await check(pins, random_spikes(np.random.default_rng(cycles), 1, 2, INPUTS), PACES[0])
