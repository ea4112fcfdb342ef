"""Numbers as users hold them, to pixels, spikes and labels. Every reader ends here."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...core import InputError, limits
from ..dataset import Dataset
from ..reading import Reading
from .names import key

_DIM = 32  # Whole pixels that all stay below this were probably meant on another scale.
_ROUNDING = 1e-4
_LUMA = np.array([0.299, 0.587, 0.114])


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


def pixels(values: NDArray[Any], notes: list[str]) -> NDArray[np.uint8]:
    """0 to 255, from values of 0 to 255 or of 0 to 1. All of `values` decides which."""
    low, high = float(values.min()), float(values.max())
    if low < -_ROUNDING or high > 255 + _ROUNDING:
        raise InputError(
            f"its pixels run from {low:g} to {high:g}. Scale them to 0 to 1 or to 0 to 255, "
            "without subtracting a mean."
        )
    if high <= 1 + _ROUNDING:
        notes += ["Pixels run from 0 to 1, and were scaled to 0 to 255."] * (high > 0)
        return np.rint(values * np.float32(255)).clip(0, 255).astype(np.uint8)
    if high < _DIM:
        if values.dtype.kind == "f" and np.any(values % 1):
            raise InputError(
                f"its pixels reach {high:g}, too much for 0 to 1 and too little for 0 to 255. "
                "Scale them to one of the two."
            )
        notes.append(f"Warning: the brightest pixel is {high:g} of 255, so few will fire.")
    if values.dtype.kind != "f":
        return values.astype(np.uint8, copy=False)
    whole = np.rint(values)
    if np.abs(whole - values).max() > _ROUNDING:
        notes.append("Pixels were rounded to whole numbers from 0 to 255.")
    return whole.astype(np.uint8)


def from_array(
    name: str, values: NDArray[Any], labels: Any, reading: Reading, notes: Iterable[str] = ()
) -> Dataset:
    """Images or spikes, samples first, in any of the usual shapes."""
    notes = list(notes)
    check_numbers(values)
    count = None if labels is None else len(np.atleast_1d(labels))
    one_image = values.ndim <= 1 or (
        values.ndim == 2 and count in (None, 1) and values.size == reading.inputs
    )
    if one_image:
        values = values.reshape(1, -1)
    inputs: NDArray[Any]
    if _holds_spikes(values, reading):
        inputs = _spikes(values, count, notes)
    else:
        inputs = _images(values, reading, notes)
    limits.whole_number("a sample's size", inputs.shape[-1], 1, limits.MAX_LAYER_SIZE)
    return labelled(name, inputs, labels, reading, notes)


def _holds_spikes(values: NDArray[Any], reading: Reading) -> bool:
    """Whether the second axis is time."""
    if values.ndim == 2:
        return False
    as_image, as_step = math.prod(values.shape[1:]), math.prod(values.shape[2:])
    binary = values.dtype == np.bool_ or not np.any((values != 0) & (values != 1))
    if as_image == as_step and not (binary and values.ndim == 3):
        return False  # A channel axis.
    if reading.inputs in (as_image, as_step):
        coloured = values.ndim == 4 and values.shape[1] == 3 and not binary
        return reading.inputs == as_step and not coloured
    if not binary:
        return bool(reading.spikes) and values.max() < _DIM and not np.any(values % 1)
    if reading.spikes is not None or values.dtype == np.bool_:
        return reading.spikes is not False
    raise InputError(
        f"its shape {list(values.shape)} and values of 0 and 1 could be images or "
        "[samples, steps, inputs]. Give spikes as bool, or flatten the images."
    )


def _spikes(values: NDArray[Any], labels: int | None, notes: list[str]) -> NDArray[np.bool_]:
    spikes = values != 0
    if np.any(stray := spikes & (values != 1)):
        advice = "save counts as `frames > 0`"
        if values.min() < 0:
            advice = "give each sign inputs of its own, with `np.concatenate([x > 0, x < 0], -1)`"
        raise InputError(
            f"its shape {list(values.shape)} is that of [samples, steps, inputs], but it holds "
            f"{values[stray][0]:g}. Spikes are 0 or 1: {advice}."
        )
    spikes = spikes.reshape(*spikes.shape[:2], -1)
    if labels == spikes.shape[1] != len(spikes):
        notes.append("The labels match the second axis, so spikes are [steps, samples, inputs].")
        return np.ascontiguousarray(spikes.swapaxes(0, 1))
    if labels is None or labels == spikes.shape[1] > 1:
        notes.append(
            f"Spikes are taken as [{len(spikes)} samples, {spikes.shape[1]} steps, inputs]."
        )
    return spikes


def _images(values: NDArray[Any], reading: Reading, notes: list[str]) -> NDArray[np.uint8]:
    images = pixels(values, notes)
    colours = [axis for axis in (3, 1) if images.ndim == 4 and images.shape[axis] == 3]
    if colours and reading.inputs != images[0].size:
        notes.append("Colour was made grey.")
        images = np.rint(np.moveaxis(images, colours[0], -1) @ _LUMA).astype(np.uint8)
    if reading.inputs not in (None, images[0].size):
        turned = values.ndim > 1 and math.prod(values.shape[:-1]) == reading.inputs
        raise InputError(
            f"its shape is {list(values.shape)}, so its samples have {images[0].size} inputs but "
            f"the network takes {reading.inputs}. "
            + ("Put the samples first." if turned else "Give the data that it was trained for.")
        )
    return images.reshape(len(images), -1)


def labelled(
    name: str, inputs: NDArray[Any], labels: Any, reading: Reading, notes: Iterable[str]
) -> Dataset:
    """`labels` are numbers, names, one-hot rows or a column for each head."""
    notes = list(notes)
    if labels is None:
        return Dataset(name, inputs, None, tuple(notes), reading)
    labels = np.atleast_1d(labels)
    if len(labels) != len(inputs) or labels.ndim > 2:
        raise InputError(
            f"it has {len(inputs):,} samples but labels of shape {list(labels.shape)}. "
            "Give one label for each sample."
        )
    if labels.dtype.kind in "SU":
        text = np.strings.decode(labels, "utf-8", "replace") if labels.dtype.kind == "S" else labels
        numbers, classes = _number_names(text.ravel().tolist(), reading, notes)
        labels, reading = numbers.reshape(labels.shape), reading.changed(classes=classes)
    try:
        check_numbers(labels)
    except InputError as error:
        raise InputError(f"in its labels, {error}") from None
    labels = labels.reshape(len(labels), -1).astype(np.float64)
    if np.any(wrong := (labels < 0) | (labels % 1 != 0) | (labels >= limits.MAX_LAYER_SIZE)):
        raise InputError(
            f"sample {wrong.any(axis=1).argmax()} has the label {labels[wrong][0]:g}. "
            "Number the classes 0, 1, 2 and so on."
        )
    if labels.shape[1] > 1 and labels.max() == 1 and np.all(labels.sum(axis=1) == 1):
        notes.append("The labels are one-hot.")
        labels = labels.argmax(axis=1)[:, None]
    return Dataset(name, inputs, labels.astype(np.int64), tuple(notes), reading)


def is_number(text: str) -> bool:
    return re.fullmatch(r"[0-9]{1,9}", text) is not None


def in_order(names: Iterable[str]) -> tuple[str, ...]:
    """As torchvision's ImageFolder numbers its classes."""
    return tuple(sorted(set(map(_normal, names))))


def _normal(name: str) -> str:
    return unicodedata.normalize("NFKC", name).strip()  # macOS takes accents apart in file names.


def _number_names(
    names: Sequence[str], reading: Reading, notes: list[str]
) -> tuple[NDArray[np.int64], tuple[str, ...] | None]:
    names, classes = list(map(_normal, names)), reading.classes
    if any("\ufffd" in name for name in names):
        raise InputError("its labels are in an unknown encoding. Save it as UTF-8.")
    if all(map(is_number, names)) and not set(names) & set(classes or ()):
        return np.array(names).astype(np.int64), None
    if classes is None:
        classes = in_order(names)
        alike: dict[str, str] = {}
        for name in classes:
            other = alike.setdefault(key(name).rstrip("."), name)
            if other != name and len(name) > 1:
                raise InputError(
                    f"the classes {other!r} and {name!r} look like one. Rename either."
                )
        if reading.outputs not in (None, len(classes)):
            raise InputError(
                f"it names {len(classes)} classes and the network has {reading.outputs}, so their "
                "numbers cannot be told. Name each class by its number."
            )
        shown = ", ".join(f"{n} {name}" for n, name in enumerate(classes[:12]))
        notes.append(f"Classes are numbered by name: {shown}{', ...' * (len(classes) > 12)}")
    numbers = {name: number for number, name in enumerate(classes)}
    # "A" and "a" may be two classes; otherwise case and spacing do not count.
    for name in set(names) - set(numbers):
        if len(same := [n for n, known in enumerate(classes) if key(known) == key(name)]) == 1:
            numbers[name] = same[0]
    if unknown := [name for name in names if name not in numbers]:
        raise InputError(
            f"the class {unknown[0]!r} is not one of the network's: {', '.join(classes)}. "
            "Rename it, or leave it out."
        )
    return np.array([numbers[name] for name in names]), classes
