"""Inputs for trying a network out where there is no data."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..core import Network


def trial_inputs(network: Network, densities: ArrayLike) -> NDArray[Any]:
    """[samples, steps, inputs], with each bit set by the chance `densities[samples, steps]`.

    They are the same every time, as NumPy keeps a bit generator's raw stream from release to
    release.
    """
    percent, kind = np.asarray(densities)[..., None] * 100, network.input_type
    stream, size = np.random.PCG64(0), (*percent.shape[:2], network.inputs)
    if kind.is_spike:
        return stream.random_raw(size) % 100 < percent
    worths = [1 << bit for bit in range(kind.bits - 1)] + [kind.low or 1 << kind.bits - 1]
    return np.asarray(sum(worth * (stream.random_raw(size) % 100 < percent) for worth in worths))
