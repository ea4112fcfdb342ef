"""The lean layer: tiles that only add, and a few update units that all their neurons share."""

from .layer import LeanLayer

__all__ = ["LeanLayer"]
