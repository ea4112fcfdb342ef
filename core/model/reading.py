"""`Reading`: what is known about the data before a file is opened."""

import json
import math
import sys
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any

from .. import limits
from ..errors import InputError
from .inputs import InputType, checked_ranges, checked_shape

if TYPE_CHECKING:
    from .network import Network

KEY = "reading"  # Of a file's provenance, which every version of the format keeps.
SKETCH = "training_sketch"  # The key of the provenance that `overlap.sketch` fills.
ORIGIN = "data_origin"  # The key that says where data that is not shipped can be had.
BALANCED = "validation_balanced_accuracy"  # The key that it has if that figure chose the epoch.
SCORED = "predictions_have_scores"  # The key that asks for scores in a file of predictions.
PREPARATIONS = ("plain", "drawing")
POLARITIES = ("on", "both", "merged")
PIXEL_ORDERS = ("rows", "columns")

COLOURS = ("grey", "rgb")
WINDOWS = ("first", "all")
ANSWERS = ("classes", "values")
HEADERS = ("yes", "no")
SPLITS = ("train", "validation", "test")

_RECORDED = (
    *("classes", "columns", "label_name", "prepare", "size", "window", "polarity", "white"),
    *("ranges", "delta", "sensor", "crop", "windows", "max_count", "known_roles"),
    *("output_names", "hop", "before", "rate", "bands"),
)
_LARGEST_SENSOR = 1 << 31
# The lowest and highest values of the fields that are whole numbers.
_WHOLE = {
    "steps": (1, sys.maxsize),
    "max_count": (0, (1 << limits.MAX_INPUT_BITS) - 1),
    "hop": (1, sys.maxsize),
    "before": (0, limits.MAX_STEPS),
    "rate": (1000, 384_000),
    "bands": (1, 256),
}

Roles = Mapping[str, str] | tuple[tuple[str, str], ...]


class Role(limits.Choice):
    """What a column, an array or a field is for. Each member equals its string."""

    INPUT = "input"
    LABEL = "label"
    SAMPLE = "sample"
    TIME = "time"
    GROUP = "group"
    X = "x"
    Y = "y"
    POLARITY = "polarity"
    LENGTH = "length"
    UNUSED = "unused"


class Kind(limits.Choice):
    """What the samples of a data set are.

    Each member equals its string, which may be given in its place.

    Attributes:
        PICTURES: With "pictures", a sample is an image with pixels from 0 to 255.
        FEATURES: With "features", a sample is one row of measurements.
        SERIES: With "series", a sample has a row of measurements for each time step.
        SPIKES: With "spikes", a sample has a 0 or a 1 for each input in each time step.
        EVENTS: With "events", a sample is spikes that were recorded with their times, as by an
            event camera, and that the reader has binned into time steps.
    """

    PICTURES = "pictures"
    FEATURES = "features"
    SERIES = "series"
    SPIKES = "spikes"
    EVENTS = "events"


@dataclass(frozen=True, kw_only=True, repr=False)
class Reading:
    """What a reader is told about the data before it opens a file.

    Every field is optional. Where one is None, the reader works it out from the data, or raises an
    error that asks for it. The fields from `inputs` to `fits` describe the network, and usually
    come from `Reading.for_network` or from a training recipe. The rest are the user's choices.
    A network keeps the reading of its training data as its `reading`.

    Args:
        inputs: The number of values in a sample, or in one time step of it, that the network needs.
        outputs: The number of classes, which is the size of the first head of the readout, or
            else the number of values that the network gives.
        steps: The number of time steps into which events are binned. With None, it is 16.
        spikes: Whether the network expects recorded spikes. This settles the kind of data where
            its shape and values leave that open.
        classes: The names of the classes, in the order of their numbers. With None, names are
            numbered in sorted order.
        columns: The names of a table's input columns, in the order of the network's inputs.
        label_name: The name of the column that held the labels in training. Unlike `label_column`,
            it may be missing from a table.
        shape: The shape of a picture as the network takes it, such as (3, 32, 32).
        input_type: The integers that the network takes, if it does not take spikes.
        ranges: The (lowest, highest) values that are scaled to the network's input range. Give one
            pair for all columns or channels, or one for each. Values beyond them are clipped.
        delta: The share of its range by which a channel has to move for the "delta" encoder to
            fire, above 0 and up to 1. With None, it is 0.05.
        max_count: The most events that an input counts in one time step, up to 65,535. With 0, they
            are not counted but merged into one spike. With None, they are counted if there is an
            `input_type`, as far as the network's range reaches.
        known_roles: The roles that the training data's other columns or arrays had, in the form of
            `roles`. Unlike those, they may be missing from a file.
        output_names: The names of a table's columns of labels, in the order of the network's
            outputs or heads.
        every_step: Whether the network answers at every step. A window then keeps the label of each
            of its steps.
        splits: The splits that the source was found to have. A reader sets it.
        fits: Whether the network is yet to be made, and so can be fitted to the data, as in
            training.
        label_column: The column of a table that holds the labels. It is a string that gives the
            column's name or its number from 1, or is "first", "last" or "none".
        prepare: How picture files are prepared. "plain" only resizes them. "drawing" also inverts,
            cleans and centres a drawn symbol, so that it looks like one of MNIST's digits.
        size: The (height, width) to which pictures are resized, or events are binned down.
        window: The duration of one sample of events, in the unit of their times. With 0, each whole
            recording is spread over the steps. None means 0, except that on-events binned to
            34 × 34 get the 100 ms that is usual for the N-MNIST data set. For a series, it is
            the number of steps in each of the windows that its recordings are cut into, and with 0
            or None they stay whole.
        polarity: Which events are used. An on-event marks a pixel that became brighter, and an
            off-event one that became darker. "on" uses only on-events, "merged" treats the two
            alike, and "both" gives inputs for the off-events and then inputs for the on-events.
        white: The pixel value that stands for white in pictures of more than 8 bits.
        pixel_order: "rows" if images are stored row by row, or "columns" to transpose them. With
            None, only the IDX and CSV files of the EMNIST data set are transposed.
        kind: What the samples are, as a `Kind` or its string.
        colour: "rgb" to keep the colour of pictures, or "grey" to drop it. With None, pictures
            follow the network, and without a network or `fits` they are made grey.
        sensor: The (height, width) of the sensor that recorded the events. With None, it comes from
            the file, or else from the largest coordinates.
        crop: The part of the sensor to use, as (height, width, top, left), or as (height, width)
            for its middle. With None, all of it is used.
        windows: "all" to make a sample of every `window` in a recording, or "first" to use only the
            one that starts at time 0.
        roles: What columns or arrays are for, as a mapping or as pairs of a name and a role. A
            column may also be given by its number from 1, and "rest" stands for all the others.
            The roles are "input", "label", "sample", "time", "group", "x", "y", "polarity",
            "length" and "unused".
        header: "yes" if a table's first row holds the names of its columns, or "no" if it does not.
        answers: "classes" if the labels are classes, or "values" if they are quantities, as in
            regression. With None, they are values if any has a fraction.
        hop: The steps from the start of one window of a series to the next. With None, it is the
            `window`, so that they do not overlap.
        before: If it is given, a series gets a window around each mark, which is a step that has a
            label. The window starts this many steps before the mark.
        rate: The samples a second to which sound is converted. With None, it is the rate of most of
            the files, or 16,000 if that is lower.
        bands: The number of mel frequency bands into which sound is split. With None, it is 32.

    Raises:
        InputError: If a string is not one of its field's choices, or a size, shape, range, time or
            list of names is malformed or out of range.
    """

    # From the network or the recipe.
    inputs: int | None = None
    outputs: int | None = None
    steps: int | None = None
    spikes: bool | None = None
    classes: tuple[str, ...] | None = None
    columns: tuple[str, ...] | None = None
    label_name: str | None = None
    shape: tuple[int, ...] | None = None
    input_type: InputType | None = None
    ranges: tuple[tuple[float, float], ...] | None = None
    delta: float | None = None
    max_count: int | None = None
    known_roles: Roles | None = None
    output_names: tuple[str, ...] | None = None
    every_step: bool = False
    splits: tuple[str, ...] | None = None
    fits: bool = False
    # From the user.
    label_column: str | None = None
    prepare: str | None = None
    size: tuple[int, int] | None = None
    window: float | None = None
    polarity: str | None = None
    white: float | None = None
    pixel_order: str | None = None
    kind: str | None = None
    colour: str | None = None
    sensor: tuple[int, int] | None = None
    crop: tuple[int, ...] | None = None
    windows: str | None = None
    roles: Roles | None = None
    header: str | None = None
    answers: str | None = None
    hop: int | None = None
    before: int | None = None
    rate: int | None = None
    bands: int | None = None

    def __post_init__(self) -> None:
        words = {"prepare": PREPARATIONS, "polarity": POLARITIES, "pixel_order": PIXEL_ORDERS}
        words |= {"kind": tuple(Kind), "colour": COLOURS, "windows": WINDOWS, "header": HEADERS}
        words |= {"answers": ANSWERS}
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
        for name, bounds in _WHOLE.items():
            if getattr(self, name) is not None:
                whole = limits.whole_number(name, getattr(self, name), *bounds)
                object.__setattr__(self, name, whole)
        for name in ("roles", "known_roles"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, _checked_roles(name, getattr(self, name)))
        for name in ("label_name", "label_column"):
            if not isinstance(value := getattr(self, name), str | None):
                raise InputError(f"{name} must be a column's name, not {value!r}")
        for name in ("classes", "columns", "splits", "output_names"):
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
    def for_network(cls, network: "Network") -> "Reading":
        """Make the reading with which data is read as a network's training data was.

        The result is the network's own `reading`, with its sizes and its input type filled in.
        `evaluate` and the commands use it.

        Args:
            network: The network that will take the data.

        Returns:
            The reading, for `load_dataset` or `as_dataset`.
        """
        own = network.reading
        return replace(
            own,
            prepare=own.prepare or ("drawing" if network.dataset == "mnist" else None),
            inputs=network.inputs // (2 if network.encoding == "delta" else 1),
            shape=tuple(network.input_shape) if network.input_shape else own.shape,
            input_type=network.input_type if _takes_values(network) else None,
            outputs=network.outputs if network.readout.gives_values else network.readout.heads[0],
            answers=ANSWERS[network.readout.gives_values],
            every_step=network.readout.every_step,
            steps=network.steps,
            spikes=network.encoding == "events",
        )

    @property
    def cuts_series(self) -> bool:
        """Whether a series is cut into windows. By itself, a network's `window` is for events."""
        return bool(self.window and (self.hop or self.before is not None or self.outputs is None))

    def __repr__(self) -> str:
        given = (x.name for x in fields(self) if getattr(self, x.name) != x.default)
        return f"Reading({', '.join(f'{name}={getattr(self, name)!r}' for name in given)})"

    def changed(self, **values: Any) -> "Reading":
        """Copy the reading with some fields replaced.

        Args:
            **values: New values for any of the fields. A value of None leaves its field as it is.

        Returns:
            A new reading.

        Raises:
            InputError: If `Reading` refuses a new value.
        """
        return replace(self, **{name: value for name, value in values.items() if value is not None})

    def record(self) -> dict[str, Any]:
        """As a file holds it."""
        return {name: value for name in _KEPT if (value := getattr(self, name)) is not None}

    @classmethod
    def of_record(cls, record: object) -> "Reading":
        known = record.items() if isinstance(record, dict) else ()
        return cls(**{name: value for name, value in known if name in _KEPT})

    def recorded(self) -> dict[str, Any]:
        """What a trained network has to remember, so that later data is read alike."""
        return {name: v for name in _RECORDED if (v := getattr(self, name)) is not None}


class _Shown(dict[str, Any]):
    """A network's `reading` as its provenance shows it, which released programs look for there."""


UNSAID = Reading()  # A network's default, which leaves its reading to its provenance.
_OF_THE_NETWORK = ("input_type", "fits", "answers", "every_step")
_KEPT = tuple(each.name for each in fields(Reading) if each.name not in _OF_THE_NETWORK)


def settled(network: "Network", provenance: dict[str, Any]) -> Reading:
    """The reading of a network that is being made. Its new `provenance` gets a copy to show.

    That is the reading it was given, unless its provenance has one from a file or a program.
    """
    given, record = network.reading, network.provenance.get(KEY)
    if not isinstance(given, Reading):
        raise InputError(f"reading must be a Reading, not {given!r}")
    is_stale = isinstance(record, _Shown) or not isinstance(record, dict)
    if is_stale and given is not UNSAID and given != _from_record(network, provenance):
        provenance[KEY] = json.loads(json.dumps(given.record()))
    if isinstance(provenance.get(KEY), dict):
        provenance[KEY] = _Shown(provenance[KEY])
    return _from_record(network, provenance)


def _from_record(network: "Network", provenance: dict[str, Any]) -> Reading:
    reading = Reading.of_record(provenance.get(KEY))
    # One that was trained before EMNIST was turned may have learnt it as it is stored.
    if provenance.get("trained_on") == "custom" and SKETCH not in provenance:
        reading = reading.changed(pixel_order=reading.pixel_order or "rows")
    # One that was trained without counting events has learnt them as single spikes.
    if _takes_values(network) and "recipe" in provenance and reading.kind != Kind.SERIES:
        reading = reading.changed(max_count=reading.max_count or 0)
    return reading


def _takes_values(network: "Network") -> bool:
    return network.takes_values or network.encoding == "values"


def _checked_roles(name: str, roles: Any) -> tuple[tuple[str, str], ...]:
    try:
        pairs = [(str(k), v) for k, v in (roles.items() if isinstance(roles, Mapping) else roles)]
    except (TypeError, ValueError):
        raise InputError(f"{name} must give each name a role, not {roles!r}") from None
    found: dict[str, str] = {}
    for part, role in pairs:
        if found.setdefault(part, role := str(Role.of(f"the role of {part}", role))) != role:
            raise InputError(f"{part} is given the roles {found[part]} and {role}. Give it one.")
    return tuple(found.items())
