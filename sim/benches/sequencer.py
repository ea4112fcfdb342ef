"""The sequencer spreads a token over its phases, and fires only into a free output."""

from typing import Any

import cocotb

from .catalogue import BLOCKS
from .pins import CocotbPins, current_design

DESIGN = current_design()
BLOCK = BLOCKS["sequencer"](DESIGN)
LAYER = DESIGN.tile.layer


async def cycles_until(pins: CocotbPins, name: str, limit: int = 30) -> int | None:
    """Run up to and including the cycle in which `name` is high; None if it never is."""
    for cycle in range(limit):
        await pins.settle()
        high = pins.get(name)
        await pins.tick()
        if high:
            return cycle
    return None


@cocotb.test()
async def a_spike_token_reads_its_row_in_every_phase(dut: Any) -> None:
    pins = CocotbPins(dut)
    await pins.reset(BLOCK)
    pins.set("tokens_valid", 1)
    pins.set("tokens_active", 1)
    for row in (0, LAYER.rows - 1, 3):
        pins.set("tokens_rows_0", row)
        for phase in range(LAYER.fold):
            await pins.settle()
            assert (pins.get("read"), pins.get("rows_0")) == (1, phase * LAYER.rows + row)
            assert pins.get("tokens_ready") == (phase == LAYER.fold - 1)
            await pins.tick()


@cocotb.test()
async def a_fire_token_waits_for_the_output_to_be_fetched(dut: Any) -> None:
    pins = CocotbPins(dut)
    await pins.reset(BLOCK)
    for name in ("tokens_valid", "tokens_fire", "tokens_last"):
        pins.set(name, 1)
    assert await cycles_until(pins, "tokens_ready") == LAYER.fold - 1
    pins.set("tokens_last", 0)
    assert await cycles_until(pins, "output_done") == (5 if LAYER.lanes == 1 else 6)
    assert await cycles_until(pins, "tokens_ready") is None
    assert [pins.get(name) for name in ("output_done", "output_last", "blocked")] == [1, 1, 1]
    await pins.cycle(output_data_fetched=1)
    assert not pins.get("output_done")
    assert await cycles_until(pins, "tokens_ready") == LAYER.fold - 1
