"""Users' text files, in the encodings that their editors and spreadsheets save."""

import codecs
import gzip
import io
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from ..errors import InputError
from .files import mark_input

_MOST_PACKING = 1032  # Deflate shrinks nothing by more than this.


def read_text(path: Path, kind: str, most: int, *, lenient: bool = False) -> str:
    """At most `most` bytes of text, gzipped or not, with every line ending made "\\n".

    `kind` says in a message what was wanted. `lenient` suits files whose meaning is all in ASCII:
    other bytes that are not UTF-8 become U+FFFD. A message leaves naming the file to the caller.
    """
    with _opened(path, kind, most) as file:
        content = file.read()
    try:
        text = content.decode(_encoding(content), errors="replace" if lenient else "strict")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line} is not UTF-8 text. Give {kind} saved as UTF-8.") from None
    return text.replace("\r\n", "\n").replace("\r", "\n")


@contextmanager
def opened_text(path: Path, kind: str, most: int) -> Iterator[IO[str]]:
    """The same, leniently, for text that is too large to hold at once."""
    with _opened(path, kind, most) as file:
        yield io.TextIOWrapper(file, _encoding(file.peek(8)), "replace")


@contextmanager
def _opened(path: Path, kind: str, most: int) -> Iterator[io.BufferedReader]:
    """A file that says that it is too large is refused before any of it is read."""
    too_large = InputError(f"it holds over {most:,} bytes. Give {kind} within that size.")
    try:
        with mark_input(path).open("rb") as file:
            size = path.stat().st_size
            source: Any = file
            if file.peek(2)[:2] == b"\x1f\x8b":
                source = gzip.GzipFile(fileobj=file)
                size = max(size, _unpacked_size(file, size))
            if size > most:
                raise too_large
            yield io.BufferedReader(_Limited(source, most, too_large), 1 << 20)
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"the gzip data is damaged ({error}). Copy it again.") from None
    except OSError as error:
        raise InputError(f"cannot read it ({error.strerror}). Check the path.") from None


def _unpacked_size(file: IO[bytes], size: int) -> int:
    """What a gzip file's end says, or 0 if no data of this size could unpack to that."""
    if size < 4:
        return 0
    file.seek(size - 4)
    stated = int.from_bytes(file.read(4), "little")
    file.seek(0)
    return stated if stated <= _MOST_PACKING * size else 0


class _Limited(io.RawIOBase):
    def __init__(self, source: Any, most: int, error: InputError) -> None:
        self._source, self._left, self._error = source, most, error

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        count = int(self._source.readinto(buffer))
        self._left -= count
        if self._left < 0:
            raise self._error
        return count


def _encoding(content: bytes) -> str:
    # Windows editors add a byte-order mark, and PowerShell's `>` and Excel write UTF-16.
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # With no mark, UTF-16 shows in the zero that goes with each ASCII character.
    for encoding, zeros, others in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
        if content[zeros:8:2] == bytes(4) and all(content[others:8:2]):
            return encoding
    return "utf-8-sig"
