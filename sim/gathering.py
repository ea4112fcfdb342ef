"""What a stage takes in every step, from what all stages gave. The timing model counts in that."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core import LayerShape, Network


def stage_input(
    network: Network, stage: LayerShape, index: int, output_of: Callable[[int], NDArray[Any]]
) -> NDArray[Any]:
    """[samples, steps, inputs]. `output_of` gives a layer's output, or for -1 the input."""
    if not stage.taps:
        return output_of(index - 1)
    kind, parts = np.bool_ if stage.input_type.is_spike else np.int32, []
    for each, tap in zip(network.layers[index].gathered, stage.taps, strict=True):
        given = output_of(index + each.source)
        if tap.kept().size < tap.inputs:
            given = given[..., tap.kept().ravel()]
        given = delayed(given, each.delays).astype(kind, copy=False)
        parts.append(given << tap.shift if tap.shift else given)
    return np.concatenate(parts, axis=2)


def delayed(given: NDArray[Any], delays: NDArray[np.int64]) -> NDArray[Any]:
    if not delays.any():
        return given
    late, steps = np.zeros_like(given), given.shape[1]
    for delay in np.unique(delays[delays < steps]):
        inputs = delays == delay if delays.ndim else slice(None)
        late[:, delay:, inputs] = given[:, : steps - delay, inputs]
    return late
