"""The values that everything else shares: `Network`, `Architecture` and their file format."""

from .architecture import Architecture
from .errors import InputError, MissingToolError, SpikeloomError, ToolError
from .fileformat import FORMAT_VERSION
from .files import cache_dir, replacing, write_atomically
from .layers import ConvLayer, Layer
from .leak import Leak
from .lookup import load, shipped_names
from .network import Network, Readout
from .shape import LayerShape, Shape, hardware_shape
from .widths import Widths

__all__ = [
    "FORMAT_VERSION",
    "Architecture",
    "ConvLayer",
    "InputError",
    "Layer",
    "LayerShape",
    "Leak",
    "MissingToolError",
    "Network",
    "Readout",
    "Shape",
    "SpikeloomError",
    "ToolError",
    "Widths",
    "cache_dir",
    "hardware_shape",
    "load",
    "replacing",
    "shipped_names",
    "write_atomically",
]
