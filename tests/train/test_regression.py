"""Values as answers, from a recipe's one line to every command."""

import csv
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch

import spikeloom
from spikeloom import InputError, Layer, Leak, Network, Readout
from spikeloom.train.quantise import from_network

RNG = np.random.default_rng(0)
X = RNG.random((400, 3))
Y = np.c_[X[:, 0] * X[:, 1] / 1000, 1e6 - 500 * X[:, 2]]  # Of very different sizes.
SERIES = RNG.normal(size=(120, 12, 1))
MSE = {"loss": {"kind": "mse"}}
BY_HAND = Network(
    [Layer([[3, -1], [2, 4]], [1, 0], 0, "li", leak=Leak.of(0.5, fraction_bits=4))],
    readout=Readout("each", scale=[0.25, -2], offset=[100, 0]),
)


def write(path, columns):
    rows = zip(*(map(repr, np.asarray(x).tolist()) for x in columns.values()), strict=True)
    path.write_text("\n".join(map(",".join, [columns, *rows])))
    return path


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    folder = tmp_path_factory.mktemp("regression")
    columns = {"a": X[:, 0], "b": X[:, 1], "c": X[:, 2], "flow": Y[:, 0], "pressure": Y[:, 1]}
    table = write(folder / "train.csv", {name: x[:340] for name, x in columns.items()})
    spikeloom.fit(MSE, table, output=folder / "net", roles={"flow": "label", "pressure": "label"})
    turned = {name: x[340:] for name, x in reversed(columns.items())}
    return folder / "net", "--data", write(folder / "test.csv", turned)


def test_a_value_is_its_score_times_the_scale_plus_the_offset():
    stream = spikeloom.Stream(BY_HAND)
    stream.step([1, 0])
    assert stream.scores.tolist() == [64, -16] and stream.values.tolist() == [116, 32]
    model = from_network(BY_HAND)
    assert model.values(model(torch.tensor([[[True, False]]]))[-1]).tolist() == [[[116, 32]]]


def test_a_version_11_file_loads_whole_and_its_hardware_knows_no_scale():
    assert spikeloom.load(Path(__file__).parents[1] / "core/version11.safetensors") == BY_HAND
    plain = replace(BY_HAND, readout=Readout("each"))
    assert (BY_HAND.format_version, plain.format_version) == (11, 5)
    assert spikeloom.lower(BY_HAND) == spikeloom.lower(plain)


@pytest.mark.parametrize(
    "options",
    [{"scale": [1]}, {"scale": [1, np.nan]}, {"scale": "ab"}, {"scale": [1, 2], "offset": [0]}],
)
def test_a_scale_needs_a_number_for_each_output(options):
    with pytest.raises(InputError, match="scale"):
        replace(BY_HAND, readout=Readout("each", **options))


def test_one_line_of_recipe_gives_values_in_the_users_units(cli, trained, tmp_path):
    found = cli.json("sim", *trained, "--check", "golden", "--predictions", tmp_path / "p.csv")
    assert [x["name"] for x in found["outputs"]] == ["flow", "pressure"]
    assert found["r2"] > 0.98 and found["accuracy"] is None
    rows = list(csv.DictReader((tmp_path / "p.csv").read_text().splitlines()))
    given = np.array(
        [[x["prediction"], x["prediction_1"], x["label"], x["label_1"]] for x in rows], float
    )
    assert np.array_equal(given[:, 2:], Y[340:])
    errors = np.sqrt(np.mean((given[:, :2] - Y[340:]) ** 2, axis=0))
    assert [x["rmse"] for x in found["outputs"]] == pytest.approx(errors)
    assert "R²" in cli("sim", *trained)[1] and "as 2 values" in cli("info", trained[0])[1]


def test_explore_and_narrower_weights_keep_the_scale(cli, trained):
    found = cli.json("explore", *trained, "--board", "ulx3s-85f")
    narrow = min(found["front"], key=lambda point: point["weight_bits"])
    assert narrow["weight_bits"] < 7 and {point["steps"] for point in found["front"]} == {8}
    assert cli.json("sim", *trained, "--weight-bits", narrow["weight_bits"])["r2"] == narrow["r2"]
    assert cli.json("sim", *trained, "--weight-bits", 6)["r2"] > 0.9
    assert "scale is off" in cli("sim", *trained, "--steps", 3)[1]


def test_the_virtual_board_gives_the_same_values(cli, tmp_path):
    BY_HAND.save(tmp_path / "n")
    np.savez(tmp_path / "d", spikes=RNG.random((3, 5, 2)) < 0.5, y=RNG.normal(size=(3, 5, 2)))
    given = tmp_path / "n", "--data", tmp_path / "d.npz"
    ours, theirs = cli.json("sim", *given), cli.json("run", *given, "--port", "virtual")
    assert np.shape(ours["predictions"]) == (3, 5, 2)
    assert [theirs[x] for x in ("predictions", "r2")] == [ours[x] for x in ("predictions", "r2")]


def test_the_verilog_comes_with_the_scale(tmp_path):
    spikeloom.export_verilog(BY_HAND, tmp_path)
    assert "| 1 | -2.0 | 0.0 |" in (tmp_path / "ports.md").read_text()
    assert json.loads((tmp_path / "manifest.json").read_text())["values"]["offset"] == [100, 0]


def test_fine_tuning_starts_from_the_same_values(trained):
    tuned = spikeloom.fit(data=trained[2], start=trained[0], epochs=1)
    assert tuned.notes and tuned.trainer.history[0].loss < 0.05
    assert spikeloom.evaluate(tuned.network, trained[2]).r2 > 0.95


@pytest.mark.parametrize(
    "model",
    [
        {},
        {"neuron": "dc"},
        {"neuron": "ct", "readout": "counts"},
        {"neuron": "lif", "readout": "peak", "learn_decay": True},
        {"neuron": "cuba-lif", "readout": "final"},
        {"neuron": "lif", "readout": "each"},
    ],
    ids=str,
)
def test_validation_scores_the_very_values_that_the_simulator_gives(model):
    samples = [x[: 8 + n % 5] for n, x in enumerate(SERIES)]
    labels = np.array([x.sum() + 40 for x in samples])
    recipe, held = MSE | {"model": model | {"hidden": [16]}}, (samples[100:], labels[100:])
    found = spikeloom.fit(recipe, (samples[:100], labels[:100]), validation=held, epochs=3)
    simulated = spikeloom.evaluate(found.network, held)
    assert simulated.r2 == pytest.approx(found.summary()["validation_r2"], abs=1e-9)


def test_a_value_for_each_step_some_of_which_are_missing(tmp_path):
    labels = SERIES[..., 0] + np.roll(SERIES[..., 0], 1, axis=1)
    labels[:, 0] = np.nan
    found = spikeloom.fit(MSE, (SERIES[:100], labels[:100]), epochs=60)
    simulated = spikeloom.evaluate(found.network, (SERIES[100:], labels[100:]))
    assert simulated.predictions.shape == (20, 12, 1) and simulated.r2 > 0.85
    simulated.write_predictions(tmp_path / "p.csv")
    assert (tmp_path / "p.csv").read_text().splitlines()[1].split(",")[3] == ""


def test_whole_numbers_are_values_too_and_a_sorted_table_is_mixed():
    ages = np.sort(np.rint(X[:, 0] * 80))
    found = spikeloom.fit(MSE, spikeloom.as_dataset(np.sort(X, axis=0), ages), epochs=1)
    assert found.network.outputs == 1 and np.ptp(found.trainer.feed.validation.labels) > 60


def test_values_survive_nir_and_can_be_asked_of_an_import(tmp_path):
    spikes = RNG.random((2, 6, 2)) < 0.5

    def values(network):
        return network.readout.values(spikeloom.simulate(network, spikes).scores)

    spikeloom.export_nir(BY_HAND, tmp_path / "n.nir")
    assert np.array_equal(values(spikeloom.import_nir(tmp_path / "n.nir").network), values(BY_HAND))
    spikeloom.export_nir(replace(BY_HAND, readout=Readout("each")), tmp_path / "n.nir")
    network = spikeloom.import_network(tmp_path / "n.nir", answers="values").network
    assert np.array_equal(values(network), spikeloom.simulate(BY_HAND, spikes).scores / 16)


def test_values_and_classes_are_never_taken_for_each_other(trained, tmp_path):
    with pytest.raises(InputError, match='kind = "mse"'):
        spikeloom.fit({"model": {"hidden": [4]}}, (X, Y[:, 0]))
    with pytest.raises(InputError, match="not numbers"):
        spikeloom.fit(MSE, (X, np.where(X[:, 0] > 0.5, "a", "b")))
    with pytest.raises(InputError, match="1 value each, and the network gives 2"):
        spikeloom.evaluate(trained[0], (X, Y[:, 0]))
    table = write(
        tmp_path / "d.csv", {"rooms": np.arange(400) % 4, "area": X[:, 0], "price": Y[:, 1]}
    )
    with pytest.raises(InputError, match="no column is named as the values"):
        spikeloom.fit(MSE, table)
    with pytest.raises(InputError, match="gives classes"):
        spikeloom.fit(MSE, spikeloom.load_dataset("mnist")[:20], start="mnist-small")
