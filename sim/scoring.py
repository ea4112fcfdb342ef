"""How many of a network's answers are right."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..data.ragged import running


def accuracy(
    predictions: NDArray[Any], labels: NDArray[Any], lengths: NDArray[np.int64] | None = None
) -> float:
    """The share of right ones among a head's `predictions[samples]` or `[samples, steps]`.

    `labels` has the same shape, or one for each sample. Only a sample's own steps count.
    """
    if predictions.ndim == 1:
        return float(np.mean(predictions == labels))
    right = predictions == labels.reshape(len(labels), -1)[:, : predictions.shape[1]]
    return float(right.mean(where=True if lengths is None else running(lengths, right.shape[1])))
