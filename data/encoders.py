"""`encode`: from data of any kind to the spikes or values that a network takes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core import InputError, InputType, limits
from ..core.model.reading import Kind
from ..core.options import option
from . import bernoulli
from .bits import Bits, pack, unpack
from .dataset import Dataset
from .masks import StepMasks, as_bits
from .ragged import Ragged
from .readers.memory import as_dataset
from .scaling import LEVELS, Scale, suitable_type, unscaled
from .sparse import SparseSpikes

ENCODERS = ("bernoulli", "threshold", "latency", "values", "delta")
DELTA = 0.05
FINE = InputType(limits.MAX_INPUT_BITS)  # What the delta encoder counts in.


@dataclass(frozen=True, eq=False)
class EncodedImages:
    """Stands in for bool[samples, steps, pixels], and makes only the slices that are asked for."""

    images: NDArray[np.uint8]
    steps: int
    encoder: str
    seed: int

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.images), self.steps, self.images.shape[1]

    def __len__(self) -> int:
        return len(self.images)

    def __getitem__(self, samples: slice) -> NDArray[np.bool_]:
        return unpack(self.bits(samples), self.shape[2])

    def bits(self, samples: slice) -> Bits:
        return as_bits(self.packed(samples))

    def packed(self, samples: slice) -> Bits | StepMasks:
        if not isinstance(samples, slice) or samples.step not in (None, 1):
            raise InputError("encoded images are read by consecutive samples: source[start:stop]")
        images = self.images[samples]
        if self.encoder == "threshold":
            return np.repeat(pack(images[:, None] > 127), self.steps, axis=1)
        if self.encoder == "latency":
            when = (255 - images.astype(np.int32)) * self.steps // 255
            return pack(when[:, None] == np.arange(self.steps)[:, None])
        return bernoulli.draw(images, samples.indices(len(self))[0], self.steps, self.seed)


@dataclass(frozen=True, eq=False)
class ScaledCounts:
    """Stands in for the integers that counts of events become, and makes a slice at a time."""

    counts: SparseSpikes
    scale: Scale

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.counts.shape

    def __len__(self) -> int:
        return len(self.counts)

    def __getitem__(self, samples: slice) -> NDArray[np.integer]:
        return self.scale.integers(self.counts[samples])


def encode(
    dataset: Any,
    *,
    steps: int | None = None,
    encoder: str | None = None,
    seed: int = 0,
    input_type: InputType | None = None,
    sparse: bool = False,
) -> Any:
    """Turn data into the spikes or integers that a network takes in each time step.

    Data that is already spikes or events passes through, and counts of events are scaled to the
    network's range. Other data goes through an encoder. The first three below are for pictures and
    features. They work on a level from 0 to 255, which is a pixel's value, or a feature scaled to
    the range of its column.

    - "bernoulli" fires in each step with probability level / 255. The draw depends only on the seed
      and on the indices of the sample, the step and the input.
    - "threshold" fires in every step if the level is above 127.
    - "latency" fires once, and the higher the level, the sooner. It never fires for level 0.
    - "values" gives integers in place of spikes, for pictures, features or series. A picture or a
      row of features gives the same integers in every step.
    - "delta" turns each channel of a series into two inputs, one that fires as the channel rises
      and one as it falls. The inputs for all the rises come first.

    This function does not see the network. To encode as the commands do, pass the network's
    `encoding` as `encoder` and, for pictures and features, its `steps`.

    Args:
        dataset: A `Dataset`, or anything else that `as_dataset` takes.
        steps: The number of time steps in a sample. For pictures and features it runs from 1 to
            65,536, and None means 1. Data that has steps of its own is cut to its first `steps`,
            and None keeps them all.
        encoder: The name of the encoder. None means "values" for a series, or if there is an input
            type, and "bernoulli" otherwise. It is ignored for spikes and events.
        seed: The seed of the "bernoulli" encoder, from 0 to `2**64 - 1`.
        input_type: The integers that "values" gives. With None, they are those of the network for
            which the data was read. Failing that, they have 8 bits, or fewer for a series of small
            whole numbers, and are signed only for a series that has negative values.
        sparse: Whether events stay sparse, to be unpacked only a batch at a time.

    Returns:
        The input for `spikeloom.sim.simulate`, of shape `[samples, steps, inputs]`. It is an array,
        or an object with a `shape` that makes the samples only when it is sliced. If the samples
        differ in length, it is a `Ragged`. In every case, `result[:]` is the whole array.

    Raises:
        InputError: If `as_dataset` refuses the data, the encoder is unknown or does not suit this
            kind of data, `steps` or `seed` is out of range, or the data does not suit the ranges or
            the input type in its `reading`.

    Example:
        This turns 100 images into 16 steps of random spikes::

            from spikeloom.data import encode, load_dataset

            spikes = encode(load_dataset("mnist")[:100], steps=16, seed=0)
            assert spikes[:].shape == (100, 16, 784)
    """
    dataset = as_dataset(dataset)
    input_type = input_type or dataset.reading.input_type
    encoder = encoder or ("values" if input_type or dataset.kind is Kind.SERIES else "bernoulli")
    if not dataset.is_spikes:
        check_encoder(dataset, encoder)
    if dataset.has_steps:
        return _encode_steps(dataset, steps, encoder, input_type, sparse)
    steps = limits.whole_number("steps", 1 if steps is None else steps, 1, limits.MAX_STEPS)
    if encoder == "values":
        values = integers(dataset, input_type or suitable_type(dataset))
        return np.broadcast_to(values[:, None], (len(values), steps, values.shape[1]))
    seed = limits.whole_number("the seed", seed, 0, 2**64 - 1)
    return EncodedImages(levels(dataset), steps, encoder, seed)


def check_encoder(dataset: Dataset, encoder: str) -> None:
    """Refuse one that does not suit this kind of data."""
    holds = f"{dataset.name} holds {'images' if dataset.kind is Kind.PICTURES else dataset.kind}"
    if encoder == "events":
        other = "delta" if dataset.has_steps else "bernoulli"
        raise InputError(
            f"{holds}, but the network expects recorded spikes. Give event data, or choose an "
            f"encoder ({option('encoder', other)})."
        )
    limits.one_of("the encoder", encoder, ENCODERS)
    if dataset.has_steps and encoder not in ("values", "delta"):
        raise InputError(
            f"{holds}, which have steps of their own, and the {encoder} encoder is for pictures "
            'and features. Use the encoding "values" or "delta", or add '
            f"{option('kind', 'features')}."
        )
    if encoder == "delta" and not dataset.has_steps:
        raise InputError(
            f"{holds}, and the delta encoder needs a series: [samples, steps, channels]. Add "
            f"{option('kind', 'series')} if that is what it is, or use another encoding."
        )


def integers(dataset: Dataset, input_type: InputType) -> NDArray[np.integer]:
    return Scale.of(dataset, input_type).integers(dataset.inputs)


def levels(dataset: Dataset) -> NDArray[Any]:
    """Pictures, or features as if they were: uint8[samples, inputs]."""
    return dataset.inputs if dataset.kind is Kind.PICTURES else integers(dataset, LEVELS)


def _encode_steps(
    dataset: Dataset, steps: int | None, encoder: str, input_type: InputType | None, sparse: bool
) -> Any:
    held = dataset.shape[1]
    count = held if steps is None else steps
    count = limits.whole_number(f"steps for {dataset.name}", count, 1, held)
    source: Any
    if sparse and isinstance(dataset.held, SparseSpikes):
        source = dataset.held.first_steps(count)
    elif dataset.is_spikes:
        source = dataset.inputs[:, :count]
    elif encoder == "delta":
        source = _deltas(integers(dataset, FINE)[:, :count], dataset.reading.delta or DELTA)
    else:
        source = integers(dataset, input_type or suitable_type(dataset))[:, :count]
    if dataset.has_counts and input_type:
        source = _scaled_counts(source, dataset, input_type)
    if dataset.lengths is None or dataset.lengths.min() >= count:
        return source
    return Ragged(source, dataset.lengths.clip(max=count))


def _scaled_counts(counts: Any, dataset: Dataset, input_type: InputType) -> Any:
    """By the network's ranges. Without any, a count is the integer that the network gets."""
    reading = dataset.reading.changed(ranges=dataset.reading.ranges or unscaled(input_type))
    scale = Scale.of(dataset.changed(reading=reading), input_type)
    if not isinstance(counts, SparseSpikes):
        return scale.integers(counts)
    fits = counts.dtype == np.uint8 and 0 < (reading.max_count or 0) <= input_type.high
    as_they_are = fits and np.all(scale.unit == 1) and not scale.offset.any()
    return counts if as_they_are else ScaledCounts(counts, scale)


def delta_stride(share: float) -> int:
    """That share of a channel's range, in `FINE` integers."""
    return max(1, round(share * FINE.high))


def _deltas(values: NDArray[np.integer], share: float) -> NDArray[np.bool_]:
    """Every channel's rises, then every channel's falls.

    A reference starts at the first value. Whenever the channel is a whole `share` of its range
    away, it fires once and the reference moves that far toward it.
    """
    stride = delta_stride(share)
    spikes = np.zeros((*values.shape[:2], 2, values.shape[2]), np.bool_)
    reference = values[:, 0].copy()
    for step in range(1, values.shape[1]):
        rises = spikes[:, step, 0] = values[:, step] >= reference + stride
        falls = spikes[:, step, 1] = values[:, step] <= reference - stride
        reference += stride * (rises.astype(np.int32) - falls)
    return spikes.reshape(*values.shape[:2], -1)
