"""The sequencer of a lean layer."""

from typing import Any

from amaranth import Module, Mux, Signal, Value
from amaranth.lib.wiring import In, Member, Out

from ..interfaces import plane_orders
from ..sequencer import Sequencer


class LeanSequencer(Sequencer):
    """Holds a spike token for `fold` cycles, and hands a step over a phase every `beats` cycles.

    A fire token waits until the previous step's output has been fetched, so the update units are
    always free for it. `output.done` rises in the cycle after they have `finished`.
    """

    def _to_the_neurons(self) -> dict[str, Member]:
        planes = {name: Out(bits) for name, bits in plane_orders(self._layer).items()}
        return {"hand_over": Out(1), "closing": Out(1), **planes, "finished": In(1)}

    def _resting(self, m: Module, now: Any) -> Value | None:
        if self._layer.beats == 1 or self._layer.fold == 1:
            return None
        rest = Signal(range(self._layer.beats))
        resting = Signal()
        with m.If(now.fire & ~now.final):
            m.d.sync += [rest.eq(self._layer.beats - 2), resting.eq(1)]
        with m.Else():
            m.d.sync += [rest.eq(Mux(rest.any(), rest - 1, 0)), resting.eq(rest.any())]
        return resting

    def _give_orders(self, m: Module, now: Any, closing: Value) -> Value:
        m.d.comb += [self.hand_over.eq(now.fire), self.closing.eq(closing)]
        m.d.comb += [getattr(self, name).eq(now[name]) for name in plane_orders(self._layer)]
        return self.finished
