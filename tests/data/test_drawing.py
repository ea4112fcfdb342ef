"""Test digits, made to look like drawings and photos, are still read as their digits."""

import numpy as np
import pytest
from PIL import ExifTags, Image, ImageDraw, ImageFilter

from spikeloom.core import InputError, load
from spikeloom.data import Reading, encode, load_dataset
from spikeloom.sim import simulate

DIGITS = load_dataset("mnist", "test")[:30]
NETWORK = load("mnist")


def enlarged(digit, side):
    return Image.fromarray(digit.reshape(28, 28)).resize((side, side), Image.Resampling.BICUBIC)


def placed(digit, side, canvas, corner):
    image = Image.new("L", canvas)
    image.paste(enlarged(digit, side), corner)
    return image


def photo(digit):
    ink = np.asarray(placed(digit, 260, (640, 480), (300, 60))) / 255
    light = np.linspace(120, 210, 640) * np.where(np.arange(480) > 400, 0.7, 1)[:, None]
    grey = light * (1 - 0.6 * ink) + np.random.default_rng(0).normal(0, 5, ink.shape)
    grey[40:44, 50:54] = 30
    return Image.fromarray((grey[..., None] * (1, 0.95, 0.85)).clip(0, 255).astype(np.uint8))


def transparent(digit):
    image = Image.new("RGBA", (200, 200))
    image.putalpha(enlarged(digit, 200))
    return image


def sideways(digit):
    image = enlarged(255 - digit, 100).transpose(Image.Transpose.ROTATE_90)
    image.getexif()[ExifTags.Base.Orientation] = 6
    return image


STYLES = {
    "large.png": lambda d: enlarged(d, 280),
    "dark on light.jpg": lambda d: enlarged(255 - d, 150).convert("RGB"),
    "thin pen.png": lambda d: enlarged(d, 336).filter(ImageFilter.MinFilter(9)),
    "small in a corner.gif": lambda d: placed(d, 40, (900, 500), (840, 20)),
    "cropped tight.bmp": lambda d: (image := enlarged(d, 112)).crop(image.getbbox()),
    "16 bits.png": lambda d: Image.fromarray(np.asarray(enlarged(d, 56)).astype(np.uint16) * 257),
    "photo.jpg": photo,
    "transparent.png": transparent,
    "sideways.jpg": sideways,
}


def read(image, path):
    image.save(path, exif=image.getexif())
    return load_dataset(path, "test", Reading.for_network(NETWORK))


def predictions(images):
    return simulate(NETWORK, encode(images, steps=16)).predictions


@pytest.mark.parametrize("style", STYLES)
def test_a_digit_survives(tmp_path, style):
    images = np.vstack([read(STYLES[style](d), tmp_path / style).inputs for d in DIGITS.inputs])
    assert np.sum(predictions(images) == DIGITS.labels[:, 0]) >= 29


def test_strokes_of_one_pixel_are_thickened(tmp_path):
    image = Image.new("RGB", (800, 600), "white")
    ImageDraw.Draw(image).line([(250, 120), (520, 110), (350, 500)], "blue", 1)
    found = read(image, tmp_path / "seven.png")
    assert predictions(found).tolist() == [7]
    assert found.notes == (
        "The picture, 600 × 800, was read as 28 × 28 grey pixels: colour made grey; "
        "inverted, being dark on light; background removed; cropped to the ink; "
        "strokes thickened; scaled to 20 pixels; centred by mass.",
    )


@pytest.mark.parametrize("flip", [0, 255])
def test_an_image_that_is_like_mnists_already_is_left_alone(tmp_path, flip):
    found = read(enlarged(DIGITS.inputs[0] ^ flip, 28), tmp_path / "digit.png")
    assert np.array_equal(found.inputs, DIGITS.inputs[:1])


@pytest.mark.parametrize(
    ("size", "noise"), [((1, 1), 0), ((28, 28), 0), ((90, 70), 0), ((300, 200), 6)]
)
def test_a_blank_picture_is_refused(tmp_path, size, noise):
    grey = np.random.default_rng(0).normal(250, noise, size).clip(0, 255).astype(np.uint8)
    with pytest.raises(InputError, match=r"blank\.png: the picture is blank"):
        read(Image.fromarray(grey), tmp_path / "blank.png")
