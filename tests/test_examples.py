"""The examples, on short schedules. `make docs` runs them as the manual gives them."""

import json
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch

from spikeloom import fit
from spikeloom.data import load_dataset
from spikeloom.train.recipe import load_recipe

EXAMPLES = Path(__file__).parent.parent / "examples"
FASHION = Path("/usr/share/datasets/fashion-mnist")


def test_the_pattern_example_learns_its_pattern(capsys):
    example = runpy.run_path(str(EXAMPLES / "learn_pattern.py"))
    assert example["main"]() == 0
    assert capsys.readouterr().out.splitlines()[1:] == example["PATTERN"]


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("options", [[], ["--currents"]], ids=["spikes", "currents"])
def test_snntorchs_network_keeps_its_accuracy(tmp_path, capsys, options):
    digits = load_dataset("mnist", "test")
    np.savez(tmp_path / "digits", x=digits.inputs, y=digits.labels)
    arguments = ["--data", f"{tmp_path}/digits.npz", "--epochs", "2", "--rtl", "golden"]
    example = runpy.run_path(str(EXAMPLES / "from_snntorch.py"))
    assert example["main"]([*arguments, *options, "-o", f"{tmp_path}/net.nir"]) == 0
    assert float(capsys.readouterr().out.partition("%")[0].split()[-1]) > 90


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_snntorchs_convolutions_go_to_verilog_in_three_commands(cli, tmp_path):
    example, file = runpy.run_path(str(EXAMPLES / "from_snntorch.py")), tmp_path / "net.nir"
    digits = load_dataset("mnist", "test")[:1500]
    model = example["train"](digits, 1, currents=False, convolutional=True)
    example["nir"].write(
        file, example["export_to_nir"](model, torch.zeros(1, 1, 28, 28), ignore_dims=[0])
    )
    found = cli.json("import", file, "--data", "mnist", "--limit", 200, "-o", tmp_path / "net")
    assert found["sizes"] == [784, 1152, 576, 10]
    assert all(layer["overlap"] > 0.5 for layer in found["spike_agreement"])
    assert cli.json("sim", tmp_path / "net", "--limit", 20, "--check", "golden")["mismatches"] == 0
    assert cli("verilog", tmp_path / "net", "-o", tmp_path / "verilog")[0] == 0


@pytest.mark.skipif(not FASHION.exists(), reason="needs Debian's dataset-fashion-mnist")
def test_fashion_mnist_from_training_to_verilog(cli, tmp_path):
    assert cli("train", EXAMPLES / "fashion.toml", "--epochs", 1, "-o", tmp_path / "net")[0] == 0
    status, out, _ = cli("sim", tmp_path / "net", "--data", FASHION, "--check", "golden", "--json")
    assert status == 0 and json.loads(out)["accuracy"] > 0.8
    assert cli("verilog", tmp_path / "net", "-o", tmp_path / "verilog")[0] == 0
    assert "decaying" in (tmp_path / "verilog/spikeloom_top.v").read_text()


def test_a_table_from_csv_to_verilog(cli, tmp_path):
    data, network = ("--data", EXAMPLES / "iris"), tmp_path / "net"
    assert cli.json("train", EXAMPLES / "iris.toml", *data, "-o", network)["encoding"] == "values"
    found = cli.json("sim", network, *data, "--check", "golden")
    assert found["samples"] == 30 and found["accuracy"] >= 0.9
    assert cli("verilog", network, "-o", tmp_path / "verilog")[0] == 0
    assert "input_values" in (tmp_path / "verilog/ports.md").read_text()


def test_spoken_digits_from_wav_files_to_a_recurrent_network(cli, shared_data, tmp_path):
    shutil.unpack_archive(shared_data("fsdd/recordings.zip"), tmp_path)
    data = "--data", tmp_path / "recordings"
    cli.json("train", EXAMPLES / "spoken_digits.toml", *data, "--epochs", 3, "-o", tmp_path / "n")
    found = cli.json("sim", tmp_path / "n", *data, "--check", "golden")
    assert found["samples"] == 300 and found["accuracy"] > 0.8


def test_the_forecast_beats_the_last_value_by_far(cli, tmp_path):
    runpy.run_path(str(EXAMPLES / "mackey_glass.py"))["main"](["-o", str(tmp_path / "series")])
    data, windows = ("--data", tmp_path / "series"), ("--window", 24, "--hop", 4, "--epochs", 4)
    cli.json("train", EXAMPLES / "mackey_glass.toml", *data, *windows, "-o", tmp_path / "n")
    found = cli.json("sim", tmp_path / "n", *data, "--check", "golden")
    assert found["samples"] == 745 and found["nrmse"] < 0.3  # The last value itself has 1.5.


def test_activities_are_learnt_for_other_subjects(shared_data):
    recipe = load_recipe(EXAMPLES / "activities.toml").changed(data={"validation": 0.25})
    found = fit(recipe, shared_data("wisdm/wisdm7.npz"), epochs=2).summary()
    assert any("of the 36 groups" in note for note in found["notes"])
    assert found["validation_accuracy"][0] > 0.4
