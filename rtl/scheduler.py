"""The spike scheduler (section IV-A): a spike vector in, one active index a cycle out."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib.wiring import In, Out

from ..core.memorymap import index_bits
from . import interfaces
from .block import Block, place
from .logic import any_below, delay, encode, fields, select, several


class PriorityEncoder(Block):
    """Walks the set bits of a vector, lowest first, in two levels.

    The vector is cut into words of about the square root of its length. One level picks the next
    word that holds a spike while the other walks the current word, so neither loop is wider than
    a word, and empty words cost no cycle.

    `spikes` must be steady for a cycle before `copy`, which is allowed while `more` is low.
    `start` loads the first word, and `hold` must be high from `copy` until then.

    With `in_ram` the words are fetched one by one. That takes a cycle, so neither `start` nor
    `advance` may then come in the cycle after `copy`, `start` or `advance`.
    """

    def __init__(self, width: int, *, in_place: bool = False, in_ram: bool = False) -> None:
        self._in_place, self._in_ram = in_place, in_ram
        self.kind = f"encoder_x{width}"
        self._position_bits = interfaces.position_bits(width)
        source = interfaces.spikes_in_ram(width) if in_ram else {"spikes": Out(width)}
        super().__init__(
            {
                **{name: member.flip() for name, member in source.items()},
                "copy": In(1),
                "hold": In(1),
                "start": In(1),
                "advance": In(1),
                "more": Out(1),  # The copy still has words to give.
                "active": Out(1),
                "index": Out(index_bits(width)),
            }
        )

    def build(self) -> Module:
        m = Module()
        word_bits = 1 << self._position_bits
        if self._in_ram:
            occupied = self.occupied
        else:
            copy = Signal(len(self.spikes), name="vector", reset_less=True)
            words = fields(self.spikes if self._in_place else copy, word_bits)
            occupied = Signal(len(words), reset_less=True)
            m.d.sync += occupied.eq(Cat(word.any() for word in fields(self.spikes, word_bits)))

        chosen = Signal(len(occupied))  # One-hot: the next word to walk.
        unchosen = Signal(len(occupied), reset_less=True)
        word = Signal(word_bits, reset_less=True)
        word_index = Signal(index_bits(len(occupied)), reset_less=True)

        pop = Signal()
        emptied = Signal()
        refill = Signal()
        m.d.comb += [
            pop.eq(self.advance & self.active),
            emptied.eq(pop & ~several(word)),
            refill.eq(self.start | (emptied & ~self.hold)),
        ]

        if self._in_ram:
            m.d.comb += self.address.eq(encode(chosen))
        elif not self._in_place:
            with m.If(self.copy):
                m.d.sync += copy.eq(self.spikes)

        candidates = Signal(len(occupied))
        outranked = Signal(len(occupied))
        m.d.comb += [
            candidates.eq(Mux(self.more, unchosen, occupied)),
            outranked.eq(any_below(candidates)),
        ]
        with m.If(self.copy | (refill & self.more)):
            m.d.sync += [
                chosen.eq(candidates & ~outranked),
                unchosen.eq(candidates & outranked),
                self.more.eq(candidates.any()),
            ]

        later = Signal(word_bits)
        m.d.comb += [
            later.eq(any_below(word)),
            self.index.eq(Cat(encode(word & ~later), word_index)),
        ]
        with m.If(refill):
            m.d.sync += [
                word.eq(self.word if self._in_ram else select(chosen, words)),
                word_index.eq(encode(chosen)),
                self.active.eq(self.more),
            ]
        with m.Elif(pop):
            m.d.sync += [word.eq(word & later), self.active.eq(~emptied)]
        return m


class SpikeScheduler(Block):
    """Turns each step into spike tokens, then one fire token.

    Input `i` belongs to lane `i % lanes`, and a step needs as many spike tokens as its fullest
    lane has spikes. `data_fetched` rises two cycles after `done`, or as the step before gives up
    its fire token if that is later; the first token follows in the next cycle.

    `in_place` saves the copy's flip-flops, for a source that holds its spikes through the step.
    `in_ram` saves the multiplexer too, for one lane whose tokens last two cycles or more.
    `data_fetched` then comes a cycle later.
    """

    kind = "scheduler"

    def __init__(
        self, *, inputs: int, lanes: int, in_place: bool = False, in_ram: bool = False
    ) -> None:
        assert lanes == 1 or not in_ram
        self._inputs, self._lanes, self._in_place, self._in_ram = inputs, lanes, in_place, in_ram
        super().__init__(
            {
                "input": In(interfaces.spike_input(inputs, in_ram=in_ram)),
                "tokens": Out(interfaces.tokens(inputs, lanes)),
            }
        )

    def build(self) -> Module:
        m = Module()
        tokens = self.tokens
        steady = Signal()  # The input has stood for a cycle.
        waiting = Signal()  # The input is copied, and its step has not started.
        copy = Signal()
        start = Signal()

        more = []
        for lane in range(self._lanes):
            encoder = self._place_encoder(m, lane)
            m.d.comb += [
                encoder.copy.eq(copy),
                encoder.hold.eq(waiting),
                encoder.start.eq(start),
                encoder.advance.eq(tokens.ready),
                tokens.active[lane].eq(encoder.active),
                tokens.rows[lane].eq(encoder.index),
            ]
            more.append(encoder.more)

        # The copy is made as early as there is room, so that its wide enable comes straight from
        # registers. Only `start` is visible outside, and its time depends on spike counts alone.
        closing = tokens.fire & tokens.ready
        prepared = waiting & delay(m, waiting, 1, "waited") if self._in_ram else waiting
        m.d.comb += [
            tokens.fire.eq(~tokens.active.any()),
            copy.eq(steady & ~waiting & ~Cat(more).any()),
            start.eq(prepared & (~tokens.valid | closing)),
            self.input.data_fetched.eq(start),
        ]
        m.d.sync += [
            steady.eq(self.input.done & ~waiting),
            waiting.eq(copy | (waiting & ~start)),
            tokens.valid.eq(start | (tokens.valid & ~closing)),
        ]
        with m.If(start):
            m.d.sync += tokens.last.eq(self.input.last)
        return m

    def _place_encoder(self, m: Module, lane: int) -> PriorityEncoder:
        width, source = len(range(lane, self._inputs, self._lanes)), self.input
        encoder = PriorityEncoder(width, in_place=self._in_place, in_ram=self._in_ram)
        if self._in_ram:
            m.d.comb += [
                encoder.occupied.eq(source.occupied),
                source.address.eq(encoder.address),
                encoder.word.eq(source.word),
            ]
        else:
            m.d.comb += encoder.spikes.eq(source.spikes[lane :: self._lanes])
        return place(m, f"lane{lane}", encoder)
