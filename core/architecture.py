"""`Architecture`: how the hardware computes. It changes cycles and area, never a spike."""

from collections.abc import Sequence
from dataclasses import dataclass

from . import limits
from .errors import InputError


@dataclass(frozen=True)
class Architecture:
    """How each layer is built. The defaults give the paper's design.

    `lanes` is the input spikes that a layer takes at once, and `fold` the cycles that it spends
    on one weight row. With `update_units`, that many pipelines do the decay, compare and reset of
    all its neurons; with 0, every adder has its own. Each is one number, or one per layer.

    `lean` asks for the smallest hardware of about the same throughput. It chooses the update
    units unless they are given, and folds layers that have time to spare unless `fold` is given
    per layer.
    """

    lanes: int | Sequence[int] = 1
    fold: int | Sequence[int] = 1
    lean: bool = False
    update_units: int | Sequence[int] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.lean, bool):
            raise InputError(f"lean must be True or False, not {self.lean!r}")
        self._check("lanes", 1, limits.MAX_LANES)
        self._check("fold", 1, limits.MAX_LAYER_SIZE)
        if self.update_units is not None:
            self._check("update_units", 0, limits.MAX_LAYER_SIZE)

    def _check(self, name: str, least: int, most: int) -> None:
        value = getattr(self, name)
        if isinstance(value, tuple | list):
            value = tuple(limits.whole_number(name, each, least, most) for each in value)
        else:
            value = limits.whole_number(name, value, least, most)
        object.__setattr__(self, name, value)

    def per_layer(self, layers: int) -> tuple[tuple[int, int], ...]:
        """(lanes, fold) as given, for each of a network's layers. A `Shape` has what is built."""
        lanes, fold = _spread("lanes", self.lanes, layers), _spread("fold", self.fold, layers)
        return tuple(zip(lanes, fold, strict=True))

    def update_units_per_layer(self, layers: int) -> Sequence[int]:
        given = 0 if self.update_units is None else self.update_units
        return _spread("update_units", given, layers)


def _spread(name: str, value: int | Sequence[int], layers: int) -> Sequence[int]:
    if isinstance(value, int):
        return (value,) * layers
    if len(value) != layers:
        raise InputError(
            f"{name} has {len(value)} values but the network has {layers} layers; "
            "give one number, or one per layer"
        )
    return value
