"""What a chip's flow is given."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, eq=False)
class Project:
    top: str
    files: dict[str, str]  # By their relative paths.
    facts: dict[str, Any]  # For the folder's manifest.
    figures: dict[str, Any]
    notes: list[str]  # What was assumed, and what the user still has to do.
