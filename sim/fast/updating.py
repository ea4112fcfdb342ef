"""Each neuron model's arithmetic in `fast`: from the steps' sums to spikes and potentials.

A model's kernel asks kernel.py for the sums a few steps at a time, so that they never leave the
nearest cache.
"""

from collections.abc import Callable
from functools import singledispatch
from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import NDArray

from ...core import CurrentLeak, InputError, Layer, NeuronModel, Reset, Widths
from ...core.neurons import (
    Continuous,
    CurrentBased,
    Discontinuous,
    Integrator,
    LeakyIntegrateAndFire,
)
from .kernel import GROUP, Summing, start_summing, sum_group
from .vectors import above, compiled

# It fills the spikes of every step, as bits, and as many neurons' potentials as there is room for.
Update = Callable[[Summing, NDArray[np.uint64], NDArray[Any]], None]

# What a neuron carries into the next step.
_FORGETS, _INTEGRATES, _SUBTRACTS, _SUBTRACTS_LATE, _RESTARTS = range(5)
_RESETS = {
    Reset.SUBTRACT: _SUBTRACTS,
    Reset.SUBTRACT_LATE: _SUBTRACTS_LATE,
    Reset.ZERO: _RESTARTS,
    Reset.VALUE: _RESTARTS,
    Reset.NONE: _SUBTRACTS,  # With nothing to subtract.
}
# Rows of the table of neuron parameters.
_BIAS, _THRESHOLD, _SUBTRACTED, _DECAY, _RESTART, _CURRENT_DECAY = range(6)


@singledispatch
def updater(model: NeuronModel, layer: Layer, widths: Widths, reach: int) -> tuple[Update, Any]:
    """A layer's update, and the type of its potentials. No sum is larger than `reach`."""
    raise InputError(f"{model.title} neurons have no arithmetic in fast. Use --backend golden.")


@updater.register(Continuous | LeakyIntegrateAndFire | Integrator | CurrentBased)
def _one_potential(
    model: NeuronModel, layer: Layer, widths: Widths, reach: int
) -> tuple[Update, Any]:
    leak, value = layer.leak, _value_type(layer, widths, reach)
    # Padding neurons, like integrators, have a threshold that nothing exceeds.
    parameters = np.zeros((6, -(-layer.outputs // 64) * 64), value)
    parameters[_THRESHOLD] = np.iinfo(value).max
    real = parameters[:, : layer.outputs]
    real[_BIAS] = layer.bias
    if model.fires:
        real[_SUBTRACTED] = layer.threshold << widths.fraction
        real[_THRESHOLD] = real[_SUBTRACTED] - bool(leak and leak.inclusive)
    carries = _INTEGRATES if model.remembers else _FORGETS
    if leak:
        carries = _RESETS[leak.reset]
        real[_DECAY] = leak.decay
        real[_RESTART] = leak.reset_value << widths.fraction
        if leak.reset is Reset.NONE:
            real[_SUBTRACTED] = 0
        if np.all(leak.beta == 1) and carries != _RESTARTS:
            carries = _INTEGRATES
    if isinstance(leak, CurrentLeak):
        real[_CURRENT_DECAY] = leak.current_decay
    loop = np.zeros((layer.synapses.feedback, parameters.shape[1]), value)
    if layer.recurrent is not None:
        loop[:, : layer.outputs] = layer.recurrent
    limit = widths.saturates << widths.potential - 1
    if limit > np.iinfo(value).max:  # These weights cannot reach it.
        limit = 0
    settings = (carries, widths.fraction, leak.decay_bits if leak else 0, limit)
    # How many steps old the fed-back spikes are, and whether there is a current.
    memory = (1 + bool(leak and leak.delayed), isinstance(leak, CurrentLeak))

    def update(summing: Summing, spikes: NDArray[Any], u: NDArray[Any]) -> None:
        _update(summing, parameters, loop, settings, memory, spikes, u)
        if leak and leak.delayed:
            spikes[1:] = spikes[:-1].copy()
            spikes[:: summing.steps] = 0

    return update, value


@updater.register
def _no_potential(
    model: Discontinuous, layer: Layer, widths: Widths, reach: int
) -> tuple[Update, Any]:
    """Unless u is wanted or saturates, a spike is only a comparison of the sum with θ − b."""
    general, value = _one_potential(model, layer, widths, reach)
    limits = np.full(-(-layer.outputs // 64) * 64, reach)
    limits[: layer.outputs] = (layer.threshold - layer.bias).clip(-reach - 1, reach)

    def update(summing: Summing, spikes: NDArray[Any], u: NDArray[Any]) -> None:
        if u.size or widths.saturates or layer.synapses.feedback:
            general(summing, spikes, u)
        else:
            _compare(summing, limits.astype(summing.rows.dtype), spikes)

    return update, value


def check_feedback(layer: Layer) -> None:
    """A loop is added inside the neurons' kernel, so only the kernels here have it."""
    own = updater.dispatch(type(layer.model)) in (_one_potential, _no_potential)
    if layer.synapses.feedback and not own:
        raise InputError(
            f"fast has no recurrent {layer.model.title} neurons. Use --backend golden."
        )


def _value_type(layer: Layer, widths: Widths, reach: int) -> Any:
    """The narrowest that is exact. Unlike the hardware, it has to suit these values only."""
    if layer.recurrent is not None:
        reach += int(np.abs(layer.recurrent.astype(np.int64)).sum(axis=0).max())
    largest = max(reach + int(abs(layer.bias).max()), int(abs(layer.threshold).max()))
    if layer.model.remembers:
        drive = max(widths.sum, widths.parameter) + widths.fraction
        needed = max(drive + 1, widths.state + 1, layer.leak.decay_bits if layer.leak else 0)
        needed = max(needed, widths.current + 1)
        largest = 1 << min(needed, 62)  # A network's limits keep every true value in 63 bits.
    return next(kind for kind in (np.int16, np.int32, np.int64) if largest <= np.iinfo(kind).max)


@compiled
def _compare(summing: Summing, limits: NDArray[Any], spikes: NDArray[np.uint64]) -> None:
    index, room = np.uintp, start_summing(summing)
    for first in range(0, len(spikes), GROUP):
        sums = sum_group(summing, room, first)
        for k in range(index(len(sums))):
            for w in range(index(spikes.shape[1])):
                n = w << index(6)
                spikes[index(first) + k, w] = above(sums, k * index(sums.shape[1]) + n, limits, n)


@compiled
def _update(
    summing: Summing,
    parameters: NDArray[Any],
    loop: NDArray[Any],
    settings: tuple[int, int, int, int],
    memory: tuple[int, bool],
    spikes: NDArray[np.uint64],
    potentials: NDArray[Any],
) -> None:
    # Numba widens arithmetic to 64 bits; casting back lets LLVM use narrower vectors. Unsigned
    # indices spare Numba's test for negative ones, which would stop vectorisation.
    value, index = parameters.dtype.type, np.uintp
    carries, fraction_bits, decay_bits, limit = settings
    fine, half = value(1 << fraction_bits), (1 << decay_bits) >> 1
    low, high = value(-limit), value(limit - 1)
    bias, threshold = parameters[_BIAS], parameters[_THRESHOLD]
    subtracted, decay, restart = parameters[_SUBTRACTED], parameters[_DECAY], parameters[_RESTART]
    size = index(len(bias))
    u, v = np.empty(size, parameters.dtype), np.zeros(size, parameters.dtype)
    (age, has_current), current_decay = memory, parameters[_CURRENT_DECAY]
    i, looped = np.zeros(size, parameters.dtype), np.zeros(size, parameters.dtype)
    room, step, steps = start_summing(summing), -1, summing.steps
    for first in range(0, len(spikes), GROUP):
        sums = sum_group(summing, room, first)
        for k in range(index(len(sums))):
            now, step = index(first) + k, 0 if step == steps - 1 else step + 1
            if len(loop):
                # A loop's rows cannot be summed ahead, so they join the bias step by step.
                looped[:] = parameters[_BIAS]
                bias = looped
                for w in range(index(spikes.shape[1] * (step >= age))):
                    word = spikes[now - index(age), w]
                    while word:
                        source = (w << index(6)) + index(trailing_zeros(word))
                        word &= word - np.uint64(1)
                        for n in range(size):
                            looped[n] += loop[source, n]
            if step == 0 and carries != _FORGETS:
                v[:] = 0
                i[:] = 0
            if carries == _FORGETS:
                for n in range(size):
                    u[n] = value(value(sums[k, n]) + bias[n])
            elif has_current:
                for n in range(size):
                    current = value(value(value(value(sums[k, n]) + bias[n]) * fine) + i[n])
                    u[n] = value(current + v[n])
                    i[n] = (np.int64(current) * current_decay[n] + half) >> decay_bits
            else:
                for n in range(size):
                    u[n] = value(value(value(value(sums[k, n]) + bias[n]) * fine) + v[n])
            if limit:
                for n in range(size):
                    u[n] = min(max(u[n], low), high)
            for w in range(index(spikes.shape[1])):
                spikes[now, w] = above(u, w << index(6), threshold, w << index(6))
            for n in range(index(potentials.shape[1])):
                potentials[now, n] = u[n]

            if carries in (_INTEGRATES, _SUBTRACTS):
                for n in range(size):
                    total, owed = u[n], subtracted[n]
                    v[n] = value(total - owed) if total > threshold[n] else total
            elif carries == _RESTARTS:
                for n in range(size):
                    total, fresh = u[n], restart[n]
                    v[n] = fresh if total > threshold[n] else total
            if carries in (_SUBTRACTS, _RESTARTS):
                for n in range(size):
                    v[n] = (np.int64(v[n]) * decay[n] + half) >> decay_bits
            elif carries == _SUBTRACTS_LATE:
                for n in range(size):
                    total, owed = u[n], subtracted[n]
                    decayed = value((np.int64(total) * decay[n] + half) >> decay_bits)
                    v[n] = value(decayed - owed) if total > threshold[n] else decayed
