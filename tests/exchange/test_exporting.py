import json
from dataclasses import replace
from importlib import metadata

import nir
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from snntorch.import_nir import import_from_nir

from spikeloom.core import InputError, Layer, Leak, Network, load, shipped_names
from spikeloom.core.model.fileformat import SETTINGS
from spikeloom.exchange.nir import export_nir, import_nir
from spikeloom.exchange.nir.differences import TARGETS
from spikeloom.sim import simulate
from spikeloom.sim.random_cases import random_case


@pytest.mark.parametrize("target", [None, *TARGETS])
@given(st.integers(0, 10**6))
def test_any_network_reads_back_to_the_same_spikes_and_scores(tmp_path_factory, target, seed):
    case, path = random_case(seed, 9), tmp_path_factory.getbasetemp() / "random.nir"
    adapts = any(widths.rise for widths in case.network.widths)
    if adapts or (target == "sinabs" and any("cuba" in x.neuron for x in case.network.layers)):
        with pytest.raises(InputError, match="which Sinabs cannot read" + "|adaptive" * adapts):
            export_nir(case.network, path, target=target)
        return
    export_nir(case.network, path, target=target)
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
    assert nir.read(tmp_path / "net.nir").input_type["input"].prod() == network.inputs
    assert (
        replace(import_nir(tmp_path / "net.nir").network, provenance=network.provenance) == network
    )
    assert any("it resets to zero" in note for note in notes) == (
        name in ("nmnist", "braille", "ecg", "heartbeat")
    )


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


def test_r_is_folded_into_the_weights_and_the_threshold_lies_between_potentials(tmp_path):
    network = Network([Layer([[6]], 1, 9, "lif", leak=Leak(3, decay_bits=2, reset="zero"))])
    export_nir(network, tmp_path / "net.nir")
    nodes = nir.read(tmp_path / "net.nir").nodes
    found = [nodes["affine"].weight, nodes["affine"].bias, nodes["lif"].r, nodes["lif"].v_threshold]
    assert [value.item() for value in found] == pytest.approx([24, 4, 1, 9 + 1 / 32])


def test_what_will_differ_is_said_for_each_tool_and_the_target_mends_it(tmp_path):
    def about(tool, *arguments, **options):
        notes = export_nir(*arguments, tmp_path / "net.nir", **options)
        return next(note for note in notes if note.startswith(tool))

    assert about("Norse", load("mnist")) == "Norse fires as Spikeloom does."
    assert "--target sinabs mends this" in about("Sinabs", load("mnist"))
    assert about("Sinabs", load("mnist"), target="sinabs") == "Sinabs fires as Spikeloom does."
    network = Network([Layer([[6]], 0, 9, "ct")])
    assert "in layer 0 it cannot run an IF node" in about("snnTorch", network)
    assert "in layer 0 it resets to zero" in about("snnTorch", network, target="snntorch")
    fired, _ = import_from_nir(nir.read(tmp_path / "net.nir"))(torch.ones(1, 1))
    assert fired.item() == 0


def test_a_file_with_the_integers_as_they_are_still_reads_back(tmp_path):
    """The first release wrote no shifts, and scaled the input by r."""
    network = Network([Layer([[6]], 1, 9, "lif", leak=Leak(3, decay_bits=2))])
    values = {"tau": 4e-4, "r": 4, "v_leak": 0, "v_threshold": 9, "v_reset": 0}
    graph = nir.NIRGraph.from_list(
        nir.Affine(np.array([[6.0]]), np.ones(1)),
        nir.LIF(**{name: np.full(1, value, float) for name, value in values.items()}),
    )
    entry = {"reset": "subtract", "inclusive": False, "decay_bits": 2, "fraction_bits": 4}
    stored = {name: getattr(network, name) for name in SETTINGS}
    stored |= {"readout": {"kind": "counts", "heads": [1]}, "layers": [entry]}
    graph.metadata = {"spikeloom": json.dumps(stored)}
    nir.write(tmp_path / "net.nir", graph)
    assert import_nir(tmp_path / "net.nir").network.layers == network.layers


def test_an_old_nir_gets_one_line(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(metadata, "version", lambda _: "1.0.4")
    status, _, err = cli("export", "mnist-small", "-o", tmp_path / "net.nir")
    assert status == 2 and err.count("\n") == 1 and 'pip install "nir>=1.0.7"' in err
