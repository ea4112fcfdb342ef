"""Spiking neural networks from training to bit- and cycle-exact Verilog.

This level has what most programs need, and a function for each command. A name is imported when it
is first used, so that `import spikeloom` takes no time.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._conversion import Conversion
    from ._describing import DataDescription, describe, describe_data
    from ._designing import Designs, find_designs
    from ._doctor import check_installation
    from ._evaluation import Energy, Evaluation, estimate_energy, evaluate, evaluate_on_board
    from ._experiments import Experiment, Repeat
    from ._hardware import Size, build_for_board, synthesise
    from ._importing import import_network
    from ._models import from_torch
    from ._plotting import plot
    from ._report import write_report
    from ._silicon import ChipProject, Power, estimate_power, export_chip
    from ._training import Training, fit
    from .board.planning import plan_design
    from .core import (
        Architecture,
        ConvLayer,
        CurrentLeak,
        CustomModel,
        Factor,
        Feature,
        InputError,
        Layer,
        Leak,
        Level,
        Network,
        Projection,
        Reading,
        Readout,
        SpikeloomError,
        load,
        lower,
        shipped_names,
    )
    from .data import as_dataset, encode, load_dataset
    from .exchange.nir import export_nir, import_nir
    from .exchange.real import requantise
    from .sim import Stream, simulate
    from .sim.testbench import export_verilog

    __version__: str

_NAMES = {
    "_conversion": "Conversion",
    "_describing": "describe describe_data DataDescription",
    "_designing": "Designs find_designs",
    "_doctor": "check_installation",
    "_evaluation": "Energy Evaluation estimate_energy evaluate evaluate_on_board",
    "_experiments": "Experiment Repeat",
    "_hardware": "Size build_for_board synthesise",
    "_importing": "import_network",
    "_models": "from_torch",
    "_plotting": "plot",
    "_report": "write_report",
    "_silicon": "ChipProject Power estimate_power export_chip",
    "_training": "Training fit",
    "board.planning": "plan_design",
    "core": "Architecture ConvLayer CurrentLeak CustomModel Factor Feature InputError Layer Leak "
    "Level Network Projection Reading Readout SpikeloomError load lower shipped_names",
    "data": "as_dataset encode load_dataset",
    "exchange.nir": "export_nir import_nir",
    "exchange.real": "requantise",
    "sim": "Stream simulate",
    "sim.testbench": "export_verilog",
}
_MODULES = {name: module for module, names in _NAMES.items() for name in names.split()}
_PACKAGES = (
    "board",
    "chip",
    "cli",
    "core",
    "data",
    "exchange",
    "rtl",
    "sim",
    "synth",
    "train",
    "weights",
)

__all__ = [
    "Architecture",
    "ChipProject",
    "ConvLayer",
    "Conversion",
    "CurrentLeak",
    "CustomModel",
    "DataDescription",
    "Designs",
    "Energy",
    "Evaluation",
    "Experiment",
    "Factor",
    "Feature",
    "InputError",
    "Layer",
    "Leak",
    "Level",
    "Network",
    "Power",
    "Projection",
    "Reading",
    "Readout",
    "Repeat",
    "Size",
    "SpikeloomError",
    "Stream",
    "Training",
    "as_dataset",
    "build_for_board",
    "check_installation",
    "describe",
    "describe_data",
    "encode",
    "estimate_energy",
    "estimate_power",
    "evaluate",
    "evaluate_on_board",
    "export_chip",
    "export_nir",
    "export_verilog",
    "find_designs",
    "fit",
    "from_torch",
    "import_network",
    "import_nir",
    "load",
    "load_dataset",
    "lower",
    "plan_design",
    "plot",
    "requantise",
    "shipped_names",
    "simulate",
    "synthesise",
    "write_report",
]


def __dir__() -> list[str]:
    return [*__all__, *_PACKAGES, "__version__"]


if not TYPE_CHECKING:  # A type checker would take any misspelt name for one of these.

    def __getattr__(name: str) -> Any:
        if name == "__version__":
            return import_module("importlib.metadata").version(__name__)
        if name in _PACKAGES:
            return import_module(f".{name}", __name__)
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = found = getattr(import_module(f".{_MODULES[name]}", __name__), name)
        return found
