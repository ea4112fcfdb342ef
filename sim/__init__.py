"""Simulators, from the golden model to the emitted Verilog, all behind `simulate`."""

from .api import BACKENDS, simulate
from .job import Stalls
from .records import Activity, Mismatch, Run, Timeline

__all__ = ["BACKENDS", "Activity", "Mismatch", "Run", "Stalls", "Timeline", "simulate"]
