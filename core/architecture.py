"""`Architecture`: how the hardware computes. It changes cycles and area, never a spike."""

from collections.abc import Sequence
from dataclasses import dataclass

from . import limits
from .errors import InputError


@dataclass(frozen=True)
class Architecture:
    """`lanes`: input spikes a layer takes at once. `fold`: cycles spent on one weight row.

    Each is one number, or one per layer. The defaults give the paper's design.
    """

    lanes: int | Sequence[int] = 1
    fold: int | Sequence[int] = 1

    def __post_init__(self) -> None:
        for name, most in (("lanes", limits.MAX_LANES), ("fold", limits.MAX_LAYER_SIZE)):
            value = getattr(self, name)
            if isinstance(value, tuple | list):
                value = tuple(limits.whole_number(name, each, 1, most) for each in value)
            else:
                value = limits.whole_number(name, value, 1, most)
            object.__setattr__(self, name, value)

    def per_layer(self, layers: int) -> tuple[tuple[int, int], ...]:
        """(lanes, fold) for each of a network's layers."""
        lanes, fold = _spread("lanes", self.lanes, layers), _spread("fold", self.fold, layers)
        return tuple(zip(lanes, fold, strict=True))


def _spread(name: str, value: int | Sequence[int], layers: int) -> Sequence[int]:
    if isinstance(value, int):
        return (value,) * layers
    if len(value) != layers:
        raise InputError(
            f"{name} has {len(value)} values but the network has {layers} layers; "
            "give one number, or one per layer"
        )
    return value
