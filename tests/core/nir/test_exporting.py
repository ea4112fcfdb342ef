from dataclasses import replace

import nir
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from snntorch.import_nir import import_from_nir

from spikeloom.core import ConvLayer, InputError, Layer, Leak, Network, load, shipped_names
from spikeloom.core.nir import export_nir, import_nir
from spikeloom.sim import simulate
from spikeloom.sim.random_cases import random_case


@given(st.integers(0, 10**6))
def test_any_network_reads_back_to_the_same_spikes_and_scores(tmp_path_factory, seed):
    case, path = random_case(seed, 9), tmp_path_factory.getbasetemp() / "random.nir"
    export_nir(case.network, path)
    before, after = (
        simulate(network, case.spikes, "golden", record="everything")
        for network in (case.network, import_nir(path).network)
    )
    assert all(map(np.array_equal, before.layer_spikes, after.layer_spikes))
    assert np.array_equal(before.scores, after.scores)
    assert np.array_equal(before.head_predictions, after.head_predictions)


@pytest.mark.parametrize("name", shipped_names())
def test_shipped_networks_pass_nirs_type_check_and_read_back_whole(tmp_path, name):
    network = load(name)
    notes = export_nir(network, tmp_path / "net.nir")
    assert nir.read(tmp_path / "net.nir").input_type["input"].tolist() == [network.inputs]
    assert (
        replace(import_nir(tmp_path / "net.nir").network, provenance=network.provenance) == network
    )
    assert any("resets by subtract" in note for note in notes) == (name == "nmnist")


def test_snntorch_runs_our_export(tmp_path):
    rng = np.random.default_rng(0)
    leak = Leak(1, decay_bits=1, fraction_bits=12, reset="zero")
    network = Network([Layer(rng.integers(-64, 64, (9, 6)), 3, 40, "lif", leak=leak)])
    export_nir(network, tmp_path / "net.nir")
    model, spikes = import_from_nir(nir.read(tmp_path / "net.nir")), rng.random((4, 10, 9)) < 0.4
    theirs, state = [], None
    for step in spikes.swapaxes(0, 1):
        fired, state = model(torch.tensor(step).float(), state)
        theirs.append(fired.detach().numpy())
    ours = simulate(network, spikes).output_spikes
    assert ours.any() and np.array_equal(np.stack(theirs, 1), ours)


def test_a_convolution_is_refused(tmp_path):
    layers = [ConvLayer(np.ones((1, 1, 2, 2)), 0, 0, (2, 2)), Layer([[1]], 0, 0)]
    with pytest.raises(InputError, match="layer 0 is convolutional"):
        export_nir(Network(layers), tmp_path / "net.nir")
    assert not list(tmp_path.iterdir())
