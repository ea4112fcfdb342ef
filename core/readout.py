"""`Readout`: how the last layer becomes answers."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

from . import limits
from .errors import InputError
from .widths import Widths, signed_bits


class Score(limits.Choice):
    """What an output neuron scores over a sample."""

    COUNTS = "counts"  # Its spikes.
    POTENTIALS = "potentials"  # Its u, summed over the steps.
    FINAL = "final"  # Its last u.
    PEAK = "peak"  # Its largest u.
    EACH = "each"  # Its u, with an answer for each step.

    @property
    def of_potentials(self) -> bool:
        return self is not Score.COUNTS

    @property
    def format_version(self) -> int:
        return {Score.FINAL: 2, Score.PEAK: 2, Score.EACH: 5}.get(self, 1)

    def bits(self, last: Widths, max_steps: int, largest_output: int = 1) -> int:
        """Its signed width, behind a layer with these widths."""
        if self is Score.COUNTS:
            return signed_bits(0, max_steps * largest_output)
        return last.potential + ((max_steps - 1).bit_length() if self is Score.POTENTIALS else 0)


READOUTS = tuple(kind.value for kind in Score)


@dataclass(frozen=True, init=False)
class Readout:
    """How the last layer becomes answers.

    `kind` is a `Score` or its word: "counts", "potentials", "final" or "peak" for an answer at a
    sample's end, or "each" for one at every step. `heads` splits the neurons into consecutive
    groups, by default one; in each, the largest score wins and a tie goes to the lowest index.
    """

    kind: Score = Score.COUNTS
    heads: Sequence[int] = ()

    def __init__(self, kind: str = Score.COUNTS, heads: Sequence[int] = ()) -> None:
        object.__setattr__(self, "kind", Score.of("the readout", kind))
        if not isinstance(heads, tuple | list):
            raise InputError(f"heads must be a list of sizes, such as (10, 2), not {heads!r}")
        sizes = (limits.whole_number("a head", n, 1, limits.MAX_LAYER_SIZE) for n in heads)
        object.__setattr__(self, "heads", tuple(sizes))

    @property
    def every_step(self) -> bool:
        return self.kind is Score.EACH

    @property
    def spans(self) -> tuple[tuple[int, int], ...]:
        """Each head's first neuron, and one past its last."""
        return tuple(pairwise(accumulate(self.heads, initial=0)))
