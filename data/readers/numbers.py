"""The checks that every array of a user's numbers has to pass."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...core import InputError


def check_numbers(values: NDArray[Any]) -> None:
    if values.dtype.kind not in "biuf":
        raise InputError(f"it holds values of type {values.dtype}, not numbers. Save numbers.")
    if not values.size:
        raise InputError(f"it is empty, with shape {list(values.shape)}. Give at least one sample.")
    if values.dtype.kind == "f" and not np.isfinite([values.min(), values.max()]).all():
        place = np.unravel_index(np.isfinite(values).argmin(), values.shape)
        found = "NaN" if np.isnan(values[place]) else "an infinity"
        raise InputError(
            f"it holds {found} at {list(map(int, place))}. Correct or drop that sample."
        )


def is_binary(values: NDArray[Any]) -> bool:
    return values.dtype == np.bool_ or not np.any((values != 0) & (values != 1))


def is_whole(values: NDArray[Any]) -> bool:
    return values.dtype.kind != "f" or bool(np.all(values == np.rint(values)))
