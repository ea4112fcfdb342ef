"""Training data as batches of spikes or values: split, shuffled, distorted and encoded."""

import hashlib
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray

from ..core import InputError, InputType
from ..core.words import counted
from ..data import Dataset, Kind, Ragged, encode, mnist, nmnist, saccade, scaling
from ..data.augment import Augmentation, distort, perturb, retime
from ..data.dataset import joined
from ..data.encoders import levels
from ..data.readers.labels import as_values
from .holding import leak_notes
from .recipe import Recipe
from .split import Mixing, split
from .suiting import suited

_CHUNK_VALUES = 1 << 22  # Prepared at a time: enough to hide Python's overhead, and still cached.
_VALIDATION_SEED = 1 << 32  # Beyond any recipe's seed.


@dataclass(frozen=True)
class Minibatch:
    """It unpacks as `inputs, labels`."""

    inputs: NDArray[Any]  # [steps, samples, inputs]
    labels: NDArray[Any]  # [samples, heads], or [samples, steps, heads]. Values are floats.
    lengths: NDArray[np.int64] | None = None  # Each sample's steps, if those differ.

    def __iter__(self) -> Iterator[NDArray[Any]]:
        return iter((self.inputs, self.labels))


class Feed:
    """An epoch's batches depend on the recipe, the data and the epoch's number alone."""

    def __init__(
        self,
        recipe: Recipe,
        dataset: Dataset,
        validation: Dataset | None = None,
        *,
        mix: Mixing | bool = True,
    ) -> None:
        """Without `validation`, part of `dataset` is held out, mixed as `mix` allows."""
        if recipe.loss.kind == "mse":
            dataset, validation = (
                as_values(dataset),
                None if validation is None else as_values(validation),
            )
        if validation is not None:
            _check_alike(validation, dataset)
        pooled = []
        if validation is not None and (recipe.data.folds or not recipe.data.validation):
            pooled.append(
                f"The data's own {counted(len(validation), 'validation sample')} join the others."
            )
            dataset, validation = joined(dataset, validation), None
        # The notes say what is chosen or left out.
        recipe, self.notes = suited(recipe, dataset, validation)
        self.notes, self.is_pooled = self.notes + pooled, bool(pooled)
        self.own_validation = validation
        self.recipe, self.dataset, data = recipe, dataset, recipe.data
        self.emulates = data.encoding == "events" and not dataset.is_spikes
        self.input_type = InputType(data.input_bits or 1, data.input_signed)
        self.inputs = dataset.shape[-1] * (2 if data.encoding == "delta" else 1)
        self.input_shape = dataset.reading.shape if dataset.kind is Kind.PICTURES else None
        if self.emulates:
            self.inputs, self.input_shape = nmnist.SIDE**2, None
        self.dataset_name = None  # That of the data to test on, where `load_dataset` knows one.
        if mnist.is_training_split(dataset) or dataset.name == saccade.NAME:
            self.dataset_name = saccade.NAME if recipe.data.encoding == "events" else "mnist"
        if isinstance(mix, bool):  # MNIST is well mixed, and its usual split is its end.
            usual = self.dataset_name and not data.folds
            mix = Mixing.GROUPED if mix and not usual else Mixing.NEVER
        self.training, self.validation, notes = split(
            dataset, recipe, mix, hold_out=validation is None and data.validates
        )
        if validation is not None:
            self._validate_on(validation)
        if not data.validates:
            self.notes.append("Nothing is held out for validation, so the last epoch is kept.")
        self.split_notes = notes + leak_notes(self.training, self.validation)
        self.notes += self.split_notes
        digest = hashlib.sha256()
        for part in (self.training, self.validation):
            for chunk in part.chunks():
                digest.update(np.ascontiguousarray(chunk).data)
            digest.update(np.asarray(part.labels, "<f8" if part.has_values else "<i8").tobytes())
            digest.update(b"" if part.lengths is None else part.lengths.tobytes())
        self.fingerprint = digest.hexdigest()
        if self.emulates and data.validates:
            self.validation = saccade.emulate_dataset(self.validation, seed=_VALIDATION_SEED)
        if dataset.kind in (Kind.FEATURES, Kind.SERIES):
            self._fit_scale()

    @cached_property
    def class_counts(self) -> list[NDArray[np.int64]]:
        """For each head that has labels, how often training meets each of its classes."""
        columns: Any = [] if self.training.has_values else self.training.label_rows.T
        pairs = zip(columns, self.recipe.model.heads, strict=False)
        return [np.bincount(x[x >= 0].astype(np.int64), minlength=size) for x, size in pairs]

    @cached_property
    def _spreads(self) -> NDArray[np.float64]:
        return scaling.measured(self.training).std(axis=0, dtype=np.float64)

    @property
    def channels(self) -> int:
        """Of a picture. They come first."""
        return self.input_shape[0] if self.input_shape and len(self.input_shape) == 3 else 1

    @property
    def map_shape(self) -> tuple[int, ...] | None:
        """How a convolution sees a step's inputs, where the data says. Measurements are a row."""
        if self.emulates:
            return nmnist.SIDE, nmnist.SIDE
        if self.dataset.kind in (Kind.FEATURES, Kind.SERIES):
            return (self.inputs,)
        size = self.dataset.reading.size
        return self.input_shape or (size and (self.inputs // math.prod(size), *size))

    def _validate_on(self, validation: Dataset) -> None:
        self.validation, steps = validation, self.recipe.data.steps
        self.notes.append(
            f"Validation uses the data's own {counted(len(validation), 'validation sample')}, so "
            "data.validation holds out none of the others."
        )
        if validation.has_steps and validation.shape[1] > steps == self.dataset.shape[1]:
            self.notes.append(
                f"The validation samples have up to {validation.shape[1]} steps. Only the first "
                f"{steps} are used, since the network takes as many as the training samples have."
            )

    def _fit_scale(self) -> None:
        """On the training part alone, so that validation meets unseen values as later data will."""
        data, reading = self.recipe.data, self.training.reading
        if reading.ranges is None:
            kind = self.input_type if data.encoding == "values" else scaling.LEVELS
            reading = reading.changed(ranges=scaling.fit_ranges(self.training, kind, data.outliers))
            assert reading.ranges
            fitted = scaling.describe(reading.ranges, self.training, kind)
            self.notes.append(f"{fitted}, from the training part. The network keeps that.")
            self.notes += scaling.level_warnings(self.training.changed(reading=reading), kind)
        reading = reading.changed(delta=data.delta if data.encoding == "delta" else None)
        self.training = self.training.changed(reading=reading)
        self.validation = self.validation.changed(reading=reading)

    @property
    def samples(self) -> int:
        """How many samples an epoch presents."""
        return len(self.training) * (2 if self.emulates else 1)

    @property
    def batches(self) -> int:
        return -(-self.samples // self.recipe.schedule.batch)

    def epoch(self, number: int) -> Iterator[Minibatch]:
        rng = np.random.default_rng([self.recipe.seed, number])
        order = rng.permutation(len(self.training))
        batch, steps = self.recipe.schedule.batch, self.recipe.data.steps
        size = batch * max(1, _CHUNK_VALUES // (batch * steps * self.inputs))
        done = (number - 1) / max(1, self.recipe.schedule.epochs - 1)
        amounts = self.recipe.augment.times(1 - done * (1 - self.recipe.schedule.final_augment))
        for start in range(0, len(order), size):
            chunk = self._prepare(order[start : start + size], amounts, rng)
            yield from self._batches(chunk, batch, int(rng.integers(1 << 63)))

    def validation_batches(self, *, converted: bool = False) -> Iterator[Minibatch]:
        """The same spikes every time, so that epochs are compared on equal terms.

        A ReLU network gets grey levels instead, until it has been `converted`.
        """
        batch = max(1, _CHUNK_VALUES // 8 // (self.recipe.data.steps * self.inputs))
        for draw in range(self.recipe.schedule.validation_draws):
            seed = _VALIDATION_SEED + draw
            yield from self._batches(self.validation, max(batch, 100), seed, converted)

    def _prepare(
        self, chosen: NDArray[np.integer], amounts: Augmentation, rng: np.random.Generator
    ) -> Dataset:
        chunk = self.training.changed(files=None)[chosen]
        if chunk.kind is Kind.PICTURES:
            inputs = distort(chunk.inputs, amounts, rng, self.channels)
            if share := self.recipe.data.thresholded:
                sharp = rng.random(len(inputs)) < share
                inputs[sharp] = (inputs[sharp] > 127) * np.uint8(255)
            if share := self.recipe.data.dithered:
                noisy = rng.random(len(inputs)) < share
                draws = rng.integers(255, size=inputs[noisy].shape, dtype=np.uint8)
                inputs[noisy] = (draws < inputs[noisy]) * np.uint8(255)
            chunk = chunk.changed(inputs=inputs)
        elif amounts.of_time:
            chunk = retime(chunk, amounts, rng)
        if amounts.of_measurements:
            chunk = chunk.changed(inputs=perturb(chunk.inputs, self._spreads, amounts, rng))
        if self.emulates:
            return saccade.emulate_dataset(chunk, seed=int(rng.integers(1 << 63)))
        return chunk

    def _batches(
        self, chunk: Dataset, size: int, seed: int, converted: bool = False
    ) -> Iterator[Minibatch]:
        assert chunk.labels is not None
        data = self.recipe.data
        source = encode(
            chunk,
            steps=min(data.steps, chunk.shape[1]) if chunk.has_steps else data.steps,
            encoder=data.encoding,
            seed=seed,
            input_type=self.input_type,
            sparse=True,
        )
        for start in range(0, len(chunk), size):
            part = slice(start, start + size)
            labels = chunk.targets[part].astype(np.float64 if chunk.has_values else np.int64)
            lengths = source.lengths[part] if isinstance(source, Ragged) else None
            if self.recipe.model.neuron == "relu" and not converted:
                yield Minibatch(grey_levels(chunk[part]), labels)
                continue
            inputs = _steps_first(source[part][:, : None if lengths is None else lengths.max()])
            if chunk.labels_per_step:
                labels = labels[:, : len(inputs)]
            elif self.recipe.model.readout == "each":
                labels = labels[:, None].repeat(len(inputs), axis=1)
            yield Minibatch(inputs, labels, lengths)


def _check_alike(validation: Dataset, training: Dataset) -> None:
    if validation.labels is None or not len(validation):
        raise InputError(
            f"{validation.name}: the validation data has no labelled samples. Add some, or remove "
            "it, so that part of the training data is held out."
        )
    if training.labels is not None and _form(validation) != _form(training):
        raise InputError(
            f"{validation.name}: the validation data is {_form(validation)}, but the training data "
            f"is {_form(training)}. Store both alike."
        )


def _form(dataset: Dataset) -> str:
    assert dataset.labels is not None
    kind = "spikes" if dataset.is_spikes else dataset.kind
    labels = counted(dataset.targets.shape[-1], "value" if dataset.has_values else "label")
    if dataset.labels_per_step:
        labels = f"{labels if dataset.has_values else 'a label'} for each step"
    return f"{kind} of {counted(dataset.shape[-1], 'input')} with {labels}"


def _steps_first(inputs: NDArray[Any]) -> NDArray[Any]:
    """A copy, in which steps that are all alike still share their memory."""
    if inputs.strides[1] or inputs.shape[1] == 1:
        return inputs.swapaxes(0, 1).copy()
    step = inputs[:, 0].copy()
    return as_strided(step, (inputs.shape[1], *step.shape), (0, *step.strides))


def grey_levels(images: Dataset) -> NDArray[np.float32]:
    """What a ReLU network sees: each pixel's firing probability, as [1, samples, pixels]."""
    return levels(images)[None].astype(np.float32) / np.float32(255)
