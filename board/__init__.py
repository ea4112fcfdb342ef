"""FPGA boards: their gateware, bitstreams, the serial protocol and the host's driver."""

from .connection import BoardError
from .driver import BoardRun, Driver

__all__ = ["BoardError", "BoardRun", "Driver"]
