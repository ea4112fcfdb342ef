"""Data sets, file readers and encoders."""

from ..core.model.reading import Kind, Reading
from .dataset import Dataset
from .encoders import encode
from .loading import load_dataset
from .parts import Part
from .ragged import Ragged
from .readers.memory import as_dataset
from .scoring import ClassQuality, ValueQuality

__all__ = [
    "ClassQuality",
    "Dataset",
    "Kind",
    "Part",
    "Ragged",
    "Reading",
    "ValueQuality",
    "as_dataset",
    "encode",
    "load_dataset",
]
