import json

import pytest

from spikeloom.core import Layer, Network
from spikeloom.sim import golden


def test_sim_reports_the_whole_test_split_beside_the_paper(cli):
    status, out, _ = cli("sim", "mnist", "--steps", 1, "--check", "golden")
    rows = {line.split("  ")[0]: line.split()[-2:] for line in out.splitlines()}
    assert status == 0
    assert float(rows["accuracy"][0].rstrip("%")) >= 98.0 and rows["accuracy"][1] == "98.0%"
    assert float(rows["cycles a step"][0]) <= 112 and rows["cycles a step"][1] == "112"
    assert rows["mismatches with golden"][-1] == "0"


def test_the_paper_is_not_quoted_beside_another_experiment(cli):
    for options in (["--limit", 100], ["--encoder", "threshold"], ["--steps", 2]):
        assert "paper" not in cli("sim", "mnist", *options)[1]


def test_sim_json(cli):
    def sim(*options):
        status, out, _ = cli("sim", "mnist", "--limit", 50, "--steps", 4, "--json", *options)
        assert status == 0
        return json.loads(out)

    plain, wide, untimed = (
        sim(),
        sim("--lanes", "2,1,1", "--check", "golden"),
        sim("--backend", "golden"),
    )
    assert (plain["samples"], plain["steps"], plain["mismatches"]) == (50, 4, None)
    assert plain["cycles_per_step"] == plain["cycles"] / 200 and plain["sim_seconds"] > 0
    assert wide["mismatches"] == 0 and wide["latency_cycles"] < plain["latency_cycles"]
    assert untimed["cycles"] is None and untimed["accuracy"] == plain["accuracy"] > 0.9
    assert sim("--seed", 1)["cycles"] != plain["cycles"]


def test_a_mismatch_exits_1_and_says_where(cli, monkeypatch):
    evaluate = golden.evaluate

    def wrong(*arguments):
        batch = evaluate(*arguments)
        batch.potentials[1][3, 0, 17] += 1
        return batch

    monkeypatch.setattr(golden, "evaluate", wrong)
    status, out, err = cli("sim", "mnist", "--limit", 5, "--check", "golden", "--json")
    assert (status, json.loads(out)["mismatches"]) == (1, 1)
    assert "sample 3, step 0, layer 1, neuron 17" in err


def test_info(cli):
    assert "784-256-256-10" in cli("info", "mnist")[1]
    facts = json.loads(cli("info", "mnist", "--json")[1])
    assert (facts["weight_bits"], facts["weight_bytes"]) == (7, 235_200)


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    layer = Layer([[1]], 0, 0)
    Network([layer], provenance={"by": '\x1b[2J"); $system("x'}).save("tiny")
    (tmp_path / "cut").write_bytes((tmp_path / "tiny").read_bytes()[:-3])
    return tmp_path


def test_text_in_a_network_reaches_neither_terminal_nor_verilog(cli, files):
    assert "\\x1b[2J" in cli("info", "tiny")[1]
    status, out, _ = cli("verilog", "tiny", "-o", "out dir", "--json")
    assert status == 0
    assert not any(
        "$system" in (files / "out dir" / n).read_text() for n in json.loads(out)["files"]
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("info nothing", "nothing: no such file"),
        ("info cut", "cut: the file is truncated"),
        ("sim tiny", "Give one with --data"),
        ("sim tiny --data mnist", "784 inputs but tiny takes 1"),
        ("sim mnist --data nowhere", "nowhere"),
        ("sim mnist --steps 257", "max_steps is 256"),
        ("sim mnist --limit 0", "1 or more, not '0'"),
        ("sim mnist --seed -1", "the seed must be"),
        ("sim mnist --lanes 2,1", "has 3 layers"),
        ("sim mnist --lanes two", "not 'two'"),
        ("sim mnist --backend spice", "not 'spice'"),
        ("verilog tiny -o cut", "cut: this is not a folder"),
        ("verilog tiny -o out --axi 12", "multiple of 8"),
    ],
)
def test_bad_input_exits_2_with_its_cause(cli, files, arguments, message):
    status, out, err = cli(*arguments.split(), "--json")
    assert (status, out) == (2, "")
    assert message in err
    assert not (files / "out").exists()
