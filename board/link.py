"""`spikeloom_link`: the accelerator behind the serial protocol. Every board runs this logic."""

from amaranth import Module, Mux, Signal, Value
from amaranth.lib.wiring import In, Out

from ..core import Shape
from ..rtl.block import Block
from . import protocol
from .datapath import Datapath
from .protocol import STEPPING, Command, Identity, Status


class Link(Block):
    """The accelerator behind the serial protocol, which is the logic that every board runs.

    Its Verilog module is `spikeloom_link`. It serves one request at a time, and ignores damaged
    frames. A frame is one request or reply, with a CRC at its end. With a queue, the link speaks
    version 2 of the protocol. Without one, it speaks version 1, and ignores the frames that come
    while it works.

    Args:
        shape: The sizes, widths and architecture of the hardware, from
            `spikeloom.core.hardware_shape`.
        clock_hz: The clock's frequency in Hz, which the link reports to the host.
        divisor: The cycles that one bit lasts on the line, at least 4.
        baud: The line's rate in bits a second, which version 2 reports to the host. The default is
            the rate of version 1. Only `divisor` sets the real rate.
        queue_bytes: The size of the queue for requests, a power of two. The default of 0 means no
            queue.

    Ports:
        rx: In. The serial line from the host, which need not be synchronous to the clock.
        tx: Out. The serial line to the host.
        armed: Out. High from the host's ARM request until the next reset. Steps are refused while
            it is low.
        working: Out. High if, in the cycle before, the link was serving a request or its queue was
            not empty.

    Latency:
        A byte takes `10 × divisor` cycles on the line in either direction. The link acts on a
        request only once the whole frame has arrived and its CRC has been checked. It gives the
        core one step at a time, and waits for that step to leave the pipeline, which takes as long
        as `Accelerator` says. The line has no back-pressure, so the host must wait for each reply
        or, in version 2, keep its unanswered requests within the queue's size.
    """

    kind = "link"
    is_top = True
    holds_memory = True

    def __init__(
        self,
        shape: Shape,
        *,
        clock_hz: int,
        divisor: int,
        baud: int = protocol.BAUD,
        queue_bytes: int = 0,
    ) -> None:
        protocol.check_word_bits(shape.architecture)
        self._shape, self.divisor = shape, divisor
        self.identity = Identity.of(shape, clock_hz, baud, queue_bytes)
        super().__init__({"rx": In(1), "tx": Out(1), "armed": Out(1), "working": Out(1)})

    def build(self) -> Module:
        return _Server(Module(), self, self._shape).build()


class _Server(Datapath):
    """The state machine. Each of its first methods adds some of the states."""

    def build(self) -> Module:
        m = self.m
        self.streaming, self.stepped, reading = Signal(), Signal(), Signal()
        # No memory answers a read. Version 1 learns that from the host's moving on.
        unanswered = _too_long(m, self.shape, reading) if self.queued else self.receiver.ends
        with m.FSM(name="link") as fsm:
            self._receiving()
            self._decoding()
            self._stepping()
            self._replying(unanswered)
        m.d.comb += [self.listening.eq(fsm.ongoing("listen")), reading.eq(fsm.ongoing("read"))]
        m.d.sync += [
            self.link.working.eq(~self.listening | (~self.queue.empty if self.queued else 0)),
            self.core.result.data_fetched.eq(fsm.ongoing("finish") | self.stepped),
        ]
        return m

    def _receiving(self) -> None:
        m, source = self.m, self.source
        with m.State("listen"):
            m.d.sync += [self.verifying.eq(0), self.streaming.eq(0)]
            with m.If(source.valid):
                m.d.sync += [self.byte.eq(source.data), self.shifting.eq(1)]
                m.d.sync += self.checksum.valid.eq(1)
            with m.If(source.ends):
                self._listen()
                with m.If(self.intact):
                    m.next = "decode"
            if self.queued:
                with m.If(self.queue.jammed):
                    self._listen()

    def _decoding(self) -> None:
        m, load, armed = self.m, self.core.load, self.link.armed
        with m.State("decode"), m.Switch(self.command):
            with m.Case(Command.IDENTIFY.value):
                self._reply(Status.OK.value, "identity")
            with m.Case(Command.ARM.value):
                m.d.sync += armed.eq(1)
                self._reply(Status.OK.value)
            with m.Case(Command.WRITE.value):
                m.d.sync += load.valid.eq(1)
                self._listen()
            with m.Case(Command.VERIFY.value):
                m.d.sync += [self.verifying.eq(1), self.row.eq(0), load.valid.eq(1)]
                m.next = "read"
            for again, (step, last) in enumerate(STEPPING[: 1 + self.shape.takes_repeats]):
                with m.Case(step.value, last.value):
                    with m.If(armed):
                        self._offer(self.command == last.value, again)
                    with m.Else():
                        self._reply(Status.NOT_ARMED.value)
            if self.queued:
                with m.Case(Command.STEPS.value):
                    with m.If(armed):
                        m.d.comb += [self.queue.rewind.eq(1), self.unpacker.start.eq(1)]
                        m.d.sync += self.streaming.eq(1)
                        m.next = "unpack"
                    with m.Else():
                        self._reply(Status.NOT_ARMED.value)
            with m.Default():
                self._reply(Status.UNKNOWN_COMMAND.value)

    def _stepping(self) -> None:
        m, core = self.m, self.core
        if self.queued:
            unpacker = self.unpacker
            with m.State("unpack"):
                m.d.sync += self.byte.eq(unpacker.data)
                with m.If(unpacker.whole):
                    self._offer(unpacker.last, getattr(unpacker, "again", 0))
                with m.If(unpacker.finished):
                    code = Mux(unpacker.broken, Status.BROKEN_RUN.value, Status.OK.value)
                    m.d.sync += [self.status.eq(code), self.index.eq(self.starts["trailer"])]
                    m.next = "fetch"
            with m.State("stepped"):
                m.d.comb += [unpacker.resume.eq(1), self.stepped.eq(1)]
                m.next = "unpack"
        with m.State("compute"):
            with m.If(core.result.done):
                self._reply(Status.OK.value, "result")
                with m.If(self.streaming):  # The reply is under way, and so is its CRC.
                    m.d.sync += self.checksum.start.eq(0)
            if not self.shape.readout.every_step:
                with m.Elif(core.step_valid & ~core.input.last):
                    with m.If(~self.streaming):
                        self._reply(Status.OK.value)
                    self._go_on_if(self.streaming)

    def _replying(self, unanswered: Value) -> None:
        """The table's bytes go to the transmitter or, while verifying, only to the CRC."""
        m, index, row, transmitter = self.m, self.index, self.row, self.transmitter
        starts, stops = self.starts, self.stops
        with m.State("read"):
            with m.If(self.core.readback.valid):
                m.d.sync += index.eq(starts["word"])
                m.next = "fetch"
            with m.Elif(unanswered):
                self._listen()
        with m.State("fetch"):
            m.d.sync += [
                self.byte.eq(self.table[index]),
                self.checksum.valid.eq(index < starts["crc"]),
                index.eq(index + 1),
            ]
            m.next = "send"
        with m.State("send"):
            m.d.comb += transmitter.valid.eq(~self.verifying)
            with m.If(self.verifying | transmitter.ready):
                m.next = "choose"
        with m.State("choose"):
            m.next = "fetch"
            with m.If((index == stops["word"]) & (row != self.address[: len(row)])):
                m.d.sync += [row.eq(row + 1), self.core.load.valid.eq(1)]
                m.next = "read"
            with m.If(index == stops["expected"]):
                m.next = "judge"
            with m.If(index == stops["identity"]):
                m.d.sync += index.eq(starts["trailer"])
            self._go_on_if(self.streaming & (index == stops["result"]))
            with m.If(index == stops["crc"]):
                m.next = "finish"
        with m.State("judge"):
            m.d.sync += self.verifying.eq(0)
            self._reply(Mux(self.intact, Status.OK.value, Status.DIFFERENT.value))
        with m.State("finish"):
            m.d.comb += [transmitter.valid.eq(1), transmitter.ends.eq(1)]
            with m.If(transmitter.ready):
                self._listen()

    def _reply(self, code: Value | int, first: str = "trailer") -> None:
        self.m.d.sync += [self.status.eq(code), self.index.eq(self.starts[first])]
        self.m.d.sync += self.checksum.start.eq(1)
        self.m.next = "fetch"

    def _listen(self) -> None:
        self.m.d.sync += self.checksum.start.eq(1)
        self.m.next = "listen"

    def _offer(self, last: Value, again: Value | int) -> None:
        if self.shape.takes_repeats:
            self.m.d.sync += self.core.input.again.eq(again)
        self.m.d.sync += [self.core.input.done.eq(1), self.core.input.last.eq(last)]
        self.m.next = "compute"

    def _go_on_if(self, condition: Value) -> None:
        """To the next step of a STEPS request."""
        if self.queued:
            with self.m.If(condition):
                self.m.next = "stepped"


def _too_long(m: Module, shape: Shape, reading: Value) -> Value:
    """High once a read has lasted longer than any memory takes to answer."""
    cycles = Signal(
        sum(layer.slots + 2 * layer.tile_count + 32 for layer in shape.layers).bit_length() + 1
    )
    m.d.sync += cycles.eq(Mux(reading, cycles + 1, 0))
    return cycles[-1]
