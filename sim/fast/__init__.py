"""The `fast` simulator."""

from .backend import PackedNetwork, run

__all__ = ["PackedNetwork", "run"]
