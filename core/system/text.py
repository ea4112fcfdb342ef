"""Users' text files, in the encodings that their editors and spreadsheets save."""

import codecs
import gzip
import zlib
from pathlib import Path

from ..errors import InputError
from .files import mark_input


def read_text(path: Path, kind: str, most: int, *, lenient: bool = False) -> str:
    """At most `most` bytes of text, gzipped or not, with every line ending made "\\n".

    `kind` says in a message what was wanted. `lenient` suits files whose meaning is all in ASCII:
    other bytes that are not UTF-8 become U+FFFD. A message leaves naming the file to the caller.
    """
    try:
        with mark_input(path).open("rb") as file:
            packed = file.peek(2)[:2] == b"\x1f\x8b"
            content = (gzip.GzipFile(fileobj=file) if packed else file).read(most + 1)
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"the gzip data is damaged ({error}). Copy it again.") from None
    except OSError as error:
        raise InputError(f"cannot read it ({error.strerror}). Check the path.") from None
    if len(content) > most:
        raise InputError(f"it holds over {most:,} bytes. Give {kind} within that size.")
    try:
        text = content.decode(_encoding(content), errors="replace" if lenient else "strict")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line} is not UTF-8 text. Give {kind} saved as UTF-8.") from None
    return text.replace("\r\n", "\n").replace("\r", "\n")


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
