import json

import numpy as np
import pytest

from bench.reproduce import measure, records, tables
from bench.reproduce.__main__ import main
from bench.reproduce.experiments import EXPERIMENTS
from spikeloom.core import Layer, Network, load
from spikeloom.data import encode, load_dataset
from spikeloom.sim import simulate
from spikeloom.train.recipe import parse_recipe, recipe_paths
from spikeloom.train.trainer import Trainer


def test_every_recipe_is_an_experiment():
    # These are in other benchmarks.
    elsewhere = {"braille", "ecg", "fine-tune", "heartbeat", "mnist-cnn", "mnist-fast"}
    assert set(EXPERIMENTS) == set(recipe_paths()) - elsewhere


def test_quick_mode_runs_everything_and_a_second_run_repeats_nothing(tmp_path, capsys, monkeypatch):
    assert main(["--quick", "-o", str(tmp_path)]) == 0
    printed = capsys.readouterr().out
    assert printed.count("###") == 7
    assert len(list(tmp_path.glob("*.svg"))) == 3
    assert load(tmp_path / "mnist-conv.safetensors").sizes == (784, 12 * 144, 64 * 16, 512, 10)
    assert load(tmp_path / "nmnist-paper.safetensors").sizes == (1156, 256, 256, 12)
    for name in EXPERIMENTS:
        assert json.loads((tmp_path / f"{name}.json").read_text())["training"]["epochs"] == 1

    monkeypatch.delattr(Trainer, "_train_epoch")
    monkeypatch.delattr(measure, "on_images")
    assert main(["--quick", "-o", str(tmp_path), "mnist-small"]) == 0
    assert set(capsys.readouterr().out.splitlines()) - set(printed.splitlines()) == set()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["mnits"], "must be one of"),
        (["--quick", "--record", "mnist"], "real results only"),
        (["--train-on-nmnist", "--quick"], "add --nmnist"),
        (["--quick", "--nmnist", "nowhere"], "no such file"),
    ],
)
def test_bad_options_are_refused(tmp_path, capsys, arguments, message):
    assert main([*arguments, "-o", str(tmp_path)]) == 2
    assert message in capsys.readouterr().err


def test_a_sweep_equals_separate_runs():
    layers = load("mnist").layers
    network = Network([*layers[:-1], Layer(layers[-1].weights, layers[-1].bias, 0)])
    data = load_dataset("mnist", "test")[:300]
    curve = measure.bernoulli(network, data, [(2, 3), (4, 1)])
    runs = [simulate(network, encode(data, steps=2, seed=seed)) for seed in range(3)]
    scores = [np.mean(run.predictions == data.labels[:, 0]) for run in runs]
    expected = {"mean": np.mean(scores), "deviation": np.std(scores, ddof=1), "seeds": 3}
    assert curve["2"] == pytest.approx(expected, abs=1e-6)
    assert [figure["seeds"] for figure in curve.values()] == [3, 3, 1]


def test_the_interval_is_wilsons():
    assert measure.wilson_interval(0.5, 100) == pytest.approx((0.4038, 0.5962), abs=1e-4)
    assert measure.wilson_interval(1.0, 10) == pytest.approx((0.7225, 1.0), abs=1e-4)


def test_steps_to_match():
    curve = {"1": {"mean": 0.5}, "2": {"mean": 0.9}, "4": {"mean": 0.95}}
    assert [tables.steps_to_match(a, curve) for a in (0.9, 0.91, 0.99)] == ["2", "4", "over 4"]


def test_every_experiment_has_a_recorded_run_of_its_current_recipe():
    found = records.read(records.WEIGHTS, records.RUNS)
    for name, experiment in EXPERIMENTS.items():
        record = found[name]
        assert parse_recipe(record["training"]["recipe"]) == experiment.recipe(record["mode"]), name
