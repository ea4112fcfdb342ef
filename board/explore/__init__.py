"""The best design that fits a board, over lanes, fold, weight bits and steps."""

from .api import Exploration, explore, verify
from .front import Point, choose, spread

__all__ = ["Exploration", "Point", "choose", "explore", "spread", "verify"]
