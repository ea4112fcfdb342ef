"""`LayerShape`: a stage, which is one layer's hardware apart from its stored values."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from ..model.geometry import Geometry
from ..model.inputs import SPIKE, InputType
from ..model.leak import LeakShape
from ..model.neurons import MODELS, NeuronModel, Stored
from ..model.projections import BEFORE, OWN
from ..model.widths import Widths
from .features import Feature
from .parts import Adding, Feeding, FeedShape, TapShape, Updating

# The load port's word, and the widest of a memory: two 36-bit block RAM words, which ten 7-bit
# weights all but fill.
WORD_BITS = 72
_MOST_UNITS = 128  # Update units of a convolution. A board reports their number in a byte.


def factor_bits(token_type: InputType) -> int:
    """Of a token's factor. It holds an input, and also the 1 that a loop's rows are taken with."""
    return 0 if token_type.is_spike else max(2, token_type.bits)


@dataclass(frozen=True, kw_only=True)
class LayerShape:
    """The hardware of one layer, apart from the values in its memories. It is also called a stage.

    A stage is composed of `feeds`, which find the rows of weights that its inputs ask for, of
    `adders`, which sum those rows, and of an `update`, which turns the sums into spikes.

    A convolution has a subclass of this, which adds the layer's `geometry`. Its hardware is a small
    fully connected layer, with a neuron for each filter, that visits each position of the kernel.

    Attributes:
        inputs: The number of inputs in each time step.
        neurons: The number of neurons, or of filters in a convolution.
        neuron: The name of the neuron model, as in `Layer`.
        widths: The widths of the layer's registers.
        shared_threshold: Whether one threshold serves all neurons.
        lanes: How many input spikes the layer takes at once.
        fold: How many neurons take turns on one adder.
        gives_potentials: Whether the layer passes its potentials to the readout beside its spikes.
        leak: The parts of the layer's `Leak` that are built in, or None if it has no leak.
        update_units: How many circuits the neurons share to add the bias, compare, reset and decay.
            With 0, every adder has such a circuit for its own neurons. A layer with bursts always
            has update units.
        input_bits: The width of each input in bits, which is 1 for spikes.
        input_signed: Whether the inputs are two's-complement numbers.
        recurrent: Whether the layer also takes its own spikes of the step before.
        input_pixels: The number of pixels in which the convolution before this layer hands over a
            step, which this layer keeps in RAM. With 0, a step arrives as one wide word.
        weight_bits: The width of each projection's weights, or nothing if they are all alike.
        shifts: The shift of each projection, or nothing if they are all 0.
        taps: If the layer takes more than the undelayed output of the one before, a `TapShape` for
            each projection but its loop. A junction gathers those into one input, which the
            other attributes describe as if it were one projection.
        features: Its optional parts.
        input_placed: Whether the convolution before this layer skips pixels, and so sends each of
            the others with its place.
        word_bits: The most bits in a row of one of its memories.
    """

    inputs: int
    neurons: int
    neuron: str
    widths: Widths
    shared_threshold: bool
    lanes: int
    fold: int
    gives_potentials: bool
    leak: LeakShape | None = None
    update_units: int = 0
    input_bits: int = SPIKE.bits
    input_signed: bool = SPIKE.signed
    recurrent: bool = False
    input_pixels: int = 0
    weight_bits: tuple[int, ...] = ()
    shifts: tuple[int, ...] = ()
    taps: tuple[TapShape, ...] = ()
    features: Feature = Feature.NONE
    input_placed: bool = False
    word_bits: int = WORD_BITS

    @cached_property
    def feeds(self) -> tuple[FeedShape, ...]:
        """A `FeedShape` for its input and any loop. Their rows follow each other in a lane."""
        shifts, count = self.shifts or (0, 0), self.neurons
        first = FeedShape(
            source=BEFORE,
            inputs=self.inputs,
            input_type=self.input_type,
            scheduled=self.scheduled,
            lanes=self.lanes,
            pixels=self.input_pixels,
            shift=shifts[0],
            taps=self.taps,
            **self._feeding(),
        )
        if not self.recurrent:
            return (first,)
        loop: Any = {"inputs": count, "scheduled": count, "lanes": self.lanes, "shift": shifts[1]}
        loop |= {"input_type": SPIKE, "repeats": self.max_spikes}
        return first, FeedShape(kind=Feeding.LOOP, source=OWN, **loop)

    def _feeding(self) -> dict[str, Any]:
        if self.input_pixels:
            return {"kind": Feeding.PIXELS, "groups": self.input_pixels}
        if self.multiplies:
            return {"kind": Feeding.VALUES}
        return {"kind": Feeding.PLANES if self.takes_values else Feeding.SPIKES}

    @property
    def multiplies(self) -> bool:
        return Feature.MULTIPLY in self.features

    @property
    def skips(self) -> bool:
        return Feature.SKIP in self.features

    @property
    def reuses(self) -> bool:
        return Feature.REUSE in self.features

    @property
    def planes(self) -> int:
        """In how many passes a step's inputs become tokens: one for each bit, or one in all."""
        return 1 if self.multiplies else self.input_bits

    @property
    def subtracts(self) -> bool:
        """Whether its first plane is that of the signs."""
        return self.input_signed and not self.multiplies

    @property
    def factor_bits(self) -> int:
        """The width of what a row is multiplied by, or 0."""
        return factor_bits(self.token_type)

    @property
    def token_type(self) -> InputType:
        """What one token stands for: a whole input if the layer multiplies, or else one bit."""
        return self.input_type if self.multiplies else SPIKE

    @property
    def addend_bits(self) -> int:
        """The width of what a lane gives an adder: a weight, or its product."""
        return self.widths.weight + self.factor_bits

    @property
    def adders(self) -> Adding:
        """The kind of adders that sum the rows."""
        return Adding.RING if self.update_units else Adding.PLAIN

    @property
    def update(self) -> Updating:
        """The kind of logic that turns the sums into spikes."""
        return Updating.SHARED if self.update_units else Updating.OWN

    @property
    def outputs(self) -> int:
        """The number of outputs in each time step, after any pooling."""
        return self.neurons

    @property
    def max_spikes(self) -> int:
        """The most spikes that a neuron fires in one time step."""
        return self.leak.max_spikes if self.leak else 1

    @property
    def count_bits(self) -> int:
        """The width of a neuron's number of spikes. The update finds one bit of it a cycle."""
        return self.max_spikes.bit_length()

    @property
    def output_type(self) -> InputType:
        return InputType(self.count_bits)

    @property
    def positions(self) -> int:
        """How often in a step its `neurons` are summed."""
        return 1

    @property
    def places(self) -> int:
        """How often in a step they are updated, each time with other states."""
        return 1

    @property
    def pools_sums(self) -> bool:
        """Whether the sums of several positions are pooled for one place."""
        return False

    @property
    def gives_pixels(self) -> bool:
        """Whether its output leaves a pixel at a time, ahead of `done`, and not as one word."""
        return False

    @property
    def fetches_late(self) -> bool:
        """Whether it works on its input where that stands, and only then fetches it."""
        return self.feeds[0].kind is Feeding.PLANES

    @property
    def scheduled(self) -> int:
        """How many inputs are dealt out to the lanes together: all, or those of a pixel."""
        return self.inputs // (self.input_pixels or 1)

    @property
    def input_type(self) -> InputType:
        """The `InputType` of each input, which `input_bits` and `input_signed` give."""
        return InputType(self.input_bits, self.input_signed)

    @property
    def takes_values(self) -> bool:
        """Its inputs are then multiplied, or pass the scheduler a bit plane at a time."""
        return not self.input_type.is_spike

    @property
    def model(self) -> NeuronModel:
        """The `NeuronModel` that `neuron` names."""
        return MODELS[self.neuron]

    @property
    def holds(self) -> bool:
        """Whether nothing but its sum, its bias and a spike can change a neuron."""
        leak = self.leak
        loses = leak and (leak.decay != 1 << leak.decay_bits or leak.floored)
        is_simple = self.model.driven == "v" and len(self.states) == 1
        return is_simple and not (loses or self.widths.saturates)

    @property
    def states(self) -> dict[str, int]:
        """The bits of each value that a neuron keeps from step to step."""
        return self.model.states(self.widths, self.leak)

    @property
    def stored(self) -> list[Stored]:
        """The neurons' parameters, which load at run time."""
        return self.model.stored(self.widths, self.shared_threshold, self.leak)

    @property
    def units(self) -> int:
        """The number of adders, which is `neurons / fold`, rounded up.

        Adder `k` serves neuron `k * fold + phase` in each of `fold` successive phases.
        """
        return -(-self.neurons // self.fold)

    @property
    def input_rows(self) -> int:
        """Inputs per lane. Of those `scheduled` together, number `i` is in lane `i % lanes`."""
        return self.feeds[0].rows

    @property
    def rows(self) -> int:
        """Of a lane, for all feeds."""
        return sum(feed.rows for feed in self.feeds)

    @property
    def stored_rows(self) -> int:
        """Those that a lane's memory holds for one phase."""
        return sum(feed.stored_rows for feed in self.feeds)

    @property
    def has_identity(self) -> bool:
        return any(tap.is_identity for tap in self.taps)

    @property
    def junction_beats(self) -> int:
        """The cycles in which its junction passes a step on, or 0 if it has none."""
        return max((tap.beats for tap in self.taps), default=0)

    @property
    def tile_units(self) -> int:
        """The units of a tile, whose weights share a memory word. The last may have fewer."""
        return min(self.units, self.word_bits // self.widths.weight)

    @property
    def tile_count(self) -> int:
        return -(-self.units // self.tile_units)

    @property
    def handed_units(self) -> int:
        """How many sums go to the update units together."""
        return self.tile_units

    @property
    def slot_neurons(self) -> int:
        """How many neurons are updated in one cycle."""
        return self.update_units or self.units

    @property
    def beats(self) -> int:
        """The cycles that the update units take over one phase of a tile."""
        return -(-self.handed_units // self.update_units) if self.update_units else 1

    @property
    def shortest_pass(self) -> int:
        """The cycles that one phase of the inputs that are `scheduled` together takes at least."""
        return 1

    @property
    def slots(self) -> int:
        """The cycles that updating all neurons takes."""
        return self.fold * (self.tile_count * self.beats if self.update_units else 1)

    @property
    def longest_step(self) -> int:
        """More cycles than it can take from one step's offer to its output, if nothing stalls."""
        earlier_planes = (self.planes - 1) * (self.fold * (self.input_rows + 1) + 2)
        rows = sum(feed.rows * feed.repeats for feed in self.feeds)
        passing = self.slots + self.tile_count + 15 + self.count_bits + self.multiplies
        return earlier_planes + self.fold * rows + passing

    @property
    def parameters_in_ram(self) -> bool:
        """Otherwise every neuron has registers for them."""
        return self.fold > 1 or self.update_units > 0

    def built(self, lanes: int, fold: int, update_units: int) -> "LayerShape":
        """The layer with these options, or with as many of each as it can use."""
        layer = replace(self, lanes=min(lanes, self.scheduled), fold=min(fold, self.neurons))
        if self.max_spikes > 1:  # Counting a burst is a division, which no adder gets for itself.
            update_units = update_units or layer.tile_units
        return replace(layer, update_units=min(update_units, layer.tile_units))

    def equipped(self, features: Feature) -> "LayerShape":
        """The layer with those of the `features` that it can use, whatever its neighbours are."""
        is_shared = self.update is Updating.SHARED
        unfit = {
            Feature.MULTIPLY: not self.takes_values,
            Feature.SKIP: self.update is not Updating.POOLED,
            Feature.REUSE: self.recurrent or bool(self.taps),
            Feature.PACK: not (is_shared and self.states),
        }
        features &= ~Feature(sum(each for each, is_unfit in unfit.items() if is_unfit))
        if Feature.SKIP in features:  # The sums of a position that was skipped would be stale.
            features &= ~Feature.REUSE
        return self if features == self.features else replace(self, features=features)


@dataclass(frozen=True, kw_only=True)
class ConvShape(LayerShape):
    """A convolution: the hardware of a dense layer from a window to its `neurons`, the filters.

    It always has update units, by default one for each adder.
    """

    geometry: Geometry
    feeds_ram: bool  # The next layer takes its output as `input_pixels`.

    def _feeding(self) -> dict[str, Any]:
        return {
            "kind": Feeding.VISITS if self.skips else Feeding.WINDOWS,
            "geometry": self.geometry,
        }

    @property
    def adders(self) -> Adding:
        return Adding.TREE

    @property
    def update(self) -> Updating:
        return Updating.POOLED

    @property
    def outputs(self) -> int:
        return self.geometry.outputs

    @property
    def output_type(self) -> InputType:
        return InputType((self.max_spikes * self.geometry.largest_output).bit_length())

    @property
    def positions(self) -> int:
        return self.geometry.positions

    @property
    def places(self) -> int:
        return self.geometry.neurons // self.neurons

    @property
    def pools_sums(self) -> bool:
        return self.geometry.pools_sums

    @property
    def gives_pixels(self) -> bool:
        return self.feeds_ram

    @property
    def fetches_late(self) -> bool:
        return not self.input_pixels

    @property
    def scheduled(self) -> int:
        kernels = (tap.channels * math.prod(tap.inset.kernel) for tap in self.taps if tap.inset)
        return sum(kernels) or self.geometry.fan_in

    @property
    def shortest_pass(self) -> int:
        return self.beats

    @property
    def handed_units(self) -> int:
        return self.units

    @property
    def slots(self) -> int:
        """The cycles that updating the neurons of one position takes."""
        return self.fold * self.beats

    @property
    def longest_step(self) -> int:
        window = self.fold * max(self.beats, self.planes * self.rows)
        starts = self.geometry.map_size[0] * self.geometry.kernel[1]
        passing = self.beats + 31 + self.count_bits + self.multiplies + 5 * self.skips
        return self.positions * window + starts + passing

    def built(self, lanes: int, fold: int, update_units: int) -> LayerShape:
        layer = super().built(lanes, fold, 0)
        return replace(
            layer, update_units=min(update_units or layer.units, layer.units, _MOST_UNITS)
        )
