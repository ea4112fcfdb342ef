"""Recurrence: a layer's own spikes of the step before, as more tokens of this step."""

from amaranth import Module, Mux, Signal
from amaranth.lib.wiring import In, Out

from ..core import LayerShape
from . import interfaces
from .block import Block, place
from .logic import delay
from .scheduler import SpikeScheduler


class Feedback(Block):
    """Puts the tokens of the layer's own `spikes` between a step's `outside` ones and its firing.

    The outside spikes go first, which hides the time that the step before takes to come out. A
    step waits here until it has: its own tokens start three cycles after `done` rises, at the
    soonest. After a sample's `last` step nothing is fed back.

    `spikes` is read where it stands, since the layer cannot fire again until it has been used.
    While the plane that is ending is not the step's last, `more_planes` is high.
    """

    kind = "feedback"

    def __init__(self, layer: LayerShape) -> None:
        self._layer = layer
        super().__init__(
            {
                "outside": In(interfaces.input_tokens(layer)),
                "more_planes": In(1),
                "spikes": In(layer.neurons),
                "done": In(1),
                "last": In(1),
                "tokens": Out(interfaces.layer_tokens(layer)),
                "own": Out(1),  # The token is not an outside one.
            }
        )

    def build(self) -> Module:
        m = Module()
        layer, outside, tokens = self._layer, self.outside, self.tokens
        lanes = min(layer.lanes, layer.neurons)
        scheduler = SpikeScheduler(inputs=layer.neurons, lanes=lanes, in_place=True)
        source, inside = place(m, "scheduler", scheduler).input, scheduler.tokens

        # The next layer may fetch the step at once, so the offer here is kept by itself.
        offered = Signal()
        rises = self.done & ~delay(m, self.done, 1, "was_done", reset=True)
        m.d.comb += [source.spikes.eq(self.spikes), source.done.eq(offered | (rises & ~self.last))]
        m.d.sync += offered.eq(source.done & ~source.data_fetched)

        owed = Signal()  # The step before belongs to this sample.
        ending = outside.valid & outside.fire & ~self.more_planes
        own, finished = ending & owed, inside.valid & inside.fire
        m.d.comb += [
            self.own.eq(own),
            tokens.valid.eq(outside.valid & (~own | inside.valid)),
            tokens.fire.eq(Mux(own, inside.fire, outside.fire)),
            tokens.active.eq(outside.active | Mux(own, inside.active, 0)),
            tokens.last.eq(outside.last),
            inside.ready.eq(own & tokens.ready),
            outside.ready.eq(tokens.ready & (~own | finished)),
        ]
        for lane, row in enumerate(outside.rows):
            looped = inside.rows[lane] + layer.input_rows if lane < lanes else 0
            m.d.comb += tokens.rows[lane].eq(Mux(outside.fire, looped, row))
        with m.If(ending & outside.ready):
            m.d.sync += owed.eq(~outside.last)
        return m
