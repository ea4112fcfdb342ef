"""The samples' groups, such as their subjects, whichever kind of file names them."""

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

from ...core import InputError
from ..dataset import Dataset
from ..windows import apart
from .names import words

Named = TypeVar("Named")

# A person has several of these, so they keep less apart.
_NARROW = {"session", "sessions", "trial", "run", "recording", "record", "sample"}


def group_among(parts: Sequence[Named]) -> Named | None:
    """The one that validation goes by, of the columns or arrays that have the role of a group."""
    return min(parts, key=lambda part: bool(_NARROW & set(words(str(part)))), default=None)


def grouped(dataset: Dataset, groups: Any, name: str = "groups") -> Dataset:
    """`groups` has an entry for each sample or recording, or for each step of the only one."""
    given = np.asarray(groups)
    if given.dtype.kind == "S":
        given = np.strings.decode(given, "utf-8", "replace")
    elif given.dtype.kind == "f":  # As MATLAB has every number.
        given = np.strings.mod("%.15g", given)
    given = given.astype(str).ravel()
    if len(given) == len(dataset):
        return dataset.changed(groups=given)
    if dataset.sources is not None and len(given) > dataset.sources.max():
        return dataset.changed(groups=given[dataset.sources])
    if len(dataset) == 1 and dataset.has_steps and len(given) == dataset.shape[1]:
        return apart(dataset, given)
    raise InputError(
        f"it has {len(dataset):,} samples, but {len(given):,} entries in {name}. Give each sample "
        "one group."
    )
