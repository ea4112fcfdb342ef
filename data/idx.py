"""IDX files, the format of MNIST and Fashion-MNIST, gzipped or not."""

import gzip
import io
import math
import re
import struct
import zlib
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..core import InputError
from .dataset import Dataset

MAX_BYTES = 1 << 31
_CHUNK = 1 << 24
_UNSIGNED_BYTES = b"\0\0\x08"
_REMEDY = "Download or copy it again."
# Mirrors and unpackers differ in the separator: t10k-images-idx3-ubyte, t10k-images.idx3-ubyte.
_IMAGES = re.compile(r"(?P<prefix>.*)images[-._]idx3[-._]ubyte(\.gz)?", re.IGNORECASE)
_SPLIT_WORDS = {"train": {"train"}, "test": {"t10k", "test"}}


def pack(array: NDArray[np.uint8]) -> bytes:
    """The unpacked IDX file that holds `array`."""
    header = struct.pack(f">B{array.ndim}I", array.ndim, *array.shape)
    return _UNSIGNED_BYTES + header + array.tobytes()


def read_array(path: Path) -> NDArray[np.uint8]:
    try:
        with path.open("rb") as file:
            return parse(file)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot read it ({error.strerror}). Check the path.") from None


def parse(file: io.BufferedIOBase) -> NDArray[np.uint8]:
    """The array in an open file. Its content, not its name, says whether it is gzipped."""
    is_gzipped = file.read(2) == b"\x1f\x8b"
    file.seek(0)
    try:
        return _parse(gzip.GzipFile(fileobj=file) if is_gzipped else file)
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"the gzip data is truncated or damaged ({error}). {_REMEDY}") from None


def _parse(file: io.BufferedIOBase) -> NDArray[np.uint8]:
    magic = file.read(4)
    if len(magic) < 4 or magic[:3] != _UNSIGNED_BYTES or not 1 <= magic[3] <= 4:
        raise InputError(
            "this is not an IDX file of unsigned bytes. Give MNIST-style IDX files, or N-MNIST "
            "recordings (.bin, .bs2, or a folder or zip of them)."
        )
    header = file.read(4 * magic[3])
    if len(header) < 4 * magic[3]:
        raise InputError(f"the file is truncated inside its header. {_REMEDY}")
    shape = struct.unpack(f">{magic[3]}I", header)
    size = math.prod(shape)
    if not 0 < size <= MAX_BYTES:
        raise InputError(
            f"its header gives the shape {list(shape)}, but 1 to {MAX_BYTES:,} values are "
            "allowed. Give a smaller, undamaged file."
        )
    # In chunks, so that a false header cannot claim memory that the file does not fill.
    content = bytearray()
    while chunk := file.read(min(_CHUNK, size + 1 - len(content))):
        content += chunk
    if len(content) < size:
        raise InputError(f"the file is truncated: {len(content):,} of {size:,} values. {_REMEDY}")
    if len(content) > size:
        raise InputError(f"the file is longer than its header's {size:,} values. {_REMEDY}")
    return np.frombuffer(content, np.uint8).reshape(shape)


def find_images(folder: Path) -> list[Path]:
    """The image files of a folder, or of the `raw` folder that torchvision makes inside it."""
    for place in (folder, folder / "raw", folder / "MNIST" / "raw"):
        found = sorted(place.iterdir(), reverse=True) if place.is_dir() else []
        # Where a file is there both packed and unpacked, the unpacked one comes last and stays.
        by_prefix = {
            match["prefix"]: path
            for path in found
            if (match := _IMAGES.fullmatch(path.name)) and path.is_file() and path.name[0] != "."
        }
        if by_prefix:
            return sorted(by_prefix.values())
    return []


def read_split(folder: Path, split: str) -> Dataset:
    """One split of a folder of IDX files, or its only images where their name marks no split."""
    files = find_images(folder)
    words = {path: set(re.split(r"[-._ ]", path.name.lower())) for path in files}
    chosen = [path for path in files if words[path] & _SPLIT_WORDS[split]] or [
        path for path in files if not any(words[path] & each for each in _SPLIT_WORDS.values())
    ]
    if not chosen:
        prefix = "train" if split == "train" else "t10k"
        raise InputError(
            f"{folder}: it has no {split} split. Add {prefix}-images-idx3-ubyte and its labels, "
            "or name one image file."
        )
    if len(chosen) > 1:
        names = ", ".join(path.name for path in chosen)
        raise InputError(f"{folder}: it has several {split} image files ({names}). Name one.")
    return read_images(chosen[0])


def read_images(path: Path) -> Dataset:
    """An image file, with the labels that lie beside it under the matching name, if any do."""
    images = read_array(path)
    if images.ndim == 1:
        raise InputError(f"{path}: this file holds labels. Give the image file or its folder.")
    labels = None
    if labels_path := _labels_beside(path):
        labels = read_array(labels_path)
        if labels.shape != images.shape[:1]:
            raise InputError(
                f"{labels_path}: its shape {list(labels.shape)} is not one label for each of the "
                f"{len(images):,} images of {path.name}. Give files that belong together."
            )
    return Dataset(
        str(path),
        images.reshape(len(images), -1),
        None if labels is None else labels.astype(np.int64)[:, None],
    )


def _labels_beside(images: Path) -> Path | None:
    if not (match := _IMAGES.fullmatch(images.name)):
        return None
    pattern = re.escape(match["prefix"]) + r"labels[-._]idx1[-._]ubyte(\.gz)?"
    found = (p for p in images.parent.iterdir() if re.fullmatch(pattern, p.name, re.IGNORECASE))
    return min((path for path in found if path.is_file()), default=None)
