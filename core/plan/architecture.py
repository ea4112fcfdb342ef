"""`Architecture`: how the hardware computes. It changes cycles and area, never a spike."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

from .. import limits
from ..errors import InputError
from .features import Feature
from .layershape import WORD_BITS


@dataclass(frozen=True)
class Architecture:
    """How the hardware computes a network.

    These options trade speed against area, and never change a spike or an answer. The defaults give
    the design of Yin et al., in which each neuron has its own adder and a layer takes one input
    spike in each clock cycle.

    `lanes`, `fold`, `update_units` and `features` each take one value for all layers, or a list
    with one for each layer. A layer that cannot use as many as it is given gets fewer, and
    `hardware_shape` shows what is built. `plan_design` chooses them all for a board.

    Args:
        lanes: How many input spikes a layer takes at once, from 1 to 64. The inputs are dealt out
            among the lanes, and each lane has a memory for the weights of its own inputs. More
            lanes make the layer faster and larger.
        fold: How many neurons take turns on one adder, from 1 to 65,536. Each input spike then
            takes that many clock cycles, so a higher fold makes the layer smaller and slower.
        lean: Whether to choose the smallest hardware that has about the same throughput. This
            chooses `update_units` unless they are given. It also raises the fold of layers that
            have time to spare, unless `fold` is a list.
        update_units: How many circuits a layer's neurons share for the work that happens once in
            each time step, which is to add the bias, compare, reset and decay. It runs from 0 to
            65,536. With 0, every adder has such a circuit of its own, up to 128 in a convolution.
            None leaves the choice to `lean`, and means 0 without it.
        features: The optional parts of a layer, as a `Feature` or as text such as "multiply+skip".
        word_bits: The most bits in a row of one memory, from 16 to 72. It decides how many adders
            share a memory, and so form a tile. None means 72, which suits an FPGA's RAM blocks and
            is all that a board takes, or else the width that suits a chip's SRAM macros.

    Raises:
        InputError: If a number is not whole or is out of range, `lean` is not a bool, or a feature
            is unknown.
    """

    lanes: int | Sequence[int] = 1
    fold: int | Sequence[int] = 1
    lean: bool = False
    update_units: int | Sequence[int] | None = None
    features: Feature | str | Sequence[Feature | str] = Feature.NONE
    word_bits: int | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.lean, bool):
            raise InputError(f"lean must be True or False, not {self.lean!r}")
        self._check("lanes", 1, limits.MAX_LANES)
        self._check("fold", 1, limits.MAX_LAYER_SIZE)
        if self.update_units is not None:
            self._check("update_units", 0, limits.MAX_LAYER_SIZE)
        if self.word_bits is not None:
            bits = limits.whole_number(
                "word_bits", self.word_bits, limits.MAX_WEIGHT_BITS, WORD_BITS
            )
            object.__setattr__(self, "word_bits", bits)
        given, is_list = self.features, isinstance(self.features, tuple | list)
        features = tuple(map(Feature.of, cast(Any, given))) if is_list else Feature.of(given)
        object.__setattr__(self, "features", features)

    def _check(self, name: str, least: int, most: int) -> None:
        value = getattr(self, name)
        if isinstance(value, tuple | list):
            value = tuple(limits.whole_number(name, each, least, most) for each in value)
        else:
            value = limits.whole_number(name, value, least, most)
        object.__setattr__(self, name, value)

    @classmethod
    def of_layers(
        cls,
        lanes: Sequence[int],
        fold: Sequence[int],
        update_units: Sequence[int],
        features: Sequence[Feature | str],
    ) -> "Architecture":
        """From a value for each layer. Options that no layer has keep their defaults."""
        found = tuple(map(Feature.of, features))
        return cls(
            lanes,
            fold,
            update_units=update_units if any(update_units) else None,
            features=found if any(found) else Feature.NONE,
        )

    def per_layer(self, layers: int) -> tuple[tuple[int, int], ...]:
        """(lanes, fold) as given, for each of a network's layers. A `Shape` has what is built."""
        lanes = limits.one_each("lanes", self.lanes, layers, "layer")
        return tuple(zip(lanes, limits.one_each("fold", self.fold, layers, "layer"), strict=True))

    def update_units_per_layer(self, layers: int) -> Sequence[int]:
        given = 0 if self.update_units is None else self.update_units
        return limits.one_each("update_units", given, layers, "layer")

    def features_per_layer(self, layers: int) -> Sequence[Feature]:
        return limits.one_each("features", cast(Any, self.features), layers, "layer")


def as_architecture(given: Architecture | None) -> Architecture:
    if not isinstance(given, Architecture | None):
        raise InputError(
            f"`architecture` must be an Architecture, not a {type(given).__name__}. Labels go "
            "with their samples as one pair, and other settings are given by name."
        )
    return given or Architecture()
