"""Each epoch's figures, several seeds and folds, and NeuroBench's counts."""

import numpy as np
import pandas as pd
import pytest
from distributed import LocalCluster
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import spikeloom
from spikeloom import Layer, Network, Projection


@pytest.fixture
def train(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("SPIKELOOM_CACHE", str(tmp_path / "cache"))
    x = np.random.default_rng(0).normal(size=(200, 3))
    y = x[:, 0] + x[:, 1] > 0
    np.savez(tmp_path / "d", x_train=x[:150], y_train=y[:150], x_test=x[150:], y_test=y[150:])
    recipe = '[model]\nhidden = [8]\nreadout = "potentials"\n[schedule]\nepochs = 4\nbatch = 10\n'
    (tmp_path / "r.toml").write_text(recipe + "validate_every = 2\nlearning_rate = 0.03\n")
    return lambda *more, name="n": cli.json(
        "train", tmp_path / "r.toml", "--data", tmp_path / "d.npz", "-o", tmp_path / name, *more
    )


def test_pandas_and_tensorboard_read_the_same_epochs_of_the_last_run(train, tmp_path):
    train("--log", tmp_path / "log", "--epochs", 6, "--seed", 5)
    found = train("--log", tmp_path / "log")
    table = pd.read_csv(tmp_path / "log/epochs.csv", index_col="epoch")
    assert list(table.index) == [1, 2, 3, 4] and table["validation_accuracy"].count() == 2
    assert table["validation_accuracy"].max() == found["validation_accuracy"][0]
    events = EventAccumulator(str(tmp_path / "log")).Reload()
    for name in table:
        shown = {event.step: event.value for event in events.Scalars(name)}
        assert shown == pytest.approx(table[name].dropna().to_dict(), rel=1e-6)


def test_seeds_give_a_mean_and_a_spread_and_the_first_seeds_network(cli, train, tmp_path):
    found = train("--seeds", 3, "--seed", 4, "--log", tmp_path / "log")["experiment"]
    assert [run["seed"] for run in found["runs"]] == [4, 5, 6]
    for run in found["runs"]:
        alone = train("--seed", run["seed"], name=f"s{run['seed']}")
        simulated = cli.json("sim", alone["output"], "--data", tmp_path / "d.npz")
        assert [run["validation_accuracy"]] == alone["validation_accuracy"]
        assert run["test_accuracy"] == simulated["accuracy"]
    tested = [run["test_accuracy"] for run in found["runs"]]
    assert found["mean"]["test_accuracy"] == pytest.approx(np.mean(tested))
    assert found["spread"]["test_accuracy"] == pytest.approx(np.std(tested, ddof=1))
    assert (tmp_path / "n").read_bytes() == (tmp_path / "s4").read_bytes()
    assert (tmp_path / "log/seed-6/network.safetensors").read_bytes() == (
        tmp_path / "s6"
    ).read_bytes()


def test_folds_give_the_same_figures_here_in_processes_and_on_a_cluster(
    train, tmp_path, monkeypatch
):
    here = train("--folds", 3)
    assert [run["fold"] for run in here["experiment"]["runs"]] == [1, 2, 3]
    assert spikeloom.load(tmp_path / "n").provenance["training_samples"] == 150
    monkeypatch.setenv("SPIKELOOM_CACHE", str(tmp_path / "second"))
    assert train("--folds", 3, "--jobs", 2)["experiment"] == here["experiment"]
    monkeypatch.setenv("SPIKELOOM_CACHE", str(tmp_path / "third"))
    local = {"host": "127.0.0.1", "dashboard_address": None, "protocol": "tcp://"}
    with LocalCluster(n_workers=1, threads_per_worker=2, processes=False, **local) as cluster:
        there = train("--folds", 3, "--scheduler", cluster.scheduler_address)
    assert there["experiment"] == here["experiment"]


def test_a_training_split_in_memory_is_never_scored_as_the_test_split(train, tmp_path):
    data = spikeloom.load_dataset(tmp_path / "d.npz", "train", spikeloom.Reading(fits=True))
    found = spikeloom.fit(tmp_path / "r.toml", data, seeds=2).experiment.summary()
    assert list(found["mean"]) == ["validation_accuracy", "validation_balanced_accuracy"]


def test_finished_runs_are_not_trained_again(cli, train, tmp_path):
    train("--seeds", 2)
    command = "train", tmp_path / "r.toml", "--data", tmp_path / "d.npz", "-o", tmp_path / "n"
    _, out, err = cli(*command, "--seeds", 3)
    assert "1 of the further runs were finished already" in err and "standard deviation" in out
    assert "finished already" not in cli(*command, "--seeds", 3, "--epochs", 2)[2]


def test_neurobenchs_figures_worked_by_hand(cli, tmp_path):
    first = Layer([[5, 0], [0, 0], [1, 300]], 0, 4)  # It fires [1, 0], then [0, 1], then [0, 0].
    late = Projection([[7], [0], [7]], -2, delay=2)
    Network([first, Layer([[2], [0]], 0, 1, further=[late])], 10).save(tmp_path / "n")
    np.savez(tmp_path / "d", spikes=[[[1, 1, 0], [0, 0, 1], [0, 1, 0]]] * 2)
    found = cli.json("sim", tmp_path / "n", "--data", tmp_path / "d.npz", "--neurobench")
    assert found["neurobench"] == {
        "Footprint": (12 + 2 + 1) + (2 + 3 + 1 + 1) + 3 * 2,
        "ConnectionSparsity": 5 / 11,
        "ActivationSparsity": 1 - 4 / 9,
        "SynapticOperations": {"Effective_MACs": 0, "Effective_ACs": 3 + 1 + 1, "Dense": 33},
    }
