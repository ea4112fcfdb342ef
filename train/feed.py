"""Training data as batches of spikes: split, shuffled, distorted and encoded."""

import hashlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core import InputError
from ..data import Dataset, encode, mnist, nmnist, saccade
from ..data.augment import distort
from .recipe import Recipe

Batch = tuple[NDArray[Any], NDArray[np.integer]]  # [steps, samples, inputs] and [samples, heads].

_CHUNK_VALUES = 1 << 22  # Prepared at a time: enough to hide Python's overhead, and still cached.
_VALIDATION_SEED = 1 << 32  # Beyond any recipe's seed.


class Feed:
    """An epoch's batches depend on the recipe, the data and the epoch's number alone."""

    def __init__(self, recipe: Recipe, dataset: Dataset, *, mix: bool = True) -> None:
        """With `mix`, data that comes class by class is shuffled before its end is held out."""
        self.emulates = recipe.data.encoding == "events" and not dataset.is_spikes
        held = dataset.inputs.shape[1] if dataset.is_spikes else nmnist.STEPS
        if recipe.data.steps == 0:
            recipe = replace(recipe, data=replace(recipe.data, steps=held))
        self.recipe, self.dataset = recipe, dataset
        self.notes: list[str] = []  # What is left out of the data.
        self.inputs = nmnist.SIDE**2 if self.emulates else dataset.inputs.shape[-1]
        self._check(dataset, held)
        self.dataset_name = None  # That of the data to test on, where `load_dataset` knows one.
        if mnist.is_training_split(dataset) or dataset.name == saccade.NAME:
            self.dataset_name = saccade.NAME if recipe.data.encoding == "events" else "mnist"
        self.training, self.validation = self._split(
            _mixed(dataset, recipe.data.skip) if mix else dataset
        )
        digest = hashlib.sha256()
        for part in (self.training, self.validation):
            digest.update(np.ascontiguousarray(part.inputs).data)
            digest.update(np.ascontiguousarray(part.labels, "<i8").data)
        self.fingerprint = digest.hexdigest()
        if self.emulates:
            self.validation = saccade.emulate_dataset(self.validation, seed=_VALIDATION_SEED)

    def _check(self, dataset: Dataset, held: int) -> None:
        data, heads = self.recipe.data, self.recipe.model.heads
        if dataset.labels is None:
            raise InputError(
                f"{dataset.name}: it has no labels, and training needs them. Add them."
            )
        if dataset.is_spikes and data.encoding != "events":
            raise InputError(
                f"{dataset.name}: it holds spikes, but the recipe encodes images. "
                'Give images, or use a recipe with data.encoding = "events", such as nmnist.'
            )
        if data.encoding == "events":
            if data.steps > held:
                raise InputError(f"{dataset.name}: it has {held} steps. Lower data.steps to that.")
            if data.steps < held:
                self.notes.append(
                    f"Only the first {data.steps} of the data's {held} steps are used. Remove "
                    "data.steps from the recipe to use them all."
                )
        classes = [int(column.max(initial=0)) + 1 for column in dataset.labels.T]
        classes += [2] * self.emulates
        if (
            len(heads) > len(classes)
            or any(need > have for need, have in zip(classes, heads, strict=False))
            or dataset.labels.min(initial=0) < 0
        ):
            raise InputError(
                f"{dataset.name}: its labels do not suit model.heads = {list(heads)}. "
                f"Number the classes from 0 and set model.heads = {classes}."
            )
        if len(heads) < dataset.labels.shape[1]:
            self.notes.append(
                f"Not used: the labels beyond the first {len(heads)} of each sample. "
                f"model.heads = {classes} would use them all."
            )

    def _split(self, dataset: Dataset) -> tuple[Dataset, Dataset]:
        data = self.recipe.data
        # A recording and its reversal count as one, and stay on one side of the split.
        group = 2 if nmnist.has_reversals(dataset) else 1
        total = min(len(dataset) // group, data.limit or len(dataset))
        edge = total - max(1, round(total * data.validation))
        if edge <= data.skip:
            raise InputError(
                f"{dataset.name}: of its {total:,} samples, data.skip = {data.skip} and "
                "data.validation leave none to train on. Lower them, or give more data."
            )
        return dataset[data.skip * group : edge * group], dataset[edge * group : total * group]

    @property
    def samples(self) -> int:
        """How many samples an epoch presents."""
        return len(self.training) * (2 if self.emulates else 1)

    @property
    def batches(self) -> int:
        return -(-self.samples // self.recipe.schedule.batch)

    def epoch(self, number: int) -> Iterator[Batch]:
        rng = np.random.default_rng([self.recipe.seed, number])
        order = rng.permutation(len(self.training))
        batch, steps = self.recipe.schedule.batch, self.recipe.data.steps
        size = batch * max(1, _CHUNK_VALUES // (batch * steps * self.inputs))
        for start in range(0, len(order), size):
            chunk = self._prepare(order[start : start + size], rng)
            yield from self._batches(chunk, batch, int(rng.integers(1 << 63)))

    def validation_batches(self) -> Iterator[Batch]:
        """The same spikes every time, so that epochs are compared on equal terms."""
        batch = max(1, _CHUNK_VALUES // 8 // (self.recipe.data.steps * self.inputs))
        for draw in range(self.recipe.schedule.validation_draws):
            yield from self._batches(self.validation, max(batch, 100), _VALIDATION_SEED + draw)

    def _prepare(self, chosen: NDArray[np.integer], rng: np.random.Generator) -> Dataset:
        assert self.training.labels is not None
        inputs, labels = self.training.inputs[chosen], self.training.labels[chosen]
        if not self.training.is_spikes:
            inputs = distort(inputs, self.recipe.augment, rng)
            if share := self.recipe.data.thresholded:
                sharp = rng.random(len(inputs)) < share
                inputs[sharp] = (inputs[sharp] > 127) * np.uint8(255)
        chunk = Dataset(self.training.name, inputs, labels)
        if self.emulates:
            return saccade.emulate_dataset(chunk, seed=int(rng.integers(1 << 63)))
        return chunk

    def _batches(self, chunk: Dataset, size: int, seed: int) -> Iterator[Batch]:
        assert chunk.labels is not None
        data = self.recipe.data
        source = encode(chunk, steps=data.steps, encoder=data.encoding, seed=seed)
        for start in range(0, len(chunk), size):
            part = slice(start, start + size)
            if self.recipe.model.neuron == "relu":
                yield grey_levels(chunk[part]), chunk.labels[part].astype(np.int64)
            else:
                yield source[part].swapaxes(0, 1).copy(), chunk.labels[part].astype(np.int64)


def _mixed(dataset: Dataset, skip: int) -> Dataset:
    assert dataset.labels is not None
    classes = dataset.labels[:, 0]
    runs = 1 + np.count_nonzero(np.diff(classes))
    if runs > len(np.unique(classes)) or runs in (1, len(classes)):
        return dataset
    # The same order for every recipe, so that a recipe's seed never moves the split.
    group = 2 if nmnist.has_reversals(dataset) and len(dataset) % 2 == 0 else 1
    places = np.arange(len(dataset)).reshape(-1, group)
    np.random.default_rng(_VALIDATION_SEED).shuffle(places[skip:])
    order = places.ravel()
    return replace(dataset, inputs=dataset.inputs[order], labels=dataset.labels[order], files=None)


def grey_levels(images: Dataset) -> NDArray[np.float32]:
    """What a ReLU network sees: each pixel's firing probability, as [1, samples, pixels]."""
    return images.inputs[None].astype(np.float32) / np.float32(255)
