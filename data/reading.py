"""`Reading`: what is known about the data before a file is opened."""

import math
from dataclasses import dataclass, fields, replace
from typing import Any

from ..core import InputError, InputType, Network, limits
from ..core.inputs import checked_ranges, checked_shape

SKETCH = "training_sketch"  # The key of the provenance that `overlap.sketch` fills.
ORIGIN = "data_origin"  # The key that says where data that is not shipped can be had.
PREPARATIONS = ("plain", "drawing")
POLARITIES = ("on", "both", "merged")
PIXEL_ORDERS = ("rows", "columns")

COLOURS = ("grey", "rgb")
WINDOWS = ("first", "all")

_RECORDED = (
    *("classes", "columns", "label_name", "prepare", "size", "window", "polarity", "white"),
    *("ranges", "delta", "sensor", "crop", "windows"),
)
_LARGEST_SENSOR = 1 << 31


class Kind(limits.Choice):
    """What a data set's samples are."""

    PICTURES = "pictures"
    FEATURES = "features"  # A row of measurements.
    SERIES = "series"  # Measurements at every step.
    SPIKES = "spikes"
    EVENTS = "events"  # Spikes that came with times, and were binned into steps.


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
    shape: tuple[int, ...] | None = None  # Of a picture, as the network takes it.
    input_type: InputType | None = None  # Of a network that takes values.
    ranges: tuple[tuple[float, float], ...] | None = None  # Of each column or channel, or of all.
    delta: float | None = None  # The share of its range by which a channel moves for one spike.
    fits: bool = False  # A network is yet to be made, and can be fitted to the data.
    # From the user.
    label_column: str | None = None
    prepare: str | None = None
    size: tuple[int, int] | None = None  # The height and width to bring pictures or events to.
    window: float | None = None
    polarity: str | None = None
    white: float | None = None  # In pictures of more than 8 bits.
    pixel_order: str | None = None
    kind: str | None = None
    colour: str | None = None
    sensor: tuple[int, int] | None = None  # Height and width.
    crop: tuple[int, ...] | None = None  # Height and width, then perhaps top and left.
    windows: str | None = None

    def __post_init__(self) -> None:
        words = {"prepare": PREPARATIONS, "polarity": POLARITIES, "pixel_order": PIXEL_ORDERS}
        words |= {"kind": tuple(Kind), "colour": COLOURS, "windows": WINDOWS}
        for name, choices in words.items():
            if getattr(self, name) is not None:
                limits.one_of(name, getattr(self, name), choices)
        self._check_sides("size", (2,), limits.MAX_LAYER_SIZE)
        self._check_sides("sensor", (2,), _LARGEST_SENSOR)
        self._check_sides("crop", (2, 4), _LARGEST_SENSOR)
        if self.size is not None:
            limits.whole_number("height × width", math.prod(self.size), 1, limits.MAX_LAYER_SIZE)
        for name, check in (("shape", checked_shape), ("ranges", checked_ranges)):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, check(f"the {name}", getattr(self, name)))
        delta = self.delta
        if delta is not None and not (isinstance(delta, int | float) and 0 < delta <= 1):
            raise InputError(f"delta must be a share above 0 and up to 1, not {delta!r}")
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

    def _check_sides(self, name: str, counts: tuple[int, ...], most: int) -> None:
        if (sides := getattr(self, name)) is None:
            return
        if not isinstance(sides, tuple | list) or len(sides) not in counts:
            raise InputError(f"the {name} must be (height, width), not {sides!r}")
        whole = (limits.whole_number("a side", n, int(i < 2), most) for i, n in enumerate(sides))
        object.__setattr__(self, name, tuple(whole))

    @classmethod
    def for_network(cls, network: Network) -> "Reading":
        """Data is read as the network's training data was."""
        recorded = network.provenance.get("reading")
        known = {field.name for field in fields(cls)} - {"input_type", "fits"}
        kept = (
            {k: v for k, v in recorded.items() if k in known} if isinstance(recorded, dict) else {}
        )
        # One that was trained before EMNIST was turned may have learnt it as it is stored.
        if network.provenance.get("trained_on") == "custom" and SKETCH not in network.provenance:
            kept["pixel_order"] = "rows"
        takes_values = network.takes_values or network.encoding == "values"
        return cls(prepare="drawing" if network.dataset == "mnist" else None).changed(
            **kept
            | {
                "inputs": network.inputs // (2 if network.encoding == "delta" else 1),
                "shape": network.input_shape,
                "input_type": network.input_type if takes_values else None,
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
        return {name: v for name in _RECORDED if (v := getattr(self, name)) is not None}
