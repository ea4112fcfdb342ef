import gzip
import json
import shutil
import subprocess

import numpy as np
import pytest

import spikeloom
from spikeloom.chip import activity, estimate
from spikeloom.core import Architecture, InputError, Layer, Network
from spikeloom.sim import simulate
from spikeloom.sim.benches.designs import DESIGNS
from spikeloom.sim.job import Job
from spikeloom.sim.trial import trial_inputs
from spikeloom.synth.cells.process import read_process

RNG = np.random.default_rng(0)
NETWORK = Network([Layer(RNG.integers(-8, 8, (20, 9)), 1, 6)], weight_bits=4, encoding="events")
SPIKES = RNG.random((6, 3, 20)) < 0.3


@pytest.fixture
def power(cli, kit, tmp_path):
    NETWORK.save(tmp_path / "net")
    np.savez(tmp_path / "data.npz", spikes=SPIKES)

    def words(*options, liberty=kit):
        return (
            "power",
            tmp_path / "net",
            "--data",
            tmp_path / "data.npz",
            "--liberty",
            liberty,
            *options,
        )

    return words


def test_the_sram_costs_its_reads_and_gating_saves_only_the_clock(cli, power):
    gated, ungated = cli.json(*power()), cli.json(*power("--no-clock-gating"))
    assert (gated["mismatches"], gated["word_bits"], gated["samples"]) == (0, 64, 6)
    assert gated["cycles_per_sample"] == simulate(NETWORK, SPIKES).cycles / 6
    # A row of 36 bits is in a wide and a narrow macro, so a spike takes 5 + 2 pJ.
    assert gated["macros"] == {"ram16x32": 2, "ram8x4": 3}
    first, second = gated["blocks"]["total"], ungated["blocks"]["total"]
    assert first["sram"] == second["sram"] == pytest.approx(SPIKES.sum() * 0.007 / 6)
    assert gated["clock_gates"] > ungated["clock_gates"] == 0
    assert first["clock"] < 0.6 * second["clock"]
    rows = [row["total"] for block, row in gated["blocks"].items() if block != "total"]
    assert gated["nanojoules"] == pytest.approx(sum(rows)) and min(rows) > 0


def test_only_leakage_follows_the_clock(cli, power):
    usual, slow = (cli.json(*power(*x))["blocks"]["total"] for x in ((), ("--mhz", 1)))
    assert slow["leakage"] == pytest.approx(100 * usual["leakage"])
    assert all(slow[kind] == usual[kind] for kind in ("switching", "internal", "clock", "sram"))


def test_without_macros_it_says_that_the_sram_is_left_out(cli, power, kit):
    status, out, _ = cli(*power(liberty=kit / "cells.lib"))
    assert status == 0 and "estimated nJ" in out and "the SRAM, since no macro" in out


@pytest.mark.usefixtures("icarus")
def test_a_placement_adds_wires_and_its_netlist_passes_the_testbench(cli, power, kit, tmp_path):
    pytest.importorskip("coriolis")
    bare, placed = cli.json(*power()), cli.json(*power("--lef", kit, "-o", tmp_path / "out"))
    assert placed["wire_mm"] > 0 and placed["die_mm2"] > placed["logic_mm2"]
    before, after = bare["blocks"]["total"], placed["blocks"]["total"]
    assert after["switching"] > before["switching"] and after["sram"] == before["sram"]
    assert (tmp_path / "out/placement.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "out/activity.saif").read_text().count("(INSTANCE") == placed[
        "cells"
    ] + 5 + 1
    spikeloom.export_verilog(NETWORK, tmp_path / "bench", Architecture(word_bits=64))
    sources = "spikeloom_tb.v", "../out/netlist.v", "../out/cells.v"
    subprocess.run(["iverilog", "-o", "tb", *sources], cwd=tmp_path / "bench", check=True)
    assert b"\nPASS" in subprocess.check_output(["vvp", "tb"], cwd=tmp_path / "bench")


def test_a_wrong_cell_is_a_mismatch(cli, power, monkeypatch):
    def with_a_fault(netlist, job):
        macro = next(each for each in netlist.instances if each.cell.name == "ram16x32")
        macro.nets["din0[0]"], macro.nets["din0[3]"] = macro.nets["din0[3]"], macro.nets["din0[0]"]
        return activity.run_gates(netlist, job)

    monkeypatch.setattr(estimate, "run_gates", with_a_fault)
    status, out, err = cli(*power("--json"))
    assert status == 1 and json.loads(out)["mismatches"] > 0 and "First mismatch: a s" in err


QUICK = ("lean-each",)


@pytest.mark.parametrize(
    "name", [pytest.param(x, marks=[pytest.mark.long] * (x not in QUICK)) for x in DESIGNS]
)
def test_every_kind_of_memory_works_in_macros_from_a_random_state(kit, name):
    design, process = DESIGNS[name], read_process(kit)
    network, architecture = design.network(), process.suited(design.architecture)
    inputs = trial_inputs(network, np.array([[0.2, 0.5, 0.1], [0.0, 1.0, 0.3]] * 2))
    job = Job(network=network, source=inputs, architecture=architecture)
    if any(map(job.shape.asks_for, (spikeloom.Feature.PACK, spikeloom.Feature.SPRAM))):
        with pytest.raises(InputError, match="needs a kind of RAM"):
            estimate.gate_energy(job, process, None, 100, clock_gating=True)
        return
    found = estimate.gate_energy(job, process, None, 100, clock_gating=True)
    assert found.run.mismatches == 0
    assert name not in QUICK or any(".copies.second." in x.path for x in found.netlist.instances)


def test_a_macro_with_other_pins_is_asked_about(cli, power, kit, tmp_path, write_macro):
    shutil.copy(kit / "cells.lib", tmp_path)
    text = write_macro("other", 5, 36).replace("csb0", "CE_N").replace("web0", "WE_N")
    (tmp_path / "other.lib.gz").write_bytes(gzip.compress(text.encode()))
    status, _, err = cli(*power(liberty=tmp_path))
    assert status == 2 and "other.lib.gz" in err and "--macro-pins" in err and "CE_N, WE_N" in err
    roles = "clk0=clock,addr0=address,din0=data,dout0=output,CE_N=!enable,WE_N=!write"
    (macro,) = read_process(tmp_path, roles).macros
    assert (macro.depth, macro.width, macro.read_energy) == (32, 36, 5)
    assert macro.levels("read") == {"CE_N": False, "WE_N": True}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--mhz", "nan"), "--mhz needs a number"),
        (("--macro-pins", "CLK=tick"), "no known role"),
        (("--macro-pins", "CLK=clock"), "names no pin as address"),
        (("--lef", "{kit}/cells.lib"), "no macro, site or layer"),
        (("--lef", "{kit}/ram8x4.lef"), "a site for cells"),
        (("--lef", "{kit}/cells.lef"), "no LEF file has ram"),
        (("--liberty", "{kit}/../none.lib"), "none.lib"),
        (("--word-bits", "8"), "word_bits"),
        (("--board", "icebreaker", "--word-bits", "64"), "rows of 72 bits"),
    ],
)
def test_bad_options_are_refused(cli, power, kit, options, message):
    if "--lef" in options:
        pytest.importorskip("coriolis")
    status, _, err = cli(*power(*(x.format(kit=kit) for x in options)))
    assert status == 2 and message in err


def test_a_library_must_have_cells_and_their_power(cli, power, kit, tmp_path):
    assert "no file has standard cells" in cli(*power(liberty=kit / "ram8x4.lib"))[2]
    text = (kit / "cells.lib").read_text().replace("internal_power", "other")
    (tmp_path / "bare.lib").write_text(text)
    assert "no tables of internal power" in cli(*power(liberty=tmp_path / "bare.lib"))[2]


def test_synth_gates_ihps_clocks_and_counts_its_macros(cli, tmp_path, shared_data):
    Network([Layer(np.ones((200, 9), int), 1, 5)]).save(tmp_path / "net")
    found = cli.json("synth", tmp_path / "net", "--target", "asic", "--liberty", shared_data("ihp"))
    assert found["cells"]["sg13g2_lgcp_1"] == found["clock_gates"] > 0
    assert found["macros"] == {"RM_IHPSG13_1P_256x64_c2_bm_bist": 1}
    assert found["sram_mm2"] == pytest.approx(0.0931805344)
