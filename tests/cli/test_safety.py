"""No command replaces a file of the user's, hides what it left out, or flatters a network."""

import csv
import json
import os
import subprocess
import sys
from dataclasses import replace

import h5py
import numpy as np
import pytest
import safetensors.numpy
from PIL import Image

from spikeloom.core import Layer, Network, Readout, load
from spikeloom.data import load_dataset
from spikeloom.synth.energy import DEFAULT_TECHNOLOGY

DIGITS = load_dataset("mnist", "test")[:400]
RECIPE = "[model]\nhidden = [8]\n[schedule]\nepochs = 1\n"


@pytest.fixture(autouse=True)
def _scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def files(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    "command",
    [
        "sim net --data kag --predictions kag/test.csv",
        "sim net --data kag --predictions soft",
        "sim net --data kag --predictions hard",
        "sim net --data kag --trace linked/test.csv",
        "sim net --data kag --backend amaranth --waves net",
        "sim net --data x_test.npy --predictions y_test.npy",
        "sim net --data pictures --predictions pictures/7/a.png",
        "run net --data kag --port virtual --predictions kag/test.csv",
        "report net --data kag -o kag/test.csv",
        "export net -o ./net",
        "import net.nir -o kag/test.csv --data kag",
        "train r.toml -o kag/train.csv",
        "train r.toml -o net",
        "train r.toml -o r.toml",
        "verilog out/ports.md -o out",
    ],
)
def test_no_output_replaces_a_file_that_was_read(cli, tmp_path, command):
    for folder in ("kag", "pictures/7", "out"):
        (tmp_path / folder).mkdir(parents=True)
    for split in ("train", "test"):
        np.savetxt(f"kag/{split}.csv", [[7, 100, 200, 50, 60]] * 6, "%d", ",")
    np.save("x_test", np.full((2, 4), 99)), np.save("y_test", [1, 2])
    Image.new("L", (2, 2), 99).save("pictures/7/a.png")
    for name in ("net", "out/ports.md"):
        Network([Layer(np.ones((4, 10)), 0, 0)]).save(name)
    (tmp_path / "r.toml").write_text(f"[data]\nsource = 'kag'\n[loss]\nteacher = 'net'\n{RECIPE}")
    (tmp_path / "soft").symlink_to("kag/test.csv")
    (tmp_path / "linked").symlink_to("kag")
    (tmp_path / "hard").hardlink_to("kag/test.csv")
    cli("export", "net", "-o", "net.nir")
    before = files(tmp_path)
    status, _, err = cli(*command.split())
    assert status == 2 and "one of the inputs" in err
    assert files(tmp_path) == before


@pytest.mark.parametrize(
    "command",
    [
        "sim net --data d.npz --predictions",
        "sim each --data d.npz --predictions",
        "sim net --data d.npz --trace",
        "sim net --data d.npz --backend amaranth --waves",
        "report net --data d.npz -o",
        "export net -o",
        "import net.nir -o",
        "train r.toml --data d.npz -o",
    ],
)
def test_an_output_replaces_its_own_kind_of_file_and_no_other(cli, tmp_path, command):
    np.savez("d", x=np.random.default_rng(0).random((12, 3, 4)) < 0.5, y=np.arange(12) % 2)
    network = Network([Layer(np.ones((4, 2)), 0, 0)])
    network.save("net"), replace(network, readout=Readout("each")).save("each")
    cli("export", "net", "-o", "net.nir")
    (tmp_path / "r.toml").write_text(f"[data]\nencoding = 'events'\n{RECIPE}")
    theirs = {"notes.py": "x = 1", "data.csv": "sample,x\n0,1", "index.html": "<!doctype html>"}
    for name, text in (theirs | {"settings.json": "{}"}).items():
        (tmp_path / name).write_text(text)
    safetensors.numpy.save_file({"w": np.ones(2)}, "torch.safetensors")
    with h5py.File("data.h5", "w") as file:
        file["x"] = [1]
    (tmp_path / "link").symlink_to("notes.py")
    before = files(tmp_path)
    for name in [*theirs, "settings.json", "torch.safetensors", "data.h5", "link"]:
        status, _, err = cli(*command.split(), name)
        assert status == 2 and f"{name}: this file is not a" in err
    assert files(tmp_path) == before

    (out := tmp_path / "out").touch(0o600)  # As mktemp leaves it.
    assert [cli(*command.split(), out)[0] for _ in range(2)] == [0, 0]
    assert out.stat().st_size and out.stat().st_mode & 0o777 == 0o600
    out.chmod(0o400)
    assert "is read-only" in cli(*command.split(), out)[2]


def test_a_drawing_of_samples_replaces_no_other_picture(cli, tmp_path):
    assert [cli("data", "mnist", "-o", "drawn.png")[0] for _ in range(2)] == [0, 0]
    Image.new("L", (2, 2), 99).save("photo.png")
    before = files(tmp_path)
    assert "is not a drawing" in cli("data", "mnist", "-o", "photo.png")[2]
    assert files(tmp_path) == before


def test_a_damaged_network_or_nir_file_can_be_written_again(cli):
    Network([Layer(np.ones((4, 2)), 0, 0)]).save("net")
    for command in ("export net -o a.nir", "import a.nir -o a.safetensors"):
        assert cli(*command.split())[0] == 0
        os.truncate(command.split()[-1], 100)
        assert cli(*command.split())[0] == 0


def test_other_outputs_may_lie_beside_the_data_but_not_on_each_other(cli, tmp_path):
    np.savez("test", x=DIGITS.inputs[:2])
    for _ in range(2):
        assert cli("sim", "mnist", "--data", ".", "--predictions", "answers.csv")[0] == 0
    status, _, err = cli("sim", "mnist", "--limit", 1, "--predictions", "a", "--trace", "./a")
    assert status == 2 and "both --predictions and --trace" in err


def test_predictions_have_file_and_class_names(cli, tmp_path):
    names = ["plain", '=a, "b"']
    for number, name in enumerate(names):
        (tmp_path / "all" / name).mkdir(parents=True)
        Image.fromarray(np.eye(2, dtype=np.uint8)[number, None] * 255).save(f"all/{name}/é.png")
    network = Network([Layer(np.eye(2), 0, 0)], provenance={"reading": {"classes": names}})
    network.save("net")
    assert cli("sim", "net", "--data", "all", "--predictions", "p.csv")[0] == 0
    with (tmp_path / "p.csv").open(encoding="utf-8") as file:
        assert list(csv.reader(file)) == [
            ["sample", "prediction", "label", "prediction_name", "label_name", "file"],
            ["0", "1", "1", f"'{names[1]}", f"'{names[1]}", f"'{names[1]}/é.png"],
            ["1", "0", "0", "plain", "plain", "plain/é.png"],
        ]


def warning(cli, *arguments):
    return next((note for note in cli.json(*arguments)["notes"] if "trained on" in note), "")


def test_scoring_the_training_data_is_said_in_any_format_or_order(cli, tmp_path):
    (tmp_path / "r.toml").write_text(RECIPE)
    labels = np.arange(120)[:, None] % 10  # Spread evenly, so that the last sixth is held out.
    np.savez("seen", x=DIGITS.inputs[:120], y=labels)
    np.savetxt("turned.csv", np.hstack([labels, DIGITS.inputs[:120]])[::-1], "%d", ",")
    np.savez("new", x=DIGITS.inputs[120:], y=DIGITS.labels[120:])
    cli.json("train", "r.toml", "--data", "seen.npz", "-o", "net")
    for data in ("seen.npz", "turned.csv"):
        assert "trained on about 83% of these" in warning(cli, "sim", "net", "--data", data)
    assert "about 100%" in cli("sim", "net", "--data", "seen.npz", "--limit", 9)[1]
    assert not warning(cli, "sim", "net", "--data", "new.npz")

    # The first release kept only a hash of all the data.
    network = load("net")
    kept = {name: value for name, value in network.provenance.items() if "sketch" not in name}
    replace(network, provenance=kept).save("older")
    assert "about 83%" in warning(cli, "sim", "older", "--data", "seen.npz")
    assert not warning(cli, "sim", "older", "--data", "new.npz")


@pytest.mark.parametrize(("steps", "used"), [("steps = 4", 4), ("", 300)])
def test_train_and_sim_say_how_many_steps_they_use(cli, tmp_path, steps, used):
    np.savez("d", x=np.random.default_rng(0).random((12, 300, 3)) < 0.5, y=np.arange(12) % 2)
    (tmp_path / "r.toml").write_text(f"[data]\nencoding = 'events'\n{steps}\n{RECIPE}")
    status, out, err = cli("train", "r.toml", "--data", "d.npz", "-o", "net", "--json")
    assert (status, json.loads(out)["steps"], load("net").steps) == (0, used, used)
    assert ("Only the first 4 of the data's 300 steps" in err) == bool(steps)
    assert (
        "Only the first 2 of the data's 300"
        in cli("sim", "net", "--data", "d.npz", "--steps", 2)[1]
    )
    if steps:
        replace(load("net"), max_steps=300).save("net")
        assert "All 300 steps of the data are used" in cli("sim", "net", "--data", "d.npz")[1]
    else:
        assert cli.json("sim", "net", "--data", "d.npz")["steps"] == 300


def test_any_text_prints_in_an_ascii_locale(tmp_path):
    text = DEFAULT_TECHNOLOGY.read_text("utf-8").replace('name = "', 'name = "Zoë × ', 1)
    (tmp_path / "t.toml").write_text(text, "utf-8")
    program = "import sys; from spikeloom.cli.main import main; sys.exit(main())"
    done = subprocess.run(
        [
            sys.executable,
            "-c",
            program,
            *["energy", "mnist-small", "--limit", "1", "--technology", "t.toml"],
        ],
        env=os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"},
        capture_output=True,
    )
    assert done.returncode == 0 and rb"Zo\xeb x " in done.stdout
