"""What synthesis makes of the RTL."""

import json
import subprocess

import numpy as np
import pytest

from spikeloom.core import Architecture, Layer, Network, hardware_shape
from spikeloom.core.memorymap import tiles
from spikeloom.rtl.bundle import bundle
from spikeloom.rtl.neurons import NeuronArray
from spikeloom.rtl.verilog import design_files
from spikeloom.sim.benches.designs import DESIGNS
from spikeloom.sim.testbench import export_verilog
from spikeloom.synth.flow import LFE5U_85F, synthesise, yosys


def network(inputs, neurons, neuron="dc", max_steps=256):
    weights = np.random.default_rng(0).integers(-64, 64, (inputs, neurons))
    return Network([Layer(weights, 1, 5, neuron)], max_steps=max_steps)


def test_weights_become_block_ram_and_folding_saves_adders(tmp_path):
    # With one step, the readout has no counters to speak of, and the adders are the neurons'.
    parallel, folded = (
        synthesise(
            bundle(network(256, 10, max_steps=1), Architecture(fold=fold)),
            "spikeloom_top",
            LFE5U_85F,
            tmp_path / str(fold),
        )
        for fold in (1, 5)
    )
    # 256 × 70 bits is two blocks of 512 × 36; 1280 × 14 bits is two of 2048 × 9.
    assert (parallel["DP16KD"], folded["DP16KD"]) == (2, 2)
    assert folded["CCU2C"] < parallel["CCU2C"] / 2


def test_the_neurons_enables_become_a_few_clock_gates(tmp_path):
    (layer,) = hardware_shape(network(784, 10, "ct")).layers
    (tmp_path / "neurons.v").write_text(*design_files(NeuronArray(tiles(layer)[0])).values())
    yosys(
        "read_verilog neurons.v; proc; opt -nosdff; techmap; opt -nosdff; "
        "clockgate -pos ICG en:clk:gclk; "
        "write_json gated.json",
        tmp_path,
    )
    module = json.loads((tmp_path / "gated.json").read_text())["modules"]["spikeloom_neurons"]
    cells = module["cells"].values()
    clocks = [cell["connections"]["C"] for cell in cells if "DFF" in cell["type"]]
    free_running = clocks.count(module["ports"]["clk"]["bits"])
    assert 1 <= sum(cell["type"] == "ICG" for cell in cells) <= 4
    assert free_running <= 8 and len(clocks) > 600


@pytest.mark.usefixtures("icarus")
@pytest.mark.parametrize("name", ["paper", "folded"])
def test_yosys_reads_the_design_and_its_weights_as_the_simulators_do(tmp_path, name):
    export_verilog(DESIGNS[name].network(), tmp_path, DESIGNS[name].architecture)
    yosys(
        "read_verilog spikeloom_top.v spikeloom_memories.v; "
        "synth -flatten -noalumacc -top spikeloom_top -run :fine; write_verilog -noattr netlist.v",
        tmp_path,
    )
    for file in (tmp_path / "weights").iterdir():
        file.unlink()
    subprocess.run(
        ["iverilog", "-o", "tb", "netlist.v", "spikeloom_tb.v"], cwd=tmp_path, check=True
    )
    assert subprocess.check_output(["vvp", "tb"], cwd=tmp_path).startswith(b"PASS")
