"""`Readout`: how the last layer becomes answers."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import limits
from ..errors import InputError
from .widths import Widths, signed_bits

VALUES_VERSION = 11  # Of the file format. An earlier reader would give classes in place of values.


class Score(limits.Choice):
    """How the readout scores each output neuron. The neuron with the highest score wins.

    Each member equals its string, which may be given in its place.

    Attributes:
        COUNTS: With "counts", the score is the number of spikes that the neuron fires in a sample.
        POTENTIALS: With "potentials", it is the neuron's potential, summed over the sample's steps.
        FINAL: With "final", it is the potential in the sample's last step.
        PEAK: With "peak", it is the highest potential in any step of the sample.
        EACH: With "each", it is the potential in the present step, and every step gives an answer.
    """

    COUNTS = "counts"
    POTENTIALS = "potentials"
    FINAL = "final"
    PEAK = "peak"
    EACH = "each"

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
    """How a network turns the activity of its last layer into answers.

    The readout gives each output neuron a score. The neurons are divided into consecutive groups,
    called heads, and each head answers one question, such as which digit a sample shows. A head's
    answer is the index, within that head, of the neuron with the highest score. A tie goes to the
    lowest index.

    With a `scale`, the answers are values instead, as in regression. Each output then gives
    `score × scale + offset`, in the user's own units. The hardware is the same: it gives the
    scores, and whoever reads them applies the two numbers.

    Args:
        kind: How a neuron is scored, as a `Score` or its string. "counts", "potentials", "final"
            and "peak" give an answer at the end of a sample, and "each" gives one at every step.
        heads: The number of neurons in each head, such as (10, 2). They must add up to the
            network's outputs. If this is empty, the network makes one head of all its outputs.
        scale: For each output, the value that a score of 1 adds. If this is empty, the answers are
            classes.
        offset: For each output, the value of a score of 0. The default is 0.

    Raises:
        InputError: If `kind` is unknown, `heads` is not a list or tuple of whole numbers from 1 to
            65,536, or `scale` and `offset` are not equally long lists of finite numbers.
    """

    kind: Score = Score.COUNTS
    heads: Sequence[int] = ()
    scale: Sequence[float] = field(default=(), repr=False)
    offset: Sequence[float] = field(default=(), repr=False)

    def __init__(
        self,
        kind: str = Score.COUNTS,
        heads: Sequence[int] = (),
        *,
        scale: ArrayLike = (),
        offset: ArrayLike = (),
    ) -> None:
        object.__setattr__(self, "kind", Score.of("the readout", kind))
        if not isinstance(heads, tuple | list):
            raise InputError(f"heads must be a list of sizes, such as (10, 2), not {heads!r}")
        sizes = (limits.whole_number("a head", n, 1, limits.MAX_LAYER_SIZE) for n in heads)
        object.__setattr__(self, "heads", tuple(sizes))
        object.__setattr__(self, "scale", _finite("scale", scale))
        object.__setattr__(self, "offset", _finite("offset", offset) or (0.0,) * len(self.scale))
        if len(self.offset) != len(self.scale):
            raise InputError("a readout's scale and offset must each have a number for each output")

    @property
    def gives_values(self) -> bool:
        """Whether the answers are values, and not classes."""
        return bool(self.scale)

    def values(self, scores: ArrayLike) -> NDArray[np.float64]:
        """Turn scores into the user's units.

        Args:
            scores: The scores of a `Run`, or any others whose last axis is the outputs.

        Returns:
            `scores × scale + offset`, in the same shape.

        Raises:
            InputError: If the readout has no scale.
        """
        if not self.gives_values:
            raise InputError("this readout gives classes, and has no scale for values")
        return np.asarray(scores, np.float64) * np.array(self.scale) + np.array(self.offset)

    def for_scores_times(self, factor: ArrayLike) -> "Readout":
        """The readout that gives the same values once the scores are `factor` times as large."""
        return replace(self, scale=(np.array(self.scale) / factor).tolist()) if self.scale else self

    @property
    def format_version(self) -> int:
        return VALUES_VERSION if self.gives_values else self.kind.format_version

    def record(self) -> dict[str, Any]:
        """As a file holds it."""
        scaled = {"scale": self.scale, "offset": self.offset} if self.gives_values else {}
        return {"kind": self.kind, "heads": self.heads} | scaled

    @property
    def every_step(self) -> bool:
        """Whether there is an answer at every time step, and not only at the end of a sample."""
        return self.kind is Score.EACH

    @property
    def spans(self) -> tuple[tuple[int, int], ...]:
        """The (start, stop) indices of each head's output neurons, with `stop` excluded."""
        return tuple(pairwise(accumulate(self.heads, initial=0)))


def _finite(name: str, numbers: Any) -> tuple[float, ...]:
    with suppress(ValueError):  # Its rows may differ in length.
        given = np.atleast_1d(numbers)
        if given.dtype.kind in "iuf" and given.ndim == 1 and np.isfinite(given).all():
            return tuple(given.astype(np.float64).tolist())
    raise InputError(f"a readout's {name} must be a list of finite numbers, not {numbers!r:.80}")
