"""`LayerShape`: one layer's hardware, apart from its stored values."""

from dataclasses import dataclass, replace

from .inputs import SPIKE, InputType
from .leak import LeakShape
from .neurons import MODELS, NeuronModel, Stored
from .widths import Widths

# A memory word: two 36-bit block RAM words, which ten 7-bit weights all but fill.
WORD_BITS = 72


@dataclass(frozen=True, kw_only=True)
class LayerShape:
    inputs: int
    neurons: int
    neuron: str
    widths: Widths
    shared_threshold: bool
    lanes: int
    fold: int
    gives_potentials: bool  # The readout wants this layer's potentials beside its spikes.
    leak: LeakShape | None = None
    update_units: int = 0  # With none, every unit updates its own neurons, as in the paper.
    input_bits: int = SPIKE.bits
    input_signed: bool = SPIKE.signed
    recurrent: bool = False

    @property
    def input_type(self) -> InputType:
        return InputType(self.input_bits, self.input_signed)

    @property
    def takes_values(self) -> bool:
        """Its inputs then pass the scheduler a bit plane at a time."""
        return not self.input_type.is_spike

    @property
    def model(self) -> NeuronModel:
        return MODELS[self.neuron]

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
        """Adders. Unit `k` sums for neuron `k * fold + phase` in each phase."""
        return -(-self.neurons // self.fold)

    @property
    def input_rows(self) -> int:
        """Inputs per lane. Input `i` is row `i // lanes` of lane `i % lanes`."""
        return -(-self.inputs // self.lanes)

    @property
    def rows(self) -> int:
        """Of a lane: those of the inputs and then, laid out alike, those of a loop's neurons."""
        return self.input_rows + self.recurrent * -(-self.neurons // self.lanes)

    @property
    def tile_units(self) -> int:
        """The units of a tile, whose weights share a memory word. The last may have fewer."""
        return min(self.units, WORD_BITS // self.widths.weight)

    @property
    def tile_count(self) -> int:
        return -(-self.units // self.tile_units)

    @property
    def slot_neurons(self) -> int:
        """How many neurons are updated in one cycle."""
        return self.update_units or self.units

    @property
    def beats(self) -> int:
        """The cycles that the update units take over one phase of a tile."""
        return -(-self.tile_units // self.update_units) if self.update_units else 1

    @property
    def slots(self) -> int:
        """The cycles that updating all neurons takes."""
        return self.fold * (self.tile_count * self.beats if self.update_units else 1)

    @property
    def longest_step(self) -> int:
        """More cycles than it can take from one step's offer to its output, if nothing stalls."""
        earlier_planes = (self.input_bits - 1) * (self.fold * (self.input_rows + 1) + 2)
        return earlier_planes + self.fold * self.rows + self.slots + self.tile_count + 16

    @property
    def parameters_in_ram(self) -> bool:
        """Otherwise every neuron has registers for them."""
        return self.fold > 1 or self.update_units > 0

    def built(self, lanes: int, fold: int, update_units: int) -> "LayerShape":
        """The layer with these options, or with as many of each as it can use."""
        layer = replace(self, lanes=min(lanes, self.inputs), fold=min(fold, self.neurons))
        return replace(layer, update_units=min(update_units, layer.tile_units))
