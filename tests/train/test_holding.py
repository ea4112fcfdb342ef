"""Validation by group, by recording, by fold, and none at all."""

import numpy as np
import pytest

from spikeloom.core import InputError
from spikeloom.data import Reading, as_dataset, load_dataset
from spikeloom.train.feed import Feed
from spikeloom.train.recipe import parse_recipe
from spikeloom.train.split import Mixing
from spikeloom.train.trainer import Trainer

RNG = np.random.default_rng(0)
X, Y = RNG.normal(size=(240, 3)), np.arange(240) % 3
SUBJECTS = RNG.integers(12, size=240)
GROUPED = as_dataset(X, Y, groups=SUBJECTS)


def recipe(**data):
    return parse_recipe({"data": data, "model": {"hidden": [4]}, "schedule": {"epochs": 2}})


def rows(dataset):
    return set(dataset.inputs[..., 0].ravel().tolist())


def test_groups_are_held_out_whole_by_default():
    feed = Feed(recipe(), GROUPED)
    held = set(feed.validation.groups)
    assert len(held) == 2 and not held & set(feed.training.groups)
    assert len(feed.training) + len(feed.validation) == 240
    assert any("holds out 2 of the 12 groups" in note for note in feed.notes)


def test_ignoring_the_groups_is_said():
    for feed in (
        Feed(recipe(hold_out="samples"), GROUPED),
        Feed(recipe(), GROUPED[:200], GROUPED[200:]),
    ):
        assert any("has groups, and validation ignores them" in note for note in feed.notes)


def test_a_class_is_never_left_without_training_samples():
    data = as_dataset(X, Y, groups=Y)
    feed = Feed(recipe(), data)
    assert set(feed.training.labels.ravel()) == {0, 1, 2}
    assert any("groups are too few" in note for note in feed.notes)
    with pytest.raises(InputError, match="groups are too few"):
        Feed(recipe(hold_out="groups"), data)
    with pytest.raises(InputError, match="but it has none"):
        Feed(recipe(hold_out="groups"), as_dataset(X, Y))


@pytest.mark.parametrize("groups", [None, SUBJECTS])
def test_the_folds_hold_every_sample_out_once(groups):
    data = as_dataset(X, np.arange(240) >= 228, groups=groups)
    feeds = [Feed(recipe(folds=4, fold=n), data) for n in range(1, 5)]
    assert sorted(x for feed in feeds for x in rows(feed.validation)) == sorted(X[:, 0])
    for feed in feeds:
        assert 2 <= feed.validation.labels.sum() <= 4 and 40 <= len(feed.validation) <= 80
        assert groups is None or not set(feed.training.groups) & set(feed.validation.groups)
        assert len(rows(feed.training) | rows(feed.validation)) == 240


@pytest.mark.parametrize("keys", [{}, {"hold_out": "samples"}, {"folds": 3, "fold": 2}])
def test_windows_of_one_recording_stay_on_one_side(keys):
    reading, groups = Reading(window=8, hop=2), np.arange(12) // 2
    data = as_dataset(X.reshape(12, 20, 3), np.arange(12) % 2, reading=reading, groups=groups)
    feed = Feed(recipe(**keys), data)
    assert len(feed.validation) and not set(feed.training.sources) & set(feed.validation.sources)


@pytest.mark.parametrize("keys", [{}, {"folds": 3, "fold": 2}])
def test_in_a_single_recording_no_step_is_on_both_sides(keys):
    feed = Feed(
        recipe(**keys), as_dataset(X, np.arange(240) // 120, reading=Reading(window=8, hop=1))
    )
    assert not rows(feed.training) & rows(feed.validation) and len(feed.training) > 60
    assert any("too few recordings" in note and "overlap" in note for note in feed.notes)


def test_a_table_names_its_groups_and_a_person_goes_before_a_session(tmp_path):
    lines = (
        f"{n % 2},p{s},{a},{b},{y}"
        for n, (s, (a, b, _), y) in enumerate(zip(SUBJECTS, X, Y, strict=True))
    )
    (tmp_path / "d.csv").write_text("\n".join(["session,patient,a,b,label", *lines]))
    found = load_dataset(tmp_path / "d.csv", "train", Reading(fits=True))
    assert found.groups.tolist() == [f"p{n}" for n in SUBJECTS] and found.shape == (240, 2)


def test_a_last_run_trains_on_everything_and_can_be_resumed(tmp_path):
    def start():
        return Trainer(recipe(validation=0), (X[:200], Y[:200]), validation=(X[200:], Y[200:]))

    whole, first, second = start(), start(), start()
    assert [epoch.validation for epoch in whole.run()] == [None, None]
    next(first.run(tmp_path / "checkpoint"))
    second.resume(tmp_path / "checkpoint")
    list(second.run())
    assert second.network() == whole.network() and whole.rounding().advice is None
    assert [whole.network().provenance[x] for x in ("epoch", "training_samples")] == [2, 240]


def test_a_run_that_began_by_ignoring_the_groups_ends_that_way(tmp_path):
    old, new = Trainer(recipe(), GROUPED), Trainer(recipe(), GROUPED)
    old.feed = Feed(recipe(), GROUPED, mix=Mixing.UNEVEN)
    next(old.run(tmp_path / "checkpoint"))
    new.resume(tmp_path / "checkpoint")
    assert rows(new.feed.validation) == set(X[200:, 0])


def test_one_long_recording_is_told_to_be_cut():
    with pytest.raises(InputError, match=r"single recording.*window"):
        Feed(recipe(), as_dataset(X[None], Y[None], reading=Reading(kind="series")))


def test_windows_that_are_cut_already_take_a_group_each():
    windows = as_dataset(X, Y, reading=Reading(window=60))
    assert as_dataset(windows, groups=[5, 5, 6, 7]).groups.tolist() == ["5", "5", "6", "7"]


def test_the_recipe_that_a_network_records_trains_it_again():
    first = Trainer(recipe(), (X, Y))
    list(first.run())
    again = Trainer(parse_recipe(first.network().provenance["recipe"]), (X, Y))
    list(again.run())
    assert again.network() == first.network()
