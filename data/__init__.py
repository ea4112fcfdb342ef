"""Data sets, file readers and spike encoders."""

from .dataset import Dataset
from .encoders import encode
from .loading import load_dataset

__all__ = ["Dataset", "encode", "load_dataset"]
