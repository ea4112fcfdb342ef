"""The accelerator in Amaranth, one block to a file, and its Verilog output."""

from .. import core  # noqa: F401  # It keeps the old names of moved modules importable.
