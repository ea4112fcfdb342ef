import dataclasses

import numpy as np
import pytest

from spikeloom.core import (
    Architecture,
    ConvLayer,
    InputError,
    Layer,
    Network,
    Readout,
    hardware_shape,
    load,
)

ONES = np.ones((3, 2), int)


def layer(**changes):
    return Layer(**{"weights": ONES, "bias": 0, "threshold": 1} | changes)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: layer(weights=[1, 2]), r"\[inputs, neurons\]"),
        (lambda: layer(weights=[[1, 2], [3]]), "rectangular"),
        (lambda: layer(weights=ONES * 0.5), "quantise"),
        (lambda: layer(weights=ONES * np.nan), "whole numbers"),
        (lambda: layer(weights=ONES * 70_000), "70,000 does not fit 16"),
        (lambda: layer(weights=np.ones((0, 2), int)), "number of inputs"),
        (lambda: layer(weights=np.broadcast_to(1, (1 << 20, 1 << 20))), "the limit is"),
        (lambda: layer(bias=[1, 2, 3]), "one per neuron"),
        (lambda: layer(threshold=1 << 50), "does not fit 40"),
        (lambda: layer(threshold=1 << 80), "whole numbers"),
        (lambda: layer(neuron="alif"), "dc, ct, lif, li, cuba-lif, cuba-li, not 'alif'"),
        (lambda: Network([]), "number of layers"),
        (lambda: Network([ONES]), "Layer objects"),
        (lambda: Network([layer(), layer()]), "layer 0 has 2 neurons but layer 1 takes 3"),
        (lambda: Network([layer(weights=ONES * 64)]), "64 does not fit 7"),
        (lambda: Network([layer(weights=ONES * -65)]), "-65 does not fit 7"),
        (lambda: Network([layer()], weight_bits=1), "from 2 to 16, not 1"),
        (lambda: Network([layer()], weight_bits=7.0), "not 7.0"),
        (lambda: Network([layer()], steps=300), "steps must be"),
        (lambda: Network([layer()], readout=Readout(heads=(1, 2))), "add up to the 2"),
        (lambda: Network([layer()], scales=[0.0]), "positive number"),
        (lambda: Network([layer()], provenance={"x": object()}), "JSON"),
        (lambda: ConvLayer(np.ones((1, 1, 5, 5), int), 0, 0, (4, 4)), "leave nothing"),
        (lambda: Architecture(lanes=0), "lanes must be"),
        (lambda: Architecture(fold=(1, -2)), "not -2"),
        (lambda: hardware_shape(Network([layer()]), Architecture((1, 2))), "has 1 layer;"),
    ],
)
def test_bad_values_are_refused_with_their_cause(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_values_too_wide_to_simulate_are_refused():
    wide = layer(bias=1 << 38, neuron="ct")
    with pytest.raises(InputError, match="lower max_steps"):
        Network([wide], readout=Readout("potentials"), max_steps=65536)


def test_a_network_is_an_immutable_value():
    weights = ONES.copy()
    network = Network([layer(weights=weights)])
    weights[0, 0] = 5
    assert network == Network([layer()]) != Network([layer(neuron="ct")])
    assert hash(network) == hash(Network([layer()]))
    with pytest.raises(ValueError, match="read-only"):
        network.layers[0].weights[0, 0] = 5
    with pytest.raises(dataclasses.FrozenInstanceError):
        network.layers[0].neuron = "ct"
    with pytest.raises(dataclasses.FrozenInstanceError):
        network.weight_bits = 8


def test_retrained_values_keep_the_shape_and_other_sizes_do_not():
    retrained = Network([layer(weights=-64 * ONES, bias=[-1024, 5], threshold=1023)])
    shape = hardware_shape(Network([layer()]))
    assert hardware_shape(retrained).fingerprint == shape.fingerprint
    assert hardware_shape(retrained, Architecture(lanes=2)).fingerprint != shape.fingerprint


def test_lanes_and_fold_stop_at_the_size_of_the_layer():
    (shape,) = hardware_shape(Network([layer()]), Architecture(lanes=8, fold=8)).layers
    assert (shape.lanes, shape.rows, shape.fold, shape.units) == (3, 1, 2, 1)


def test_the_fingerprint_of_the_shipped_design_never_changes():
    assert hardware_shape(load("mnist")).fingerprint == 0x6D3D12C8
