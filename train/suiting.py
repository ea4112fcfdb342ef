"""Fitting a recipe's [data] table to the data: its encoding, its steps and its input's bits."""

from dataclasses import replace
from typing import Any

from ..core import InputError, load
from ..core.words import counted
from ..data import Dataset, Kind, Reading, nmnist
from ..data.encoders import check_encoder
from ..data.scaling import suitable_type
from .recipe import Recipe, Unset

# For pictures and features, where neurons that remember or a latency code need time to work.
_STEPS = 8


def suited(recipe: Recipe, dataset: Dataset) -> tuple[Recipe, list[str]]:
    """`recipe` with nothing left open, and notes on what was chosen or is left out."""
    encoding = _encoding(recipe, dataset)
    steps, notes = _steps(recipe, dataset, encoding)
    data: dict[str, Any] = {"encoding": encoding, "steps": steps}
    taken = f"the {encoding} encoding" if encoding != "events" else "spikes"
    if encoding == "values":
        kind = suitable_type(dataset, recipe.data.input_bits, signed=recipe.data.input_signed)
        data |= {"input_bits": kind.bits, "input_signed": kind.signed}
        taken = str(kind)
    if encoding != recipe.data.encoding:
        count = counted(steps, "step")
        notes.insert(0, f"The data holds {dataset.kind}, so the network takes {taken} for {count}.")
    _check_kind(recipe, dataset)
    return recipe.changed(data=data), notes


def _encoding(recipe: Recipe, dataset: Dataset) -> str:
    given = recipe.data.encoding
    if dataset.is_spikes:
        if given not in ("events", "values") and not isinstance(given, Unset):
            raise InputError(
                f"{dataset.name}: it holds {dataset.kind}, but the recipe encodes images. "
                'Give images, or use a recipe with data.encoding = "events", such as nmnist.'
            )
        return "values" if given == "values" else "events"
    if dataset.kind is Kind.PICTURES and given == "events":
        return "events"  # Through the saccade emulator.
    if dataset.kind is Kind.SERIES and given == "events":
        return "values"  # Like spikes, they go in step by step as they were recorded.
    if isinstance(given, Unset):
        as_rates = dataset.kind is Kind.PICTURES or recipe.model.neuron == "relu"
        if recipe.loss.teacher and not as_rates:  # The student sees what its teacher takes.
            as_rates = not load(recipe.loss.teacher).takes_values
        given = "bernoulli" if as_rates else "values"
    if given == "events":
        raise InputError(
            f'{dataset.name}: it holds features, but the recipe has data.encoding = "events". '
            "Remove that line, or add --kind series or --kind events if that is what it holds."
        )
    check_encoder(dataset, given)
    return given


def _steps(recipe: Recipe, dataset: Dataset, encoding: str) -> tuple[int, list[str]]:
    steps = recipe.data.steps
    if not dataset.has_steps and encoding != "events":
        if steps and not isinstance(steps, Unset):
            return steps, []
        if dataset.kind is Kind.PICTURES and encoding in ("bernoulli", "threshold"):
            return 1, []
        at_once = encoding in ("values", "threshold") and recipe.model.neuron == "dc"
        return 1 if at_once else _STEPS, []
    held = dataset.shape[1] if dataset.has_steps else nmnist.STEPS
    if steps in (0, held) or isinstance(steps, Unset):
        return held, []
    if steps > held:
        raise InputError(f"{dataset.name}: it has {held} steps. Lower data.steps to that.")
    return steps, [
        f"Only the first {steps} of the data's {held} steps are used. Remove data.steps from the "
        "recipe to use them all."
    ]


def _check_kind(recipe: Recipe, dataset: Dataset) -> None:
    if recipe.augment.of_time and not dataset.has_steps:
        raise InputError(
            f"{dataset.name}: it holds {dataset.kind}, and augment.stretch, delay and "
            "channel_orders are for data with steps. Remove them from the recipe."
        )
    for order in recipe.augment.channel_orders:
        if sorted(order) != list(range(channels := dataset.shape[-1])):
            raise InputError(
                f"{dataset.name}: it has {channels} channels, so each of augment.channel_orders "
                f"must list 0 to {channels - 1} once, which {list(order)} does not. Correct it."
            )
    if dataset.kind not in (Kind.FEATURES, Kind.SERIES):
        return
    needs_pictures = {
        "[augment]": recipe.augment.of_pictures,
        "data.thresholded": recipe.data.thresholded,
        "data.dithered": recipe.data.dithered,
    }
    for key in (key for key, given in needs_pictures.items() if given):
        raise InputError(
            f"{dataset.name}: it holds {dataset.kind}, and {key} is for pictures. Remove that from "
            "the recipe, or add --kind pictures."
        )


def as_checkpointed(recipe: Recipe, reading: Reading, notes: Any) -> tuple[Recipe, Reading]:
    """The recipe and reading with which the run that left these checkpoint `notes` began."""
    began = notes["recipe"]["data"]
    if recipe.data.steps == 0:
        recipe = recipe.changed(data={"steps": began["steps"]})
        reading = reading.changed(steps=began["steps"])
    if "kind" not in notes:
        # It is from when all data was spikes or grey pictures.
        events = began["encoding"] == "events"
        kind = None if events else Kind.PICTURES
        reading = replace(reading, spikes=events, kind=kind, fits=False, windows="first")
    return recipe, reading
