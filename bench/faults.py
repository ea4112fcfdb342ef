"""The faults that `make mutate` plants: each replaces one piece of text in one source file."""

from typing import NamedTuple


class Fault(NamedTuple):
    name: str
    file: str
    right: str
    wrong: str
    bench: str  # The check that is tried first. The others follow if it sees nothing.
    design: str = ""  # Likewise, of that bench's designs.


def _in(file: str, bench: str, *faults: tuple[str, str, str], on: str = "") -> list[Fault]:
    return [Fault(name, file, right, wrong, bench, on) for name, right, wrong in faults]


FAULTS = [
    *_in(
        "rtl/firing.py",
        "neurons",
        ("fires at the threshold", "spike = ~margin[-1]", "spike = margin >= -1"),
        (">= for > when saturating", "spike = u > threshold", "spike = u >= threshold"),
        ("compares without sign", "spike = u > threshold", "spike = u.as_unsigned() > threshold"),
        ("reset to zero", "Mux(spike, u - threshold, u)", "Mux(spike, 0, u)"),
        ("v off by one", "Mux(spike, 0, threshold) + 1", "Mux(spike, 0, threshold)"),
        ("wraps instead of saturating", "[saturate(u,", "[resize(u,"),
    ),
    *_in(
        "rtl/neurons.py",
        "neurons",
        ("first neuron's bias for all", "offsets[unit]", "offsets[0]"),
        ("state kept across samples", "clear = order.clear_state", "clear = order.fire & 0"),
        ("state cleared every step", "clear = order.clear_state", "clear = order.clear_sum"),
        ("sum kept across steps", "clear=order.clear_sum", "clear=order.clear_state"),
        ("sum one bit short", '"sum", widths.sum,', '"sum", widths.sum - 1,'),
        ("phases collected backwards", "Cat(old[width:], new)", "Cat(new, old[:-width])"),
        on="folded",
    ),
    *_in(
        "rtl/neurons.py",
        "top",
        ("leaky state cleared too late", "in range(3, cycle)", "in ()"),
        on="resetting",
    ),
    *_in(
        "rtl/logic.py",
        "neurons",
        ("no sign extension", "[field.as_signed() for", "[field for"),
        ("saturates at the wrong end", "limit = Mux(sign,", "limit = Mux(~sign,"),
    ),
    *_in(
        "rtl/state.py",
        "neurons",
        (
            "folded state read at the wrong phase",
            "addr.eq(control.phase)",
            "addr.eq(control.phase + 1)",
        ),
        ("stale RAM taken for state", "(write & order.final)", "write"),
        on="folded",
    ),
    *_in(
        "rtl/leak.py",
        "neurons",
        ("decay rounds down", "(half + 1).shift_right(1)", "half.shift_right(1)"),
        ("leaky neuron fires at the threshold", "else operator.gt", "else operator.ge"),
        ("late reset forgotten", "Mux(on, theta, 0)", "0"),
        ("another phase's decay", '"decay", cycle)', '"decay", 2)'),
        ("decay taken as signed", "d.as_unsigned()", "d"),
        on="leaky",
    ),
    *_in(
        "rtl/leak.py",
        "neurons",
        ("reset where none is wanted", "Reset.SUBTRACT_LATE | Reset.NONE", "Reset.SUBTRACT_LATE"),
        ("another phase's delayed spike", '"waiting", 2)', '"waiting", 1)'),
        ("spike not delayed", "if leak.delayed else spikes", "if False else spikes"),
        on="delayed",
    ),
    *_in(
        "rtl/leak.py",
        "top",
        ("integrator fires", "if model.fires:", "if True:"),
        on="leaky",
    ),
    *_in(
        "rtl/leak.py",
        "top",
        (
            "reset value on the wrong scale",
            '_fine(site, site.parameter("reset_value", 2))',
            'site.parameter("reset_value", 2)',
        ),
        ("negative terms added", "total - add_up(", "total + add_up("),
        on="resetting",
    ),
    *_in(
        "rtl/scheduler.py",
        "scheduler",
        ("one spike a word", "pop & ~several(word)", "pop"),
        ("next step's word taken early", "(emptied & ~self.hold)", "emptied"),
        ("stall ignored", "advance.eq(tokens.ready)", "advance.eq(1)"),
        ("vector overwritten in use", " & ~Cat(more).any()", ""),
        ("copy before the words are known", "copy.eq(steady &", "copy.eq(self.input.done &"),
        ("fires when one lane is empty", "~tokens.active.any()", "~tokens.active.all()"),
        ("early data_fetched", "data_fetched.eq(start)", "data_fetched.eq(copy)"),
        ("last flag of the next step", "with m.If(start):", "with m.If(copy):"),
    ),
    *_in(
        "rtl/sequencer.py",
        "sequencer",
        ("early done", "memory_stages(self._layer) + 3", "memory_stages(self._layer) + 2"),
        ("late done", "memory_stages(self._layer) + 3", "memory_stages(self._layer) + 4"),
        ("done not held", "fired | (self.output.done & ~fetched)", "fired"),
        ("unfetched output overwritten", "~(tokens.fire & taken)", "1"),
        ("wrong stride between phases", "base + layer.rows", "base + layer.rows - 1"),
    ),
    *_in(
        "rtl/sequencer.py",
        "top",
        ("reset leaves the sums", "closing | was_reset", "closing"),
        ("reset leaves the potentials", "tokens.last) | was_reset", "tokens.last)"),
        ("done survives a reset", '"closing", reset=True', '"closing"'),
    ),
    *_in(
        "rtl/weightbank.py",
        "weightbank",
        ("idle lane adds its old row", "Mux(fetched[lane], row, 0)", "row"),
        ("a read writes", "load & control.write", "load"),
        ("read-back a cycle early", "Cat(row_ready,", "Cat(asked[: layer.lanes],"),
    ),
    *_in("rtl/sram.v", "top", ("weights not preloaded", "initial $readmemh(FILE, words);", "")),
    *_in(
        "rtl/register.v",
        "top",
        ("bias register ignores loads", "if (write) word[0]", "if (1'b0) word[0]"),
    ),
    *_in(
        "rtl/layer.py",
        "layer",
        ("load reaches every layer", " & (address.layer == self._index)", ""),
        ("load reaches every tile", "loading & (address.tile == n)", "loading"),
    ),
    *_in(
        "rtl/readout.py",
        "readout",
        ("tie goes to the highest index", "candidate > best", "candidate >= best"),
        (
            "second head keeps the first's best",
            "for start, _ in spans",
            "for start, _ in spans[:1]",
        ),
        ("scores kept across samples", "[total.eq(lowest) for", "[total.eq(total) for"),
        ("peak starts from zero", "-(1 << score.width - 1) if", "0 if"),
        ("result not held", "visit[-1] | (self.result.done & ~fetched)", "visit[-1]"),
    ),
    *_in(
        "rtl/readout.py",
        "top",
        ("final score is summed", "lambda _, u: u,", "operator.add,"),
        on="resetting",
    ),
    *_in(
        "rtl/buses/axi_stream.py",
        "axi",
        ("tready of the results ignored", "~bus.tvalid | bus.tready", "bus.tready | 1"),
        (
            "short step padded with spikes",
            "Mux(padding, 0, bus.tdata)",
            "Mux(padding, -1, bus.tdata)",
        ),
    ),
    *_in(
        "rtl/buses/axi_lite.py",
        "axi",
        ("load allowed during a sample", "may_load=idle & ", "may_load="),
        ("load address does not advance", "address.eq(address + 1)", "address.eq(address)"),
        ("COMMAND cannot be read", "Reg.COMMAND: Const(0),", ""),
    ),
    *_in(
        "rtl/axi.py",
        "axi",
        ("read taken in reset", "lite.arready, ", ""),
        ("write taken in reset", ", lite.awready, lite.wready", ""),
        ("beat taken in reset", "(self.s_axis.tready, ", "("),
    ),
    *_in(
        "rtl/lean/bus.py",
        "top",
        ("a pair's first tile for its second", "Cat(notices[1::2])", "Cat(notices[1::2][1:])"),
        ("bus drops the stage before", "Mux(second, ones, self.bus_in)", "Mux(second, ones, 0)"),
        ("notice survives a reset", '1, "notice", reset=True)', '1, "notice")'),
        on="lean",
    ),
    *_in(
        "rtl/lean/layer.py",
        "top",
        ("no wait for a stage of the bus", " + (number % TILES_PER_STAGE == 0)", ""),
        ("waiting orders survive a reset", '{number}", reset=True)', '{number}")'),
        ("rows come before their orders", "rows, wait)", "rows, wait - 1)"),
        on="lean",
    ),
    *_in(
        "rtl/lean/tile.py",
        "top",
        (
            "row added while handing over",
            "Mux(fetched[lane], memory.read_data, 0)",
            "memory.read_data",
        ),
        ("reset leaves the ring", "clear = Signal(init=1)", "clear = Signal()"),
        ("read-back stays in the sums", "closing | asked,", "closing,"),
        ("ring stands while handing over", "bank.read.any() | now.hand_over", "bank.read.any()"),
        on="lean",
    ),
    *_in(
        "rtl/lean/updaters.py",
        "top",
        ("first step after reset not fresh", "fresh = Signal(init=1)", "fresh = Signal()"),
        (
            "state in RAM kept across samples",
            "Mux(order.final, self.last, fresh)",
            "fresh & ~order.final",
        ),
        ("another slot's state", "read.addr.eq(asking.slot)", "read.addr.eq(taking.slot)"),
        ("queue does not move", "queue[: len(rest)].eq(rest)", "queue.eq(queue)"),
        ("done at the first slot", "order.fire & order.final),", "order.fire),"),
        on="lean",
    ),
    *_in(
        "rtl/lean/line.py",
        "top",
        ("stale RAM taken for sums", "clear | ~filled", "clear"),
        ("ring one word short", "oldest >= depth - 1", "oldest >= depth - 2"),
        on="lean-leaky",
    ),
    *_in(
        "rtl/lean/sequencer.py",
        "top",
        ("phases handed over too slowly", "self._layer.beats - 2", "self._layer.beats - 1"),
        on="lean-leaky",
    ),
    *_in(
        "rtl/leak.py",
        "top",
        ("a pair of terms loses its sign", "s * signs[-1]", "1"),
        on="lean-leaky",
    ),
    *_in(
        "core/memorymap.py",
        "top",
        ("phases updated in the order of adding", ", 1, axis=0)", ", 0, axis=0)"),
        on="lean",
    ),
    *_in("core/neurons.py", "top", ("offset lacks its one", "threshold + 1 if", "threshold if")),
    *_in(
        "core/memorymap.py",
        "top",
        ("lanes hold each other's rows", "weights[lane ::", "weights[shape.lanes - 1 - lane ::"),
        ("rows stored before phases", ":, units].swapaxes(0, 1)", ":, units]"),
        ("parameter fields in reverse", "in reversed(tile.fields)", "in tile.fields"),
        ("layers share their addresses", "((i << tile | j) << memory", "(j << memory"),
        ("every parameter memory gets the first", "word >> index * WORD_BITS", "word"),
        on="folded",
    ),
    *_in(
        "board/uart.py",
        "uart",
        ("bits sampled at their edge", "timer.eq(self._divisor // 2 - 1)", "timer.eq(0)"),
        ("glitch taken for a start bit", "Mux(glitch, 0, remaining - 1)", "remaining - 1"),
        ("missing stop bit ignored", "arrived.eq(~low)", "arrived.eq(1)"),
        ("escapes swapped", "ESCAPED_END, END, ESCAPE)", "ESCAPED_END, ESCAPE, END)"),
        (
            "sent bits a cycle long",
            ">> 1), timer.eq(self._divisor - 1)",
            ">> 1), timer.eq(self._divisor)",
        ),
        (
            "END sent unescaped",
            "((self.data == END) | (self.data == ESCAPE))",
            "(self.data == ESCAPE)",
        ),
    ),
    *_in(
        "board/buffer.py",
        "buffer",
        ("trailer taken for spikes", "self.valid & ~full", "self.valid"),
        ("a word's early spikes forgotten", "Cat(occupied[1:], seen | ", "Cat(occupied[1:], "),
        ("bits beyond the inputs kept", "0xFF >> -self._inputs % 8", "0xFF"),
    ),
    *_in(
        "rtl/scheduler.py",
        "buffer",
        ("first word taken before its RAM answers", "prepared & (", "waiting & ("),
    ),
    *_in(
        "board/link.py",
        "link",
        ("damaged frame obeyed", "with m.If(intact):", "with m.If(1):"),
        ("steps taken unarmed", "with m.If(self.armed):", "with m.If(1):"),
        ("every step is the last", "core.input.last.eq(last)", "core.input.last.eq(1)"),
        ("every memory verifies", "Mux(intact, Status.OK.value,", "Mux(1, Status.OK.value,"),
        ("verifying writes", "core.load.write.eq(~verifying)", "core.load.write.eq(1)"),
        ("counters run on across samples", "with m.If(answered):", "with m.If(0):"),
        ("hangs on an empty address", "with m.Elif(receiver.ends):", "with m.Elif(0):"),
    ),
]
