"""`fast`'s readout: the scores of a batch of samples, and each head's winner."""

from typing import Any

import numpy as np
from numba.core import cgutils, types
from numba.extending import intrinsic
from numpy.typing import NDArray

from ...core import Readout, Score
from ...core.system.vectors import (
    Intrinsic,
    Variable,
    Vector,
    borrowing,
    places_below,
    short_loop,
    unpacked,
)
from .layout import CHUNK


def read_out(
    readout: Readout, gains: NDArray[Any], lengths: NDArray[np.int64]
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """From the spikes or potentials `gains[samples, steps, outputs]` of each sample's length."""
    if readout.every_step:
        scores = gains.astype(np.int64)
    elif gains.shape[1] == 1:
        scores = gains[:, 0].astype(np.int64)
    elif readout.kind is Score.FINAL:
        scores = gains[np.arange(len(gains)), lengths - 1].astype(np.int64)
    else:
        scores = np.empty((len(gains), gains.shape[2]), np.int64)
        gains = gains.view(np.int8) if gains.dtype == np.bool_ else gains
        _gather(gains, lengths, readout.kind is Score.PEAK, scores)
    winners = np.empty((*scores.shape[:-1], len(readout.spans)), np.int64)
    spans = np.array(readout.spans, np.uintp)
    _find_winners(scores.reshape(-1, gains.shape[2]), spans, winners.reshape(-1, len(spans)))
    return scores, winners


@intrinsic
def _gather_chunk(
    _: Any, gains: Any, sample: Any, steps: Any, first: Any, peak: Any, scores: Any
) -> Intrinsic:
    """The same for a sample's outputs from `first` on, as one vector."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        gains, sample, steps, first, peak, scores = unpacked(context, builder, signature, values)
        index, (_, pitch, outputs) = sample.type, cgutils.unpack_tuple(builder, gains.shape)
        real = places_below(builder, builder.sub(outputs, first), CHUNK)

        def gain(step: Any) -> Vector:
            row = builder.mul(builder.add(builder.mul(sample, pitch), step), outputs)
            return Vector.load_where(real, gains, builder.add(row, first)).to(index)

        total, highest = Variable(gain(index(0)).like(0)), Variable(gain(index(0)))
        with short_loop(builder, steps) as step:
            total.set(total.get() + (now := gain(step)))
            highest.set((now > highest.get()).choose(now, highest.get()))
        score = Vector(builder, builder.select(peak, highest.get().value, total.get().value))
        score.store_where(real, scores, builder.add(builder.mul(sample, outputs), first))
        return context.get_dummy_value()

    return types.void(gains, types.uintp, types.uintp, types.uintp, peak, scores), generate


@borrowing
def _gather(
    gains: NDArray[Any], lengths: NDArray[np.int64], peak: bool, scores: NDArray[np.int64]
) -> None:
    """Sum each sample's steps, or keep their `peak`."""
    index = np.uintp
    for sample in range(index(len(scores))):
        for output in range(index(0), index(scores.shape[1]), index(CHUNK)):
            _gather_chunk(gains, sample, index(lengths[sample]), output, peak, scores)


@borrowing
def _find_winners(
    scores: NDArray[np.int64], spans: NDArray[np.uintp], winners: NDArray[np.int64]
) -> None:
    """Each head's first highest score. NumPy's argmax is slow on rows this short."""
    index = np.uintp
    for head in range(index(len(spans))):
        start, stop = spans[head, 0], spans[head, 1]
        for row in range(index(len(scores))):
            best, winner = scores[row, start], start
            for output in range(start + index(1), stop):
                # A branch here would often be mispredicted, so the winner is kept by a maximum.
                winner = max(winner, output * index(scores[row, output] > best))
                best = max(best, scores[row, output])
            winners[row, head] = winner - start
