"""Fitting a model's constants to measurements."""

import numpy as np
from numpy.typing import NDArray


def positive_fit(terms: NDArray[np.float64]) -> NDArray[np.float64]:
    """The weights, none negative, that bring each row's sum nearest to 1."""
    weights, kept = np.zeros(terms.shape[1]), np.asarray(terms.any(axis=0))
    while True:
        weights[:] = 0
        weights[kept] = np.linalg.lstsq(terms[:, kept], np.ones(len(terms)))[0]
        if weights.min() >= 0:
            return weights
        kept[weights.argmin()] = False
