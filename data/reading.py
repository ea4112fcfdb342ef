"""`Reading`: what is known about the data before a file is opened."""

import math
from dataclasses import asdict, dataclass, fields, replace
from typing import Any

from ..core import InputError, Network, limits

SKETCH = "training_sketch"  # The key of the provenance that `overlap.sketch` fills.
PREPARATIONS = ("plain", "drawing")
POLARITIES = ("on", "both", "merged")
PIXEL_ORDERS = ("rows", "columns")

_RECORDED = ("classes", "columns", "label_name", "prepare", "size", "window", "polarity", "white")


@dataclass(frozen=True, kw_only=True)
class Reading:
    """Whatever is None is told from the data, or asked for. docs/data.md explains each."""

    # From the network or the recipe.
    inputs: int | None = None
    outputs: int | None = None  # Of the first head.
    steps: int | None = None
    spikes: bool | None = None
    classes: tuple[str, ...] | None = None
    columns: tuple[str, ...] | None = None  # A table's, in the order of the inputs.
    label_name: str | None = None  # Unlike `label_column`, a table may lack it.
    # From the user.
    label_column: str | None = None
    prepare: str | None = None
    size: tuple[int, int] | None = None  # Height and width, of pictures or of a sensor.
    window: float | None = None
    polarity: str | None = None
    white: float | None = None  # In pictures of more than 8 bits.
    pixel_order: str | None = None

    def __post_init__(self) -> None:
        words = {"prepare": PREPARATIONS, "polarity": POLARITIES, "pixel_order": PIXEL_ORDERS}
        for name, choices in words.items():
            if getattr(self, name) is not None:
                limits.one_of(name, getattr(self, name), choices)
        if self.size is not None:
            if not isinstance(self.size, tuple | list) or len(self.size) != 2:
                raise InputError(f"the size must be (height, width), not {self.size!r}")
            sides = (limits.whole_number("a side", n, 1, limits.MAX_LAYER_SIZE) for n in self.size)
            object.__setattr__(self, "size", tuple(sides))
            limits.whole_number("height × width", math.prod(self.size), 1, limits.MAX_LAYER_SIZE)
        window = self.window
        if window is not None and not (isinstance(window, int | float) and 0 <= window < math.inf):
            raise InputError(f"the window must be a time of 0 or more, not {window!r}")
        white = self.white
        if white is not None and not (isinstance(white, int | float) and 0 < white < math.inf):
            raise InputError(f"white must be a value above 0, not {white!r}")
        if not isinstance(self.label_name, str | None):
            raise InputError(f"label_name must be a column's name, not {self.label_name!r}")
        for name in ("classes", "columns"):
            if (names := getattr(self, name)) is not None:
                if not isinstance(names, tuple | list):
                    raise InputError(f"{name} must be a list of names, not {names!r}")
                object.__setattr__(self, name, tuple(map(str, names)))

    @classmethod
    def for_network(cls, network: Network) -> "Reading":
        """Data is read as the network's training data was."""
        recorded = network.provenance.get("reading")
        known = {field.name for field in fields(cls)}
        kept = (
            {k: v for k, v in recorded.items() if k in known} if isinstance(recorded, dict) else {}
        )
        # One that was trained before EMNIST was turned may have learnt it as it is stored.
        if network.provenance.get("trained_on") == "custom" and SKETCH not in network.provenance:
            kept["pixel_order"] = "rows"
        return cls(prepare="drawing" if network.dataset == "mnist" else None).changed(
            **kept
            | {
                "inputs": network.inputs,
                "outputs": network.readout.heads[0],
                "steps": network.steps,
                "spikes": network.encoding == "events",
            }
        )

    def changed(self, **values: Any) -> "Reading":
        """A copy with those of `values` that are not None."""
        return replace(self, **{name: value for name, value in values.items() if value is not None})

    def recorded(self) -> dict[str, Any]:
        """What a trained network has to remember, so that later data is read alike."""
        return {k: v for k, v in asdict(self).items() if k in _RECORDED and v is not None}
