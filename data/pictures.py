"""Picture files, of any size and colour, as a network's grey pixels."""

import math
import warnings
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, ImageOps

from ..core import InputError, limits
from ..core.errors import naming
from . import drawing
from .dataset import Dataset
from .drawing import Grey
from .reading import Reading
from .values import check_numbers, labelled, pixels

# Pillow knows more, among them some that it would hand to an outside program.
_FORMATS = ("PNG", "JPEG", "BMP", "GIF", "TIFF", "WEBP", "PPM")


def grey_levels(image: Image.Image) -> Grey:
    """0 to 255. What is transparent becomes the paper, or the opposite of the ink."""
    if image.mode.startswith("I;16") or image.mode in ("I", "F"):
        values = np.asarray(image, np.float32)
        check_numbers(values)
        return pixels(values / 257 if values.max() > 255 else values, []).astype(np.float32)
    if not image.has_transparency_data:
        return np.asarray(image.convert("L"), np.float32)
    grey, alpha = np.moveaxis(np.asarray(image.convert("RGBA").convert("LA"), np.float32), 2, 0)
    alpha /= 255
    if not alpha.any():
        return np.zeros_like(grey)
    usual = np.median(grey[alpha >= alpha.max() / 2])
    paper = usual if alpha.mean() > 0.6 else 255.0 * (usual < 128)
    return np.asarray(grey * alpha + paper * (1 - alpha), np.float32)


def _open(path: Path) -> Grey:
    with path.open("rb") as file:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                with Image.open(file, formats=_FORMATS) as image:
                    return grey_levels(ImageOps.exif_transpose(image))
        except InputError:
            raise
        except Image.DecompressionBombError:
            raise InputError("the picture is too large to open. Scale it down.") from None
        except (OSError, ValueError, SyntaxError, EOFError) as error:
            cause = "" if isinstance(error, Image.UnidentifiedImageError) else f" ({error})"
            raise InputError(
                f"it is damaged, or not one of {', '.join(_FORMATS)}{cause}. Save it again as PNG."
            ) from None


def _wanted_size(first: tuple[int, int], reading: Reading) -> tuple[int, int]:
    if reading.size:
        return reading.size
    if reading.inputs is None and reading.prepare == "drawing":
        return 28, 28
    if reading.inputs in (None, math.prod(first)) and math.prod(first) <= limits.MAX_LAYER_SIZE:
        return first
    if reading.inputs and math.isqrt(reading.inputs) ** 2 == reading.inputs:
        return (math.isqrt(reading.inputs),) * 2
    raise InputError("the size to scale it to cannot be told. Give it as --size HEIGHTxWIDTH.")


def read_pictures(root: Path, paths: Sequence[Path], labels: Any, reading: Reading) -> Dataset:
    """`paths` are `root` itself, or lie below it."""
    images, size, done = [], None, Counter[str]()
    for path in paths:
        with naming("" if path == root else path.relative_to(root)):
            grey = _open(path)
            size = size or _wanted_size(grey.shape, reading)
            steps: list[str] = []
            if reading.prepare == "drawing":
                image, steps = drawing.prepare(grey, size)
            elif grey.shape == size:
                image = grey
            elif reading.size or reading.inputs:
                image, steps = drawing.resized(grey, *size), ["scaled"]
            else:
                raise InputError(
                    f"it is {_spell(grey.shape)} and {paths[0].name} is {_spell(size)}. "
                    "Give one size for all as --size HEIGHTxWIDTH."
                )
        images.append(np.rint(image).clip(0, 255).astype(np.uint8).ravel())
        done.update(steps)
    assert size
    which = f"The picture, {_spell(grey.shape)}, was" if len(paths) == 1 else "The pictures were"
    steps = [step if n == len(paths) else f"{step} ({n:,} of them)" for step, n in done.items()]
    notes = [
        f"{which} read as {_spell(size)} grey pixels: {'; '.join(steps) or 'no other change'}."
    ]
    if reading.prepare is None and reading.inputs and np.median(images) > 127:
        notes.append(
            "They are mostly light. If the network expects light on dark, add --prepare drawing."
        )
    inputs = pixels(np.stack(images), notes)
    return labelled(str(root), inputs, labels, reading.changed(size=size), notes)


def _spell(size: tuple[int, ...]) -> str:
    return f"{size[0]} × {size[1]}"
