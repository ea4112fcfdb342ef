"""Data sets, file readers and spike encoders."""

from .dataset import Dataset
from .encoders import encode
from .loading import load_dataset
from .readers.memory import as_dataset
from .reading import Reading

__all__ = ["Dataset", "Reading", "as_dataset", "encode", "load_dataset"]
