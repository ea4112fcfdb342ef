"""The values that everything else shares: `Network`, `Architecture` and their file format."""

from .architecture import Architecture
from .errors import InputError, MissingToolError, SpikeloomError, ToolError
from .fileformat import FORMAT_VERSION
from .inputs import InputType
from .layers import ConvLayer, Layer
from .layershape import LayerShape
from .leak import CurrentLeak, Leak, Reset
from .lookup import load, shipped_names
from .network import Network
from .neurons import NeuronModel
from .readout import Readout, Score
from .shape import Shape, hardware_shape
from .system import aliases
from .system.files import cache_dir, replacing, write_atomically
from .widths import Widths

aliases.install()

__all__ = [
    "FORMAT_VERSION",
    "Architecture",
    "ConvLayer",
    "CurrentLeak",
    "InputError",
    "InputType",
    "Layer",
    "LayerShape",
    "Leak",
    "MissingToolError",
    "Network",
    "NeuronModel",
    "Readout",
    "Reset",
    "Score",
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
