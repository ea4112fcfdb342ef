import json
from pathlib import Path

import numpy as np
import pytest

from bench.energy import TABLE_I, predict
from bench.reproduce.tables import markdown_table
from bench.silicon import model
from bench.silicon.measuring import recorded
from bench.silicon.tables import TABLES
from spikeloom.core import InputError, Layer, Network, hardware_shape
from spikeloom.sim import simulate
from spikeloom.synth.energy import (
    DEFAULT_TECHNOLOGY,
    EVENTS,
    SHIPPED,
    Technology,
    count_events,
    estimate,
    load_technology,
)


def test_counts_and_units_on_a_case_worked_by_hand():
    # Two steps, of three spikes and one, into two neurons with 10-bit sums; 24 cycles, 6 busy.
    network = Network([Layer(np.ones((8, 2), int), 0, 0)])
    run = simulate(network, np.arange(8) < np.array([3, 1])[None, :, None])
    shape = hardware_shape(network)
    events = count_events(shape, run.activity, steps=2)
    assert events["weights"]["sram_bits"] == events["weights"]["register_bits"] == 4 * 14
    assert events["weights"]["idle_bits"] == 18 * 14 and events["weights"]["sram_words"] == 4
    assert events["neurons"]["add_bits"] == 6 * 20
    reads_only = Technology("", 2, dict.fromkeys(EVENTS, 0) | {"sram_bits": 500})
    energy = estimate(shape, run.activity, 1, 2, reads_only)
    assert energy["weights"] == energy["total"] == 56


def test_the_shipped_profile_is_calibrated_on_the_first_row():
    assert predict(TABLE_I[0], load_technology()).nanojoules == pytest.approx(48.4, abs=0.05)


def test_the_profile_for_ihp_is_the_fit_to_the_record_and_near_the_gates(cli):
    assert SHIPPED["ihp-130nm"].read_text() == model.profile()
    assert abs(model.held_out_errors()).mean() < abs(model.errors_of(load_technology())).mean()
    command = "energy mnist-paper --steps 1 --word-bits 64 --limit 100 --technology ihp-130nm"
    found = json.loads(cli(*command.split(), "--json")[1])["estimated_nj"]["total"]
    assert found == pytest.approx(recorded()["mnist-paper --steps 1"]["nanojoules"], rel=0.1)


def test_a_users_technology_replaces_the_constants(cli, tmp_path):
    text = DEFAULT_TECHNOLOGY.read_text().replace("value = 0.15625", "value = 0")
    (tmp_path / "mine.toml").write_bytes(text.replace("\n", "\r\n").encode("utf-8-sig"))
    command = ["energy", "mnist", "--limit", 20]
    usual, mine = (
        json.loads(cli(*command, *options, "--json")[1])["estimated_nj"]
        for options in ([], ["--technology", tmp_path / "mine.toml"])
    )
    assert mine["neurons"] == usual["neurons"] and mine["weights"] < usual["weights"] / 10
    assert "estimated" in cli(*command)[1]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("value = 0.15625", "value = -1", r"\[sram_read_pj_per_bit\] needs a value"),
        ("value = 0.15625", "value = nan", "needs a value"),
        ("value = 0.15625", "value = 0,15625", "not valid TOML"),
        ('source = "Assumed: a', 'sauce = "', r"\[idle_pj_per_bit\] needs a value .* its source"),
        ("[add_pj_per_bit]", "[add_pj]", "'add_pj' is not one of"),
    ],
)
def test_a_bad_technology_file_is_named(tmp_path, old, new, message):
    (tmp_path / "bad.toml").write_text(DEFAULT_TECHNOLOGY.read_text().replace(old, new))
    with pytest.raises(InputError, match=f"bad.toml: .*{message}"):
        load_technology(tmp_path / "bad.toml")


@pytest.mark.parametrize("name", TABLES)
def test_the_record_of_the_gates_is_published(name):
    titles, *rows = TABLES[name]()
    page = Path(__file__).parents[2] / "docs/results/silicon.md"
    assert markdown_table(titles, rows) in page.read_text("utf-8")
