"""Atomic output that never replaces an input, and the cache folder."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

import platformdirs

from ..errors import InputError

# The files that a command has read, by device and inode, which no link or other spelling hides.
_inputs: ContextVar[dict[tuple[int, int], str] | None] = ContextVar("inputs", default=None)


@contextmanager
def protecting_inputs() -> Iterator[None]:
    """In the block, `replacing` refuses every file that was given to `mark_input`.

    Commands run inside it. A program may well load a network and save it under the same name.
    """
    token = _inputs.set({})
    try:
        yield
    finally:
        _inputs.reset(token)


def _identity(path: str | os.PathLike[str]) -> tuple[int, int] | None:
    try:
        status = os.stat(path)  # noqa: PTH116
    except (OSError, ValueError):
        return None
    return status.st_dev, status.st_ino


def mark_input(path: Path) -> Path:
    """Every reader of a user's file passes it through here."""
    if (inputs := _inputs.get()) is not None and (identity := _identity(path)):
        inputs[identity] = str(path)
    return path


def check_not_input(path: str | os.PathLike[str]) -> None:
    """Refuse an output that is one of the files read so far. Call it before long work."""
    if (identity := _identity(path)) and (name := (_inputs.get() or {}).get(identity)):
        also = f", {name}" * (name != str(path))
        raise InputError(f"{path}: this is one of the inputs{also}. Name another file to write.")


def cache_dir(*parts: str) -> Path:
    """Create and return a folder in the user's cache; `SPIKELOOM_CACHE` moves the cache."""
    root = os.environ.get("SPIKELOOM_CACHE") or platformdirs.user_cache_dir("spikeloom")
    folder = Path(root, *parts).absolute()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{folder}: cannot create the cache folder ({error.strerror}). "
            "Set SPIKELOOM_CACHE to a writable folder."
        ) from None
    return folder


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield an empty scratch file that takes the place of `path` only if the block succeeds."""
    check_not_input(path)
    target = Path(os.path.realpath(path))
    scratch = target.parent / f".{secrets.token_hex(6)}.part"
    try:
        if target.exists() and not target.is_file():
            raise InputError(f"{path}: this is a folder or a device. Name a file to write.")
        target.parent.mkdir(parents=True, exist_ok=True)
        scratch.touch()
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        scratch.replace(target)
    except OSError as error:
        raise InputError(
            f"{path}: cannot write it ({error.strerror}). Choose a writable place with room."
        ) from None
    finally:
        with suppress(OSError):
            scratch.unlink()


def write_atomically(path: str | os.PathLike[str], content: bytes | str) -> None:
    """Write a file so that a reader sees either the old content or all of the new."""
    with replacing(path) as scratch:
        if isinstance(content, str):
            content = content.encode(errors="surrogateescape")  # A file's name need not be UTF-8.
        scratch.write_bytes(content)
