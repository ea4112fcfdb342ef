"""`spikeloom_link`: the accelerator behind the serial protocol. Every board runs this logic."""

from itertools import accumulate

from amaranth import Array, Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import crc
from amaranth.lib.wiring import In, Out

from ..core import Shape
from ..core.memorymap import MemoryMap
from ..rtl.accelerator import Accelerator, is_compact, suits_input_in_ram
from ..rtl.block import Block, place
from ..rtl.interfaces import payload_name, prediction_bits
from ..rtl.logic import delay, fields, resize
from . import protocol
from .buffer import StepBuffer
from .protocol import Command, Identity, Status
from .uart import Receiver, Transmitter


def _bytes(value: Value, count: int) -> list[Value]:
    return fields(Cat(value, Const(0, 8 * count))[: 8 * count], 8)


def _counter_bits(shape: Shape) -> list[int]:
    """For a sample's cycles, then each layer's. A lean design has only what `max_steps` needs."""
    whole = 8 * protocol.COUNTER_BYTES
    if not any(layer.update_units for layer in shape.layers):
        return [whole] * (1 + len(shape.layers))
    longest = [layer.longest_step for layer in shape.layers]
    steps = (sum(longest) + shape.outputs + 2, *longest)
    counted = 1 if shape.readout.every_step else shape.max_steps  # Each result starts them afresh.
    return [min(whole, (cycles * counted).bit_length()) for cycles in steps]


class Link(Block):
    """Serves one request at a time, and ignores damaged frames and any that come meanwhile.

    A bit on the line lasts `divisor` cycles, at least 4.
    """

    kind = "link"
    is_top = True
    holds_memory = True

    def __init__(self, shape: Shape, *, clock_hz: int, divisor: int) -> None:
        self._shape, self._clock_hz, self._divisor = shape, clock_hz, divisor
        super().__init__({"rx": In(1), "tx": Out(1), "armed": Out(1), "working": Out(1)})

    def build(self) -> Module:
        m = Module()
        shape = self._shape
        in_ram = suits_input_in_ram(shape)
        core = Accelerator(shape, steady_host=is_compact(shape), input_in_ram=in_ram)
        place(m, "core", core)
        receiver = place(m, "receiver", Receiver(self._divisor))
        transmitter = place(m, "transmitter", Transmitter(self._divisor))
        # Requests, replies and memory checks take turns, so one CRC unit does for all.
        m.submodules.checksum = checksum = crc.catalog.CRC32_ISO_HDLC(data_width=8).create()
        intact = delay(m, checksum.match_detected, 1, "intact")

        step_bytes = 0 if in_ram else protocol.step_bytes(shape)
        longest = max(step_bytes, protocol.WORD_BYTES + protocol.ADDRESS_BYTES)
        request = Signal(8 * (longest + protocol.TRAILER_BYTES), reset_less=True)
        payload, trailer = request[: 8 * longest], request[8 * longest :]
        command, tag = trailer[:8], trailer[8:16]
        address = payload[-8 * protocol.ADDRESS_BYTES :]
        operand = payload[: -len(address)]
        row = Signal(MemoryMap(shape).fields["row"])
        verifying = Signal()
        status = Signal(8)

        # Everything that the board sends or checks, as one table of bytes.
        parts = {
            "word": _bytes(core.readback.data, protocol.WORD_BYTES),
            "expected": _bytes(operand[-8 * protocol.CRC_BYTES :], protocol.CRC_BYTES),
            "identity": [Const(byte, 8) for byte in Identity.of(shape, self._clock_hz).pack()],
            "result": self._result(m, core),
            "trailer": [status, tag],
            "crc": _bytes(checksum.crc, protocol.CRC_BYTES),
        }
        stops = dict(zip(parts, accumulate(map(len, parts.values())), strict=True))
        starts = {name: stop - len(parts[name]) for name, stop in stops.items()}
        table = Array(byte for part in parts.values() for byte in part)
        index = Signal(range(len(table) + 1))
        byte = Signal(8)

        shifting = Signal()
        with m.If(shifting):
            m.d.sync += request.eq(Cat(request[8:], byte))
        m.d.sync += [
            shifting.eq(0),
            checksum.valid.eq(0),
            checksum.start.eq(0),
            core.load.valid.eq(0),
        ]
        if in_ram:
            buffer = place(m, "buffer", StepBuffer(shape.inputs))
            spikes = [
                buffer.data.eq(byte),
                buffer.valid.eq(shifting),
                buffer.restart.eq(receiver.ends),
                buffer.address.eq(core.input.address),
                core.input.word.eq(buffer.word),
                core.input.occupied.eq(buffer.occupied),
            ]
        else:
            spikes = [getattr(core.input, payload_name(shape)).eq(payload[-8 * step_bytes :])]
        m.d.comb += [
            receiver.rx.eq(self.rx),
            self.tx.eq(transmitter.tx),
            transmitter.data.eq(byte),
            checksum.data.eq(byte),
            *spikes,
            core.load.data.eq(operand[-8 * protocol.WORD_BYTES :]),
            core.load.write.eq(~verifying),
            core.load.address.eq(
                Cat(Mux(verifying, row, address[: len(row)]), address[len(row) :])
            ),
        ]
        with m.If(core.input.data_fetched):
            m.d.sync += core.input.done.eq(0)

        def reply(code: Value | int, first: str = "trailer") -> None:
            m.d.sync += [status.eq(code), index.eq(starts[first]), checksum.start.eq(1)]
            m.next = "fetch"

        def listen() -> None:
            m.d.sync += checksum.start.eq(1)
            m.next = "listen"

        with m.FSM(name="link") as fsm:
            with m.State("listen"):
                m.d.sync += verifying.eq(0)
                with m.If(receiver.valid):
                    m.d.sync += [byte.eq(receiver.data), shifting.eq(1), checksum.valid.eq(1)]
                with m.If(receiver.ends):
                    listen()
                    with m.If(intact):
                        m.next = "decode"
            with m.State("decode"), m.Switch(command):
                with m.Case(Command.IDENTIFY.value):
                    reply(Status.OK.value, "identity")
                with m.Case(Command.ARM.value):
                    m.d.sync += self.armed.eq(1)
                    reply(Status.OK.value)
                with m.Case(Command.WRITE.value):
                    m.d.sync += core.load.valid.eq(1)
                    listen()
                with m.Case(Command.VERIFY.value):
                    m.d.sync += [verifying.eq(1), row.eq(0), core.load.valid.eq(1)]
                    m.next = "read"
                with m.Case(Command.STEP.value, Command.LAST_STEP.value):
                    with m.If(self.armed):
                        last = command == Command.LAST_STEP.value
                        m.d.sync += [core.input.done.eq(1), core.input.last.eq(last)]
                        m.next = "compute"
                    with m.Else():
                        reply(Status.NOT_ARMED.value)
                with m.Default():
                    reply(Status.UNKNOWN_COMMAND.value)
            with m.State("compute"):
                with m.If(core.result.done):
                    reply(Status.OK.value, "result")
                if not shape.readout.every_step:
                    with m.Elif(core.step_valid & ~core.input.last):
                        reply(Status.OK.value)
            with m.State("read"):
                with m.If(core.readback.valid):
                    m.d.sync += index.eq(starts["word"])
                    m.next = "fetch"
                with m.Elif(receiver.ends):  # No memory has answered, and the host has moved on.
                    listen()
            with m.State("fetch"):
                m.d.sync += [
                    byte.eq(table[index]),
                    checksum.valid.eq(index < starts["crc"]),
                    index.eq(index + 1),
                ]
                m.next = "send"
            with m.State("send"):
                m.d.comb += transmitter.valid.eq(~verifying)
                with m.If(verifying | transmitter.ready):
                    m.next = "choose"
            with m.State("choose"):
                m.next = "fetch"
                with m.If((index == stops["word"]) & (row != address[: len(row)])):
                    m.d.sync += [row.eq(row + 1), core.load.valid.eq(1)]
                    m.next = "read"
                with m.If(index == stops["expected"]):
                    m.next = "judge"
                with m.If(index == stops["identity"]):
                    m.d.sync += index.eq(starts["trailer"])
                with m.If(index == stops["crc"]):
                    m.next = "finish"
            with m.State("judge"):
                m.d.sync += verifying.eq(0)
                reply(Mux(intact, Status.OK.value, Status.DIFFERENT.value))
            with m.State("finish"):
                m.d.comb += [transmitter.valid.eq(1), transmitter.ends.eq(1)]
                with m.If(transmitter.ready):
                    listen()
        m.d.sync += [
            self.working.eq(~fsm.ongoing("listen")),
            core.result.data_fetched.eq(fsm.ongoing("finish")),
        ]
        return m

    def _result(self, m: Module, core: Accelerator) -> list[Value]:
        """Count a sample's cycles, and lay its result out as the protocol says."""
        shape = self._shape
        in_pipeline = Signal()
        leaving = Mux(core.input.last, core.result.done, core.step_valid)
        if shape.readout.every_step:
            leaving = core.result.done
        # Values and a convolution's input are fetched late, so their time counts from the offer.
        entering = core.input.done if shape.fetches_late else core.input.data_fetched
        m.d.sync += in_pipeline.eq(entering | (in_pipeline & ~leaving))
        answered = delay(m, core.result.done & core.result.data_fetched, 1, "answered")
        counters = []
        events = zip((in_pipeline, *core.busy), _counter_bits(shape), strict=True)
        for number, (event, bits) in enumerate(events):
            counters.append(Signal(bits, name=f"counter{number}"))
            with m.If(answered):
                m.d.sync += counters[-1].eq(0)
            with m.Elif(event):
                m.d.sync += counters[-1].eq(counters[-1] + 1)

        sizes = protocol.result_sizes(shape)
        scores = fields(core.result.scores, shape.score_bits)
        values = {
            "predictions": fields(core.result.predictions, prediction_bits(shape)),
            "scores": [resize(score, 8 * sizes["scores"][1]) for score in scores],
            "cycles": counters[:1],
            "busy": counters[1:],
        }
        return [
            b for name, (_, size) in sizes.items() for v in values[name] for b in _bytes(v, size)
        ]
