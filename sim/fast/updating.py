"""Each neuron model's arithmetic in `fast`, as settings for the kernels of neurons.py."""

from collections.abc import Callable
from functools import singledispatch
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...core import CurrentLeak, InputError, Layer, NeuronModel, Reset, Widths
from ...core.model.neurons import (
    Continuous,
    CurrentBased,
    Discontinuous,
    Integrator,
    LeakyIntegrateAndFire,
)
from ...core.options import option
from ...core.system.vectors import cache_aligned
from . import lookup, neurons
from .kernel import Summing, compare, start_summing
from .layout import CHUNK

# It fills the spikes of every step, as bits, and as many neurons' potentials as there is room for.
# Bursts have a row for every step in each of their bit planes, the highest plane first.
Update = Callable[[Summing, NDArray[np.uint64], NDArray[Any]], None]
_PADDING = 512  # More neurons than a layer's last block can have spare.


@singledispatch
def updater(model: NeuronModel, layer: Layer, widths: Widths, reach: int) -> tuple[Update, Any]:
    """A layer's update, and the type of its potentials. No sum is larger than `reach`."""
    raise InputError(
        f"{model.title} neurons have no arithmetic in fast. Use {option('backend', 'golden')}."
    )


@updater.register(Continuous | LeakyIntegrateAndFire | Integrator | CurrentBased)
def _one_potential(
    model: NeuronModel, layer: Layer, widths: Widths, reach: int
) -> tuple[Update, Any]:
    leak, value = layer.leak, _value_type(layer, widths, reach)
    # Padding neurons, like integrators, have a threshold that nothing exceeds.
    parameters = np.zeros((neurons.ROWS, -(-layer.outputs // CHUNK) * CHUNK), value)
    parameters[neurons.THRESHOLD] = np.iinfo(value).max
    real, reset = parameters[:, : layer.outputs], leak.reset if leak else Reset.SUBTRACT
    real[neurons.BIAS] = layer.bias
    leaks = bool(leak and np.any(leak.beta != 1))
    late = (
        leaks and reset is Reset.SUBTRACT_LATE
    )  # Without a leak, it is all one when it subtracts.
    if model.fires:
        threshold = layer.threshold << widths.fraction
        real[neurons.THRESHOLD] = threshold - bool(leak and leak.inclusive)
        real[neurons.STRIDE] = threshold
        if reset.subtracts:
            real[neurons.AFTER if late else neurons.BEFORE] = threshold
    if leak:
        real[neurons.DECAY] = leak.decay
        real[neurons.RESTART] = leak.reset_value << widths.fraction
        real[neurons.FLOOR] = 0 if leak.floor is None else leak.floor << widths.fraction
    if leak and leak.rise_jump is not None:
        real[neurons.JUMP], real[neurons.JUMP_DECAY] = (
            leak.rise_jump << widths.fraction,
            leak.rise_decay,
        )
    if isinstance(leak, CurrentLeak):
        real[neurons.CURRENT_DECAY] = leak.current_decay
    loop, looks_up = _loop_by_chunks(layer, value)
    limit = widths.saturates << widths.potential - 1
    rules = neurons.Rules(
        fraction_bits=widths.fraction,
        decay_bits=leak.decay_bits if leak else 0,
        limit=limit * (limit <= np.iinfo(value).max),  # These weights cannot reach a larger one.
        remembers=int(model.remembers),
        leaks=int(leaks),
        restarts=int(reset in (Reset.ZERO, Reset.VALUE)),
        has_current=int(isinstance(leak, CurrentLeak)),
        age=2 if leak and leak.delayed else 1,
        max_spikes=layer.max_spikes,
        planes=layer.max_spikes.bit_length(),
        floored=int(leak is not None and leak.floor is not None),
        is_plain=int(leak is None or leak.is_plain),
        before=int(reset.subtracts and not late),
        after=int(late),
        octets=-(-len(loop_rows(layer)) // 8),
        looks_up=int(looks_up),
    )

    parameters = _by_chunks(parameters)

    def update(summing: Summing, spikes: NDArray[Any], u: NDArray[Any]) -> None:
        neurons.update(summing, parameters, loop, rules, spikes, u)
        if leak and leak.delayed:
            spikes[1:] = spikes[:-1].copy()
            spikes[:: summing.steps] = 0

    return update, value


@updater.register
def _no_potential(
    model: Discontinuous, layer: Layer, widths: Widths, reach: int
) -> tuple[Update, Any]:
    general, value = _one_potential(model, layer, widths, reach)
    if (limits := sum_limits(layer, widths, reach)) is None:
        return general, value
    bias = layer.bias.astype(value)

    def update(summing: Summing, spikes: NDArray[Any], u: NDArray[Any]) -> None:
        compare(summing, start_summing(summing), limits.astype(summing.rows.dtype), bias, spikes, u)

    return update, value


def sum_limits(layer: Layer, widths: Widths, reach: int) -> NDArray[np.int64] | None:
    """θ − b, if a spike is only a comparison of a step's sum with that. Padding never fires."""
    if type(layer.model) is not Discontinuous or widths.saturates or layer.synapses.feedback:
        return None
    limits = (layer.threshold - layer.bias).clip(-reach - 1, reach)
    return np.append(limits, np.full(_PADDING, reach))


def loop_rows(layer: Layer) -> NDArray[np.int64]:
    """[from, to]: what each of the layer's own spikes adds. Without a loop, it has no rows."""
    rows = (x.synapses.weights.astype(np.int64) << x.shift for x in layer.projections[1:])
    return next(rows, np.zeros((0, layer.outputs), np.int64))


def _loop_by_chunks(layer: Layer, value: Any) -> tuple[NDArray[Any], bool]:
    """The rows that `neurons.update` adds for a loop, and whether they are a table's entries."""
    rows = loop_rows(layer)
    word = np.int16 if 8 * np.abs(rows).max(initial=0) < 1 << 15 else value
    if len(rows) and lookup.suits(len(rows), layer.outputs, word):
        table = lookup.make_table(rows, word)
        return table.reshape(len(table), -1, CHUNK), True
    return _by_chunks(np.pad(rows, ((0, 0), (0, -layer.outputs % CHUNK))).astype(word)), False


def _by_chunks(rows: NDArray[Any]) -> NDArray[Any]:
    """From [row, neuron] to [chunk, row, neuron of the chunk]."""
    chunks = cache_aligned((rows.shape[1] // CHUNK, len(rows), CHUNK), rows.dtype)
    chunks[:] = rows.reshape(len(rows), len(chunks), CHUNK).swapaxes(0, 1)
    return chunks


def is_own(model: NeuronModel) -> bool:
    return updater.dispatch(type(model)).__module__.startswith(__package__)


def check_feedback(layer: Layer) -> None:
    """A loop is added inside the neurons' kernel, so an update from elsewhere lacks it."""
    if layer.synapses.feedback and not is_own(layer.model):
        raise InputError(
            f"fast has no recurrent {layer.model.title} neurons. Make the model a CustomModel, or "
            f"use {option('backend', 'golden')}."
        )


def _value_type(layer: Layer, widths: Widths, reach: int) -> Any:
    """The narrowest that is exact. Unlike the hardware, it has to suit these values only."""
    reach += int(np.abs(loop_rows(layer)).sum(axis=0).max()) * layer.max_spikes
    largest = max(reach + int(abs(layer.bias).max()), int(abs(layer.threshold).max()))
    if layer.model.remembers:
        drive = max(widths.sum, widths.parameter) + widths.fraction
        needed = max(drive + 1, widths.state + 1, widths.current + 1)
        # A network's limits keep every true value in 63 bits.
        largest = min(1 << min(needed, 62), _leaky_bound(layer, reach))
    if (
        layer.max_spikes > 1 or widths.rise
    ):  # A division tries the largest count that its bits hold.
        highest = (int(abs(layer.threshold).max()) << widths.fraction) + (1 << widths.rise) - 1
        largest = max(largest, min(highest << layer.max_spikes.bit_length(), 1 << 62))
    if layer.leak:  # A decay's product with the low part of a value takes up to 32 bits.
        largest = max(largest, np.iinfo(np.int32).max)
    return next(kind for kind in (np.int16, np.int32, np.int64) if largest <= np.iinfo(kind).max)


def _leaky_bound(layer: Layer, reach: int) -> int:
    """No value of a leaky layer is larger, however long a sample lasts.

    What gains at most x in a step, and keeps the share β, stays within x / (1 − β).
    """
    unbounded, leak = 1 << 63, layer.leak
    if leak is None or leak.rise_jump is not None:
        return unbounded
    whole, fine = 1 << leak.decay_bits, 1 << leak.fraction_bits
    kept = [np.max(getattr(leak, "current_decay", 0)), np.max(leak.decay)]
    if whole in kept:
        return unbounded
    # A reset moves the potential by at most this, and each rounding by less than 1.
    levels = (layer.threshold * layer.max_spikes, *leak.weight_values)
    reset = sum(int(np.max(abs(each))) for each in levels) * fine + 1
    bound = (reach + int(np.max(abs(layer.bias)))) * fine
    for decay in kept:
        bound = (bound + reset) * whole // (whole - int(decay)) + 1
    return bound + reset
