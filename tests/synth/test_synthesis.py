"""What synthesis makes of the RTL."""

import gzip
import json
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from bench.lean import leaky_network
from spikeloom.core import Architecture, InputError, Layer, Network, ToolError, hardware_shape
from spikeloom.core.system.process import ProgramError
from spikeloom.rtl.accelerator import Accelerator
from spikeloom.rtl.verilog import design_files
from spikeloom.sim.benches.designs import DESIGNS
from spikeloom.sim.random_cases import random_convolutional_case
from spikeloom.sim.testbench import export_verilog
from spikeloom.synth import flow, tools
from spikeloom.synth.asic import cell_area
from spikeloom.synth.blocks import BLOCKS, fpga_area
from spikeloom.synth.fit import demand
from spikeloom.synth.flow import GW1NR_9, ICE40UP5K, LFE5U_85F, synthesise, yosys
from spikeloom.synth.liberty import generic_library, read_liberty, read_libraries

NETWORK = Network([Layer(np.zeros((256, 10), int), 1, 5)])
SHAPE = hardware_shape(NETWORK)


# 256 words of 70 bits take two blocks 36 bits wide, or five 16 bits wide.
@pytest.mark.parametrize(
    ("family", "blocks"), [("ecp5", 2), ("ice40", 5), ("gowin", 2), ("xilinx", 2)]
)
def test_weights_become_block_ram_and_the_blocks_add_up(family, blocks):
    area = fpga_area(SHAPE, family).blocks
    assert area["weights"]["block_rams"] == area["total"]["block_rams"] == blocks
    assert area["scheduler"]["flip_flops"] > 256
    assert all(area[block]["luts"] > 0 for block in BLOCKS)
    assert sum(area[block]["luts"] for block in BLOCKS) == area["total"]["luts"]
    if device := {"ecp5": LFE5U_85F, "ice40": ICE40UP5K, "gowin": GW1NR_9}.get(family):
        assert demand(SHAPE, device, protocol=1).block_rams == blocks


@pytest.mark.parametrize("family", ["ice40", "ice40hx"])
def test_a_ram_block_with_unused_bits_keeps_all_of_its_contents(family):
    verilog = """module top(input clk, input [8:0] address, output reg [6:0] word);
        (* ram_style = "block" *) reg [6:0] words [0:511];
        initial $readmemh("words.hex", words);
        always @(posedge clk) word <= words[address];
    endmodule"""
    words = np.random.default_rng(0).integers(0, 128, 512)
    files = {"top.v": verilog, "words.hex": "".join(f"{word:x}\n" for word in words)}
    netlist = synthesise(files, "top", family, contents=True) / flow.NETLIST
    cells = json.loads(netlist.read_text())["modules"]["top"]["cells"].values()
    (block,) = (cell["parameters"] for cell in cells if cell["type"] == "SB_RAM40_4K")
    ones = sum(block[f"INIT_{n:X}"].count("1") for n in range(16))
    assert ones == sum(int(word).bit_count() for word in words)


def test_an_internal_error_of_yosys_gets_another_mapping(monkeypatch):
    def fragile(files, script, family):
        if "abc -lut" not in script:
            raise ProgramError("yosys", "ERROR: Assert `a == b' failed in kernel/rtlil.cc", Path())
        return yosys(files, script)

    monkeypatch.setattr(flow, "yosys", fragile)
    files = {"top.v": "module top(input [3:0] a, output y); assign y = ^a; endmodule"}
    assert '"type": "LUT4"' in (synthesise(files, "top", "ecp5") / flow.NETLIST).read_text()
    assert '"type": "SB_LUT4"' in (synthesise(files, "top", "ice40") / flow.NETLIST).read_text()
    with pytest.raises(ToolError, match="Assert"):
        synthesise(files, "top", "xilinx")


def test_a_register_that_is_constant_does_not_stop_the_count():
    case = random_convolutional_case(3, 8)  # Its last layer is one neuron that never fires.
    assert fpga_area(hardware_shape(case.network, case.architecture), "ecp5").blocks["total"][
        "luts"
    ]


def test_folding_shrinks_the_neurons():
    folded = hardware_shape(NETWORK, Architecture(fold=10))
    parallel, shared = (fpga_area(shape, "ecp5").blocks["neurons"] for shape in (SHAPE, folded))
    assert shared["luts"] < parallel["luts"] / 2
    assert shared["flip_flops"] < parallel["flip_flops"] / 2


@pytest.mark.long
def test_a_lean_leaky_network_meets_its_area_targets():
    shape = hardware_shape(leaky_network(), Architecture(lean=True))
    total = fpga_area(shape, "ecp5").blocks["total"]
    assert total["luts"] <= 9000 and total["flip_flops"] <= 8000


def test_weights_in_logic_are_an_error():
    files = design_files(Accelerator(SHAPE))
    memory = "reg [WIDTH-1:0] words"
    files["spikeloom_memories.v"] = files["spikeloom_memories.v"].replace(
        memory, f'(* ram_style = "logic" *) {memory}'
    )
    before = "hierarchy -top spikeloom_top -chparam PRELOAD 0"
    with pytest.raises(ToolError, match=r"(?s)weights landed in logic.*yosys\.log"):
        synthesise(files, "spikeloom_top", "ice40", before=before)


def test_results_are_cached(monkeypatch):
    first = yosys({"a.v": "module a; endmodule"}, "read_verilog a.v")
    monkeypatch.setattr(tools, "run_logged", lambda *_, **__: pytest.fail("it ran again"))
    assert yosys({"a.v": "module a; endmodule"}, "read_verilog a.v") == first
    assert "Successfully finished Verilog frontend" in (first / "yosys.log").read_text()


@pytest.mark.parametrize(("version", "native"), [("0.23", False), ("0.60+12", True), ("1.0", True)])
def test_a_native_yosys_is_used_if_it_is_recent(tmp_path, monkeypatch, version, native):
    (tmp_path / "yosys").write_text(f"#!/bin/sh\necho 'Yosys {version} (git sha1 0)'\n")
    (tmp_path / "yosys").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert (tools.find_tool.__wrapped__("yosys").path == str(tmp_path / "yosys")) == native


@pytest.mark.parametrize(
    ("version", "family", "native"),
    [("0.60", "ecp5", True), ("0.60", "gowin", False), ("0.71", "gowin", True)],
)
def test_gowin_needs_a_newer_native_yosys(tmp_path, monkeypatch, version, family, native):
    (tmp_path / "yosys").write_text(f"#!/bin/sh\necho 'Yosys {version} (git sha1 0)'\n")
    (tmp_path / "yosys").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr("spikeloom.synth.flow.find_tool", tools.find_tool.__wrapped__)
    monkeypatch.setattr("spikeloom.synth.flow.cached_folder", lambda *key: key[2])
    assert ("yowasp" not in synthesise({}, "top", family)) == native


def passes_testbench(folder, *sources):
    subprocess.run(["iverilog", "-o", "tb", *sources, "spikeloom_tb.v"], cwd=folder, check=True)
    lines = subprocess.run(["vvp", "tb"], cwd=folder, capture_output=True).stdout.splitlines()
    return lines[-1].startswith(b"PASS")


@pytest.mark.usefixtures("icarus")
@pytest.mark.parametrize("name", ["paper", "folded", "lean-leaky"])
def test_yosys_preloads_the_weights_as_the_simulators_do(tmp_path, name):
    names = export_verilog(DESIGNS[name].network(), tmp_path, DESIGNS[name].architecture)
    folder = yosys(
        {name: (tmp_path / name).read_text() for name in names},
        "read_verilog spikeloom_top.v spikeloom_memories.v; "
        "synth -flatten -noalumacc -top spikeloom_top -run :fine; write_verilog -noattr netlist.v",
    )
    shutil.rmtree(tmp_path / "weights")
    assert passes_testbench(tmp_path, folder / "netlist.v")


@pytest.mark.usefixtures("icarus")
@pytest.mark.parametrize("name", ["paper", pytest.param("folded", marks=pytest.mark.long)])
def test_the_clock_gated_netlist_gives_the_golden_models_answers(tmp_path, name):
    design = DESIGNS[name]
    found = cell_area(design.shape)
    assert found.gated_flip_flops > 0.8 * found.flip_flops
    assert found.area.cells["ICG"] == found.clock_gates > 0
    assert found.area.cells["DFF"] == found.flip_flops
    export_verilog(design.network(), tmp_path, design.architecture)
    netlists = (found.area.folder / name for name in ("netlist.v", "srams.v", "cells.v"))
    assert passes_testbench(tmp_path, *netlists)


@pytest.mark.parametrize(
    ("defined", "flattening"),
    [
        ("", "flatten; opt -nosdff -hier; wreduce; memory; opt -nosdff -full; techmap"),
        ("-DSPIKELOOM_NO_INITIAL_VALUES", "opt -nosdff -hier; memory; opt -full; flatten; techmap"),
    ],
)
def test_yosys_flattens_a_core_whose_load_port_is_tied_off(tmp_path, defined, flattening):
    weights = np.random.default_rng(0).integers(-8, 8, (64, 16))
    export_verilog(Network([Layer(weights, 1, 9)], weight_bits=4), tmp_path)
    files = {
        path.relative_to(tmp_path).as_posix(): path.read_text()
        for path in [*tmp_path.glob("*.v"), *tmp_path.glob("weights/*")]
    }
    files[
        "tied.v"
    ] = """module tied(input clk, rst, done, input [63:0] spikes, output [3:0] winner);
        spikeloom_top core(.clk(clk), .rst(rst), .input_done(done), .input_spikes(spikes),
            .input_last(1'b1), .result_data_fetched(1'b1), .result_predictions(winner),
            .load_valid(1'b0), .load_write(1'b0), .load_address(0), .load_data(72'd0));
        endmodule"""
    reading = f"read_verilog {defined} -defer tied.v spikeloom_top.v spikeloom_memories.v"
    checking = "opt -nosdff -hier; select -assert-min 64 t:*DFF*"
    yosys(files, f"{reading}; hierarchy -top tied; proc; {flattening}; {checking}")


def test_a_real_library(cli, tmp_path, shared_data):
    (library,) = shared_data("sky130").glob("*.lib.gz")
    Network([Layer(np.zeros((20, 3), int), 1, 5)]).save(tmp_path / "net")
    options = ["--target", "asic", "--liberty", library, "--sram-area", 2, "--json"]
    status, out, _ = cli("synth", tmp_path / "net", *options)
    facts = json.loads(out)
    assert status == 0
    assert any("dlclkp" in cell for cell in facts["cells"])
    assert facts["sram_mm2"] == 20 * 3 * 7 * 2 / 1e6
    # SkyWater's smallest flip-flop takes 20 µm².
    assert 20 < facts["logic_mm2"] * 1e6 / facts["flip_flops"] < 60
    path = facts["critical_path_ns"]
    assert (0.5 < path < 10) if shutil.which("sta") else (path is None)


def split_library(folder):
    """As ASAP7 comes: inverters and buffers, other gates, and flip-flops, each in a file."""
    head, *cells = re.split(r"(?m)^(?=cell )", generic_library().rstrip()[:-1])
    for name, part in (("a", cells[2:-3]), ("b", cells[:2]), ("c", cells[-3:])):
        (folder / f"{name}.lib").write_text(head.replace("gate_eq", name) + "".join(part) + "}\n")


def test_a_library_may_come_as_several_files(cli, tmp_path):
    split_library(tmp_path)
    Network([Layer(np.zeros((20, 3), int), 1, 5)]).save(tmp_path / "net")
    options = [word for name in "abc" for word in ("--liberty", tmp_path / f"{name}.lib")]
    status, out, err = cli("synth", tmp_path / "net", "--target", "asic", *options, "--json")
    assert status == 0, err
    assert {"INV", "NAND2", "DFF", "ICG"} <= set(json.loads(out)["cells"])
    assert read_libraries([tmp_path]).count("cell (") == generic_library().count("cell (")
    (tmp_path / "slow.lib").write_text(generic_library())
    with pytest.raises(InputError, match="two corners of one library"):
        read_libraries([tmp_path])


def test_joined_files_keep_their_own_tables_and_must_share_their_units(tmp_path):
    def write(name, axis, unit="1ns"):
        (tmp_path / f"{name}.lib").write_text(
            f'library ({name}) {{ time_unit : "{unit}"; /* }} */'
            f'lu_table_template ("t") {{ index_1 ("{axis}"); }}'
            f'cell ({name}) {{ cell_rise (t) {{ values ("1"); }} }} }}'
        )

    write("a", 1), write("b", 2)
    joined = read_libraries([tmp_path])
    assert '("t_file1") { index_1 ("2")' in joined and "(b) { cell_rise (t_file1)" in joined
    assert "(a) { cell_rise (t)" in joined and joined.count("time_unit") == 1
    write("b", 1, "1ps")
    with pytest.raises(InputError, match=r"b\.lib: its time_unit is not that of"):
        read_libraries([tmp_path])


@pytest.mark.parametrize(
    "save",
    [
        str.encode,
        lambda text: gzip.compress(text.encode()),
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
    ],
)
def test_a_library_reads_the_same_however_it_was_saved(tmp_path, save):
    (tmp_path / "a; b.lib").write_bytes(save(generic_library()))
    assert read_liberty(tmp_path / "a; b.lib") == generic_library()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"module a; endmodule", "not a Liberty library"),
        (generic_library().encode()[:-40], "may be truncated"),
        (gzip.compress(generic_library().encode(), mtime=0)[:-40], "gzip data is damaged"),
    ],
    ids=["foreign", "cut", "cut gzip"],
)
def test_a_bad_library_is_named(tmp_path, content, message):
    (tmp_path / "bad.lib").write_bytes(content)
    with pytest.raises(InputError, match=f"bad.lib: .*{message}"):
        read_liberty(tmp_path / "bad.lib")
