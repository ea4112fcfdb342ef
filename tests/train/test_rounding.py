"""The float accuracy beside the integer one, and the advice where they differ much."""

import re

import torch

from spikeloom.core import InputType
from spikeloom.data import encode
from spikeloom.sim import simulate
from spikeloom.train.rounding import judge
from spikeloom.train.trainer import Trainer
from spikeloom.train.validation import Validation


def trained(recipe, data):
    trainer = Trainer(recipe, data)
    list(trainer.run())
    return trainer


def test_narrow_weights_get_a_width_that_wins_the_loss_back(small, digits):
    recipe = small.changed(data={"encoding": "threshold"}, export={"weight_bits": 2})
    trainer, held = trained(recipe, digits), digits[1000:]
    found, spikes, model = (
        trainer.rounding(),
        encode(held, encoder="threshold"),
        trainer.best_model(),
    )
    real = model.predictions(model(torch.from_numpy(spikes[:]).transpose(0, 1))[-1]).numpy()
    integer = simulate(trainer.network(), spikes).head_predictions
    assert found.float_accuracy == [(real == held.labels).mean()]
    assert found.integer_accuracy == [(integer == held.labels).mean()]
    assert "quantise_from" in found.advice and "input_bits" not in found.advice
    bits = int(re.search(r"weight_bits = (\d+)", found.advice)[1])
    wider = trained(recipe.changed(export={"weight_bits": bits}), digits).rounding()
    assert wider.integer_accuracy[0] > found.integer_accuracy[0] + 0.015


def test_wide_weights_need_no_advice(small, digits):
    assert trained(small.changed(export={"weight_bits": 12}), digits).rounding().advice is None


def test_a_loss_that_only_the_last_epoch_shows_is_found(small, digits):
    recipe = small.changed(
        data={"encoding": "values"}, model={"recurrent": True}, schedule={"quantise_from": 0.5}
    )
    early, last = Trainer(recipe, digits), trained(recipe, digits)
    assert last.model.layers[0].input_type == InputType(8)
    advice = judge(
        last.feed, early.model, Validation([0.1], [], []), last.model.frozen(), tuned=False
    ).advice
    assert "the last epoch's" in advice and "export.weight_bits = " in advice
    assert "quantise_from" not in advice


def test_a_relu_network_is_scored_after_its_conversion_too(small, digits):
    recipe = small.changed(model={"neuron": "relu", "readout": "counts"}, data={"steps": 2})
    trainer = trained(recipe, digits)
    found = trainer.rounding()
    assert found.float_accuracy == trainer.best_epoch.validation.accuracy
    assert (
        found.integer_accuracy[0] < found.float_accuracy[0] - 0.1 and "data.steps" in found.advice
    )
