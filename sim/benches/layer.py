"""A whole layer gives the golden model's spikes, however its two neighbours stall."""

from typing import Any

import cocotb
import numpy as np

from .. import golden
from ..random_cases import random_spikes
from .catalogue import BLOCKS
from .designs import MAX_STEPS
from .pins import PACES, CocotbPins, Sink, Source, current_design, exchange, step_payloads

DESIGN = current_design()
BLOCK = BLOCKS["layer"](DESIGN)


@cocotb.test()
@cocotb.parametrize(pace=(*PACES, (0.0, 0.98)))
async def steps_come_out_once_and_in_order(dut: Any, pace: tuple[float, float]) -> None:
    network = DESIGN.network(seed=1)
    spikes = random_spikes(np.random.default_rng(1), 3, MAX_STEPS, network.inputs)
    expected = step_payloads(golden.evaluate(network, spikes).spikes[0])
    pins = CocotbPins(dut)
    await pins.reset(BLOCK)
    await pins.load(DESIGN.memory_map.image(network))
    source = Source(pins, "input", step_payloads(spikes), pace[0])
    sink = Sink(pins, "output", ("spikes", "last"), pace[1])
    assert await exchange(pins, source, sink, len(expected)) == expected
