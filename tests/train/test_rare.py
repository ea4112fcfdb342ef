"""Rare classes, and steps without a label."""

import numpy as np
import pytest
import torch

import spikeloom
from spikeloom.core import InputError
from spikeloom.train.recipe import parse_recipe
from spikeloom.train.trainer import Trainer

RNG = np.random.default_rng(0)
Y = (RNG.random(3000) < 0.03).astype(int)
X = RNG.normal(size=(3000, 3)) + 0.7 * Y[:, None]
RECIPE = {
    "model": {"hidden": [16], "readout": "potentials", "batch_norm": True},
    "schedule": {"epochs": 8, "learning_rate": 0.02},
}


@pytest.mark.parametrize("kind", ["hinge", "cross-entropy"])
def test_class_weights_find_a_class_that_plain_training_never_does(kind, caplog):
    def recall(weights):
        recipe = RECIPE | {"loss": {"kind": kind, "class_weights": weights}}
        found = spikeloom.fit(recipe, (X[:2000], Y[:2000]))
        return spikeloom.evaluate(found.network, (X[2000:], Y[2000:])).quality.recall[1]

    assert recall("none") < 0.1 and 'loss.class_weights = "balanced"' in caplog.text
    assert recall("balanced") > 0.5 and recall([1, 300]) > 0.8


def test_weights_choose_the_epoch_and_the_design_by_balanced_accuracy(cli, tmp_path):
    found = spikeloom.fit(
        RECIPE | {"loss": {"class_weights": "balanced"}}, (X, Y), output=tmp_path / "n"
    )
    figures = [epoch.validation for epoch in found.trainer.history]
    kept = found.trainer.best_epoch.validation
    assert kept.balanced_accuracy == max(x.balanced_accuracy for x in figures)
    assert kept.accuracy < max(x.accuracy for x in figures)
    np.savez(tmp_path / "d", x=X[:300], y=Y[:300])
    given = tmp_path / "n", "--data", tmp_path / "d.npz"
    for flags, last in (([], "score_1"), (["--no-scores"], "label")):
        cli.json("sim", *given, "--predictions", tmp_path / "p.csv", *flags)
        assert (tmp_path / "p.csv").read_text().split("\n")[0].endswith(last)
    explored = cli.json("explore", *given, "--board", "icebreaker")
    chosen = explored["chosen"]
    assert chosen["balanced_accuracy"] == max(x["balanced_accuracy"] for x in explored["front"])
    simulated = cli.json("sim", *given, "--weight-bits", chosen["weight_bits"])
    assert chosen["balanced_accuracy"] == simulated["balanced_accuracy"]


def test_sim_shows_that_a_class_is_never_found(cli, tmp_path):
    spikeloom.Network(
        [spikeloom.Layer([[0, 1]], [9, 0], 0)],
        readout=spikeloom.Readout("potentials"),
        input_bits=2,
    ).save(tmp_path / "n")
    np.savez(tmp_path / "d", features=np.r_[[0] * 95, [3] * 5][:, None], y=[0] * 95 + [1] * 5)
    given = "sim", tmp_path / "n", "--data", tmp_path / "d.npz"
    lines = [
        " ".join(x.split())
        for x in cli(*given, "--predictions", tmp_path / "p.csv", "--scores")[1].splitlines()
    ]
    assert {"balanced accuracy 50.00%", "AUC 1.0000", "1 5 0.00% - 0.00%"} < set(lines)
    assert "Warning: the network never finds the class 1." in lines
    assert cli.json(*given)["classes"][0] == {
        "name": "0",
        "support": 95,
        "recall": 1,
        "precision": 0.95,
        "f1": 190 / 195,
    }
    written = (tmp_path / "p.csv").read_text().splitlines()
    assert (written[0], written[-1]) == ("sample,prediction,label,score_0,score_1", "99,0,1,9,3")


@pytest.mark.parametrize("kind", ["hinge", "cross-entropy"])
def test_a_step_without_a_label_counts_for_nothing(kind):
    x, y = X.reshape(500, 6, 3), np.where(np.arange(6) < 4, X[:, 0].reshape(500, 6) > 0, -100)
    recipe = parse_recipe(
        {"model": {"hidden": [8]}, "loss": {"kind": kind}, "schedule": {"epochs": 1}}
    )
    trainer = Trainer(recipe, (x, y))
    inputs, labels = map(torch.from_numpy, next(trainer.feed.epoch(1)))

    def loss(steps, labels):
        return trainer.objective(
            inputs[:steps], trainer.model(inputs[:steps]), labels[:, :steps]
        ).item()

    assert loss(6, labels) == pytest.approx(loss(4, labels)) and loss(6, labels * 0 - 1) == 0
    list(trainer.run())
    found = spikeloom.evaluate(trainer.network(), (x, y))
    assert found.accuracy == np.mean(found.predictions[:, :4] == y[:, :4])
    assert found.confusion.sum() == 2000


def test_weights_must_suit_the_classes():
    with pytest.raises(InputError, match=r"2 classes, and loss\.class_weights lists 3"):
        spikeloom.fit(RECIPE | {"loss": {"class_weights": [1, 2, 3]}}, (X, Y))
    with pytest.raises(InputError, match="is for classes"):
        parse_recipe({"loss": {"kind": "mse", "class_weights": "balanced"}})
