"""The three commands, on a network or on data of the user's own."""

import nir
import numpy as np
import pytest
from PIL import Image

from spikeloom.core import load
from spikeloom.data import load_dataset

DIGITS = load_dataset("mnist", "test")[:300]


@pytest.fixture(autouse=True)
def _scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_float_network_is_compared_with_its_integers(cli, tmp_path):
    hidden, last = load("mnist-small").layers
    scale = 1 / float(hidden.threshold) / np.pi
    ones = np.ones(hidden.outputs)
    graph = nir.NIRGraph.from_list(
        nir.Affine(hidden.weights.T * scale, hidden.bias * scale),
        nir.LIF(tau=ones * 1.1e-3, r=ones * 1.1, v_leak=ones * 0, v_threshold=ones / np.pi),
        nir.Affine(last.weights.T / 100, last.bias / 100),
        nir.I(r=np.ones(10)),
    )
    nir.write("net.nir", graph)
    status, _, err = cli("import", "net.nir", "-o", "net")
    assert (status, "--dt" in err, (tmp_path / "net").exists()) == (2, True, False)

    command = ("import", "net.nir", "-o", "net", "--dt", 1e-3, "--data", "mnist", "--limit", 300)
    coarse, fine = (cli.json(*command, "--steps", 4, "--weight-bits", n) for n in (3, 8))
    assert fine["float_accuracy"] == coarse["float_accuracy"] > 0.97
    assert coarse["spike_agreement"][0]["overlap"] < 0.95 < fine["spike_agreement"][0]["overlap"]
    assert fine["spike_agreement"][1] is None
    # The data and steps have become the network's defaults.
    simulated = cli.json("sim", "net", "--limit", 300, "--check", "golden")
    assert (simulated["accuracy"], simulated["steps"]) == (fine["integer_accuracy"], 4)
    assert "Time step: dt = 0.001, as given" in cli(*command)[1]


def test_export_then_import_and_no_input_is_overwritten(cli):
    assert cli("export", "mnist-small", "-o", "small.nir")[0] == 0
    assert "one of the inputs" in cli("import", "small.nir", "-o", "./small.nir")[2]
    assert cli("import", "small.nir", "-o", "small")[0] == 0
    assert load("small").layers == load("mnist-small").layers


def test_a_drawing_is_classified_and_its_preparation_told(cli):
    Image.fromarray(255 - DIGITS.inputs[0].reshape(28, 28)).resize((300, 200)).save("digit.png")
    status, out, _ = cli("sim", "mnist", "--data", "digit.png")
    assert status == 0 and "inverted, being dark on light" in out
    assert ["prediction", "7"] in [line.split() for line in out.splitlines()]
    assert cli.json("sim", "mnist", "--data", "digit.png")["predictions"] == [7]


def test_a_csv_gives_the_named_data_sets_result(cli, tmp_path):
    np.savetxt("digits.csv", np.hstack([DIGITS.labels, DIGITS.inputs / 255]), "%.5g", ";")
    ours = cli.json("sim", "mnist", "--data", "digits.csv", "--predictions", "out.csv")
    clean = cli.json("sim", "mnist", "--limit", 300)
    assert (ours["accuracy"], ours["cycles"]) == (clean["accuracy"], clean["cycles"])
    assert (tmp_path / "out.csv").read_text().startswith("sample,prediction,label\n0,7,7\n1,2,2\n")


def test_labels_that_count_from_one_are_refused(cli):
    np.savez("digits.npz", x=DIGITS.inputs, y=DIGITS.labels + 1)
    status, _, err = cli("sim", "mnist", "--data", "digits.npz")
    assert status == 2 and "seem to count from 1" in err


def test_a_network_remembers_its_classes_and_picture_size(cli, tmp_path):
    for n in np.flatnonzero(DIGITS.labels[:, 0] < 3):
        folder = tmp_path / "shapes" / ("ring", "stick", "swan")[DIGITS.labels[n, 0]]
        folder.mkdir(parents=True, exist_ok=True)
        Image.fromarray(DIGITS.inputs[n].reshape(28, 28)).resize((30 + n, 40)).save(
            folder / f"{n}.png"
        )
    (tmp_path / "r.toml").write_text(
        "[model]\nhidden = [32]\nheads = [3]\nreadout = 'potentials'\n"
        "[schedule]\nepochs = 12\nbatch = 8\nlearning_rate = 1e-2\nfinal_learning_rate = 1e-3\n"
    )
    trained = cli.json("train", "r.toml", "--data", "shapes", "--size", "12x10", "-o", "net")
    assert trained["sizes"] == [120, 32, 3] and trained["validation_accuracy"][0] > 0.8
    assert cli.json("sim", "net", "--data", "shapes", "--steps", 8)["accuracy"] > 0.9
    out = cli("sim", "net", "--data", "shapes/swan/1.png", "--steps", 8)[1]
    assert ["prediction", "swan"] in [line.split() for line in out.splitlines()]


def test_training_on_event_arrays(cli, tmp_path):
    rng, fields = np.random.default_rng(0), [("t", "i8"), ("x", "i2"), ("y", "i2"), ("p", "?")]
    labels = np.arange(60) % 2
    events = np.zeros((60, 40), fields)
    events["t"], events["y"] = np.arange(40) * 100, rng.integers(0, 4, (60, 40))
    events["x"], events["p"] = rng.integers(0, 3, (60, 40)) + 3 * labels[:, None], events["y"] % 2
    np.savez("events.npz", events=events, labels=labels)
    (tmp_path / "r.toml").write_text(
        "[data]\nencoding = 'events'\nsteps = 5\n[model]\nhidden = [8]\nheads = [2]\n"
        "neuron = 'lif'\nreadout = 'peak'\n"
        "[schedule]\nepochs = 8\nbatch = 5\nlearning_rate = 3e-2\n"
    )
    assert cli.json("train", "r.toml", "--data", "events.npz", "-o", "net")["sizes"][0] == 48
    found = cli.json("sim", "net", "--data", "events.npz", "--check", "golden")
    assert (found["steps"], found["accuracy"]) == (5, 1)
