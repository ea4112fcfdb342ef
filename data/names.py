"""What the names of files, folders and arrays say about splits."""

import re
from collections.abc import Sequence
from pathlib import PurePath
from typing import TypeVar

from ..core import InputError

Named = TypeVar("Named", bound=str | PurePath)

_SPLITS = {
    "train": {"train", "training"},
    "test": {"t10k", "test", "testing"},
    "validation": {"val", "valid", "validation"},
}


def words(name: str | PurePath) -> list[str]:
    """Of trainImages_2.npy, they are train, images, 2 and npy."""
    text = name if isinstance(name, str) else name.name
    return re.findall(r"t10k|[a-z]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).lower())


def split_of(name: str | PurePath) -> str | None:
    return next((split for split, marks in _SPLITS.items() if marks & set(words(name))), None)


def of_split(names: Sequence[Named], split: str) -> list[Named]:
    """Those marked as `split`, or else those marked as none. No split stands in for another."""
    for wanted in (split, None):
        if chosen := [name for name in names if split_of(name) == wanted]:
            return chosen
    shown = ", ".join(name.name if isinstance(name, PurePath) else str(name) for name in names[:8])
    raise InputError(f"it has no {split} split, only {shown}. Add one, or name what to use.")


def natural(name: str) -> list[tuple[int, str]]:
    """A sort key by which 2 comes before 10."""
    parts = re.split(r"([0-9]{1,18})", name)
    return [(int(part), "") if odd % 2 else (-1, part) for odd, part in enumerate(parts)]
