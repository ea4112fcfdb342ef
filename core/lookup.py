"""Finding a network by its path or its shipped name."""

import os
from pathlib import Path

from .errors import InputError
from .fileformat import read
from .network import Network

# The package's folders are siblings, in a checkout and when installed.
_SHIPPED = Path(__file__).resolve().parent.parent / "weights"


def shipped_names() -> list[str]:
    return sorted(path.stem for path in _SHIPPED.glob("*.safetensors"))


def load(source: str | os.PathLike[str]) -> Network:
    """Load a network file, or a shipped network such as "mnist". An existing file wins."""
    if os.path.isfile(source):  # noqa: PTH113 (Path.is_file raises on an overlong name)
        return read(Path(source))
    names = shipped_names()
    if str(source) in names:
        return read(_SHIPPED / f"{source}.safetensors")
    cause = "this is not a regular file" if os.path.lexists(source) else "no such file"
    raise InputError(f"{source}: {cause}. Give a network file or one of: {', '.join(names)}.")
