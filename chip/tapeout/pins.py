"""The accelerator behind a few pins, with a protocol that any slow host can speak."""

from enum import IntEnum

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib.wiring import In, Out

from ...core import Shape
from ...rtl.accelerator import Accelerator
from ...rtl.block import Block, place
from ...rtl.interfaces import payload_name, prediction_bits
from ...rtl.logic import choose, delay, fields


class PinCommand(IntEnum):
    SHIFT = 0  # Takes the next byte of a step.
    NEXT = 1  # Shows the next byte of the result.
    STEP = 2  # Runs the step.
    LAST = 3  # Runs it as its sample's last.


def result_bytes(shape: Shape) -> int:
    heads = len(shape.readout.heads) * winner_bytes(shape)
    return heads + -(-shape.outputs * shape.score_bits // 8)


def winner_bytes(shape: Shape) -> int:
    return -(-prediction_bits(shape) // 8)


class PinLink(Block):
    """The accelerator, with a byte in, a byte out and a handshake that needs no common clock.

    The host sets `command` and `data`, and then inverts `request`. It changes none of them until
    `acknowledge` has the same level as `request`. Both are low after a reset.

    Args:
        shape: The hardware, from `spikeloom.core.hardware_shape`.

    Ports:
        data: In. A byte of a step, which comes with its lowest byte first.
        command: In. 0 takes that byte, 1 shows the result's next byte, 2 runs the step, and 3 runs
            it as its sample's last.
        request: In. Each change asks for the command.
        acknowledge: Out. Follows `request` when the command is done.
        answer: Out. A byte of the result, or 0 if there is none. The result has each head's winner
            in whole bytes, and then the packed scores. It shows its first byte until it is asked
            for the next, and it stays until another step runs.

    Latency:
        `acknowledge` follows within four cycles, or for a step when that has passed all layers and
        any result is there.
    """

    kind = "pins"
    is_top = True
    holds_memory = True

    def __init__(self, shape: Shape) -> None:
        self._shape = shape
        ports = {"data": In(8), "command": In(2), "request": In(1)}
        super().__init__(ports | {"acknowledge": Out(1), "answer": Out(8)})

    def build(self) -> Module:
        m, shape = Module(), self._shape
        core = place(m, "core", Accelerator(shape, steady_host=shape.is_chain))
        step = Signal(8 * -(-shape.step_bits // 8), reset_less=True)
        shown = Signal(range(result_bytes(shape)))
        offering, running, finishes = Signal(), Signal(), Signal()
        # Two registers let a request settle that came at any time. The other pins are older.
        asked = delay(m, self.request, 2, "asked", reset=True) != self.acknowledge
        is_last = self.command == PinCommand.LAST
        m.d.comb += [
            getattr(core.input, payload_name(shape)).eq(step),
            core.input.last.eq(is_last),
            core.input.done.eq(offering),
            core.result.data_fetched.eq(offering),
        ]
        with m.If(offering):
            m.d.sync += offering.eq(~core.input.data_fetched)
        with m.Elif(running):
            has_result = is_last | shape.readout.every_step
            m.d.comb += finishes.eq(Mux(has_result, core.result.done, core.step_valid))
        with m.Elif(asked & (self.command == PinCommand.SHIFT)):
            m.d.sync += step.eq(Cat(step[8:], self.data))
            m.d.comb += finishes.eq(1)
        with m.Elif(asked & (self.command == PinCommand.NEXT)):
            m.d.sync += shown.eq(shown + 1)
            m.d.comb += finishes.eq(1)
        with m.Elif(asked):
            m.d.sync += [offering.eq(1), running.eq(1), shown.eq(0)]
        with m.If(finishes):
            m.d.sync += [self.acknowledge.eq(~self.acknowledge), running.eq(0)]

        winners = fields(core.result.predictions, prediction_bits(shape))
        padded = [Signal(8 * winner_bytes(shape), name=f"winner{n}") for n in range(len(winners))]
        result = Signal(8 * result_bytes(shape))
        m.d.comb += [wide.eq(winner) for wide, winner in zip(padded, winners, strict=True)]
        m.d.comb += result.eq(Cat(*padded, core.result.scores))
        m.d.comb += self.answer.eq(Mux(core.result.done, choose(shown, fields(result, 8)), 0))
        return m
