"""The readout scores a sample and picks each head's winner, ties going to the lowest index."""

from typing import Any

import cocotb
import numpy as np

from ...core import Score
from ...rtl.interfaces import prediction_bits
from .catalogue import BLOCKS
from .designs import MAX_STEPS
from .pins import PACES, CocotbPins, Sink, Source, current_design, exchange, step_payloads, word

DESIGN = current_design()
BLOCK = BLOCKS["readout"](DESIGN)
SHAPE = DESIGN.shape


@cocotb.test()
@cocotb.parametrize(pace=PACES, steps=(1, MAX_STEPS))
async def scores_and_winners(dut: Any, pace: tuple[float, float], steps: int) -> None:
    rng = np.random.default_rng(steps)
    spikes = rng.random((12, steps, SHAPE.outputs)) < 0.5
    spikes[:2] = np.array([False, True])[:, None, None]
    payloads = step_payloads(spikes)
    gains = spikes.astype(np.int64)
    if SHAPE.readout.kind.of_potentials:
        bits = SHAPE.layers[-1].widths.potential
        low, high = -(1 << bits - 1), (1 << bits - 1) - 1
        gains = rng.choice([low, -1, 0, 1, high], spikes.shape)
        gains[:2] = np.array([low, high])[:, None, None]
        for payload, step in zip(payloads, gains.reshape(-1, SHAPE.outputs), strict=True):
            payload["potentials"] = word(step, bits)
    expected = []
    for scores in gains.max(axis=1) if SHAPE.readout.kind is Score.PEAK else gains.sum(axis=1):
        winners = np.array([scores[start:stop].argmax() for start, stop in SHAPE.readout.spans])
        predictions = word(winners, prediction_bits(SHAPE))
        expected.append({"predictions": predictions, "scores": word(scores, SHAPE.score_bits)})

    pins = CocotbPins(dut)
    await pins.reset(BLOCK)
    for _ in range(3):  # Leave part of a sample behind for the reset to clear.
        await pins.cycle(input_done=1, **{f"input_{k}": v for k, v in payloads[steps].items()})
    await pins.reset(BLOCK)
    source = Source(pins, "input", payloads, pace[0])
    sink = Sink(pins, "result", ("predictions", "scores"), pace[1])
    assert await exchange(pins, source, sink, len(expected)) == expected
