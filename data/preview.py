"""A picture of a few samples, as a network would get them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw

from ..core.model.reading import Kind
from .dataset import Dataset
from .encoders import encode, levels
from .readers.pixels import colour_axes, picture_size

_MOST, _ACROSS = 12, 4  # Samples.
_WIDTH, _HEIGHT, _GAP, _CAPTION = 256, 160, 12, 18  # Of a panel, in pixels.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#888888")


def preview(dataset: Dataset, encoder: str | None = None) -> tuple[Image.Image, str]:
    """The picture, and a sentence on what it shows. The classes take turns in it."""
    chosen = _chosen(dataset)
    rows, across = -(-len(chosen) // _ACROSS), min(len(chosen), _ACROSS)
    cell = _WIDTH + _GAP, _HEIGHT + _CAPTION + _GAP
    sheet = Image.new("RGB", (across * cell[0] + _GAP, rows * cell[1] + _GAP), "#eeeeee")
    for place, index in enumerate(chosen):
        panel, meaning = _panel(dataset[index : index + 1], encoder)
        left, top = _GAP + place % _ACROSS * cell[0], _GAP + place // _ACROSS * cell[1]
        ImageDraw.Draw(sheet).text((left, top), _caption(dataset, index), "black")
        sheet.paste(panel, (left, top + _CAPTION))
    return sheet, meaning


def _chosen(dataset: Dataset) -> list[int]:
    if dataset.labels is None or dataset.has_values:
        return list(range(min(len(dataset), _MOST)))
    labels = dataset.labels[:, 0]
    order = np.argsort(labels, kind="stable")
    turn = np.arange(len(order)) - np.searchsorted(labels[order], labels[order])
    return list(map(int, order[np.argsort(turn, kind="stable")[:_MOST]]))


def _caption(dataset: Dataset, index: int) -> str:
    if dataset.labels is None or dataset.labels_per_step:
        return f"sample {index}"
    if dataset.has_values:
        return f"sample {index}: {dataset.labels[index, 0]:.4g}"
    label, names = int(dataset.labels[index, 0]), dataset.reading.classes or ()
    name = names[label] if label < len(names) else f"class {label}"
    return f"sample {index}: {' '.join(name.split())[:28]}"


def _panel(sample: Dataset, encoder: str | None) -> tuple[Image.Image, str]:
    if sample.kind is Kind.PICTURES:
        return _fitted(_picture(sample)), "Each is the pixels that the encoder starts from."
    if sample.kind is Kind.FEATURES:
        values = encode(sample)[0, 0] if encoder == "values" else levels(sample)[0]
        return _bars(values, sample), "Each bar is a column, scaled to its range."
    steps = encode(sample, encoder=None if sample.is_spikes else encoder)[:][0]
    steps = steps[: None if sample.lengths is None else int(sample.lengths[0])]
    if steps.dtype != np.bool_ and not sample.is_spikes:
        return _lines(steps, sample), "Each line is a channel, scaled to its range, against time."
    size = sample.reading.size
    if sample.kind is Kind.EVENTS and size and size[0] > 1:
        planes = steps.sum(axis=0).reshape(-1, *size)
        side_by_side = np.hstack(list(planes)) * (255 / max(planes.max(), 1))
        order = ", with the off-events on the left" * (len(planes) > 1)
        picture = Image.fromarray(side_by_side.astype(np.uint8))
        return _fitted(picture), f"Each is the spikes of all its steps, added up{order}."
    raster = Image.fromarray(np.where(steps.T != 0, 0, 255).astype(np.uint8))
    return _resized(raster, _WIDTH, _HEIGHT), "Each has a row for each input, against time."


def _picture(sample: Dataset) -> Image.Image:
    pixels, shape = sample.inputs[0], sample.reading.shape
    if shape and np.prod(shape) == len(pixels) and (axes := colour_axes(shape)):
        return Image.fromarray(np.moveaxis(pixels.reshape(shape), min(axes), -1).copy())
    size = picture_size(shape) or sample.reading.size
    width = size[1] if size else int(np.ceil(np.sqrt(len(pixels))))
    return Image.fromarray(np.pad(pixels, (0, -len(pixels) % width)).reshape(-1, width))


def _fitted(picture: Image.Image) -> Image.Image:
    scale = min(_WIDTH / picture.width, _HEIGHT / picture.height)
    return _resized(picture, *(max(1, round(side * scale)) for side in picture.size))


def _resized(picture: Image.Image, width: int, height: int) -> Image.Image:
    """Averaged where it shrinks, so that no spike is lost, and in plain blocks where it grows."""
    return picture.resize((width, height), Image.Resampling.BOX)


def _heights(values: NDArray[Any], sample: Dataset) -> NDArray[np.float64]:
    """In a panel that spans the integers which the network takes."""
    kind = sample.reading.input_type
    low, high = (kind.low, kind.high) if kind else (0, 255)
    return (_HEIGHT - 1) * (high - values.astype(np.float64)) / (high - low)


def _bars(values: NDArray[Any], sample: Dataset) -> Image.Image:
    panel = Image.new("RGB", (_WIDTH, _HEIGHT), "white")
    width, zero = _WIDTH / len(values), float(_heights(np.zeros(()), sample))
    for place, height in enumerate(_heights(values, sample).tolist()):
        box = place * width, min(height, zero), (place + 0.8) * width, max(height, zero)
        ImageDraw.Draw(panel).rectangle(box, _COLOURS[0])
    return panel


def _lines(steps: NDArray[Any], sample: Dataset) -> Image.Image:
    panel = Image.new("RGB", (_WIDTH, _HEIGHT), "white")
    steps = steps.repeat(2, axis=0) if len(steps) == 1 else steps
    across = np.linspace(0, _WIDTH - 1, len(steps))
    for number, heights in enumerate(_heights(steps, sample).T):
        points = np.stack([across, heights], axis=1).ravel().tolist()
        ImageDraw.Draw(panel).line(points, _COLOURS[number % len(_COLOURS)])
    return panel
