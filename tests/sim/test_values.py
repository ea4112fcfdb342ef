"""Values as input, and samples of unequal length: arithmetic, cycles, files and hardware."""

import json
import subprocess
from dataclasses import replace

import numpy as np
import pytest

from spikeloom.board import Driver
from spikeloom.core import (
    Architecture,
    ConvLayer,
    InputError,
    InputType,
    Layer,
    Network,
    Readout,
    hardware_shape,
    load,
)
from spikeloom.data import Ragged
from spikeloom.sim import simulate
from spikeloom.sim.random_cases import random_inputs
from spikeloom.sim.testbench import export_verilog
from spikeloom.sim.trace import trace
from spikeloom.train.quantise import from_network

SUM = Readout("potentials")
LEAN = Architecture(lanes=2, fold=2, update_units=1)


def network_of(bits, signed, inputs=6, readout=SUM):
    rng = np.random.default_rng(bits)
    layers = [
        Layer(rng.integers(-64, 64, size), rng.integers(-64, 64, size[1]), 40, "ct")
        for size in ((inputs, 7), (7, 3))
    ]
    return Network(layers, readout=readout, max_steps=8, input_bits=bits, input_signed=signed)


def inputs_for(network, samples=4, steps=3):
    rng = np.random.default_rng(0)
    return random_inputs(rng, samples, steps, network.inputs, network.input_type)


@pytest.mark.parametrize("backend", ["golden", "fast", "amaranth"])
def test_a_step_worked_by_hand(backend):
    layer = Layer([[2, -3], [5, 1]], [1, 0], 20)
    network = Network([layer], readout=SUM, input_bits=4, input_signed=True)
    run = simulate(network, [[[-8, 7]], [[3, -1]]], backend)
    assert run.scores.tolist() == [[-16 + 35 + 1, 24 + 7], [6 - 5 + 1, -9 - 1]]
    assert run.output_spikes[:, 0].tolist() == [[False, True], [False, False]]


@pytest.mark.parametrize("architecture", [Architecture(), LEAN], ids=["paper", "lean"])
@pytest.mark.parametrize(("bits", "signed"), [(1, True), (2, False), (5, True), (16, False)])
def test_the_rtl_keeps_the_models_values_and_cycles(bits, signed, architecture):
    network = network_of(bits, signed)
    for other in ("golden", "amaranth"):
        run = simulate(network, inputs_for(network, 2), "fast", architecture, check=other)
        assert run.mismatches == 0, run.first_mismatch


@pytest.mark.parametrize("backend", ["golden", "fast", "amaranth"])
@pytest.mark.parametrize("bits", [1, 16])
def test_the_lowest_value_times_the_lowest_weight_does_not_overflow(backend, bits):
    layer = Layer(np.full((4, 1), -(1 << 15)), 0, 0)
    network = Network([layer], 16, readout=SUM, input_bits=bits, input_signed=True)
    run = simulate(network, np.full((1, 1, 4), -(1 << bits - 1)), backend)
    assert run.scores.tolist() == [[4 << 15 + bits - 1]]


def test_the_cycles_of_the_manual():
    # 0b101, 0b100 and 0b101 have three spikes in the highest plane, then none, then two.
    network = Network([Layer(np.ones((3, 1), int), 0, 0)], input_bits=3)
    run = simulate(network, [[[5, 4, 5]]], record="everything")
    assert run.timeline.fetched[0, 0, 0] == 2 + 4 + 3 and run.activity[0].busy == 4 + 1 + 3
    assert run.timeline.done[0, 0, 0] == 9 + 3 + 6 and run.activity[0].sram_reads == 5
    assert run.latency_cycles == run.timeline.result[0]
    spans = [span[:3] for span in trace(network, np.array([[[5, 4, 5]]])).layers[0]]
    assert spans[1:4] == [("busy", 3, 8), ("starved", 8, 10), ("busy", 10, 13)]


@pytest.mark.parametrize("values", [[16], [-1], [0.5], [np.nan], ["1"]])
def test_values_that_the_network_cannot_take_are_refused(values):
    network = Network([Layer([[1]], 0, 0)], input_bits=4)
    with pytest.raises(InputError, match="takes 4-bit values from 0 to 15"):
        simulate(network, [[values]])


@pytest.mark.parametrize(
    "options",
    [{"input_bits": 0}, {"input_bits": 17}, {"input_signed": 1}, {"input_shape": (2, 2)}],
)
def test_impossible_inputs_are_refused(options):
    with pytest.raises(InputError, match="input"):
        Network([Layer([[1]], 0, 0)], **options)


def test_only_what_older_releases_cannot_run_needs_format_4(tmp_path):
    plain = replace(network_of(1, False), input_shape=(1, 2, 3), provenance={"a": 1})
    networks = [plain, replace(plain, encoding="latency"), network_of(4, True)]
    assert [network.format_version for network in networks] == [1, 4, 4]
    for network in networks:
        network.save(tmp_path / "net")
        assert load(tmp_path / "net") == network


def test_values_have_hardware_of_their_own_and_a_shape_changes_none():
    kinds = [(1, False), (1, True), (2, False), (2, True)]
    assert len({hardware_shape(network_of(*kind)).fingerprint for kind in kinds}) == 4
    plain = network_of(1, False)
    assert hardware_shape(replace(plain, input_shape=(2, 3))) == hardware_shape(plain)


def test_a_convolution_takes_values_in_golden_and_in_pytorch():
    torch = pytest.importorskip("torch")
    first = ConvLayer(np.array([[[[1, -2], [3, 4]]]]), 0, 5, (2, 3))
    network = Network([first, Layer([[1], [2]], 0, 0)], input_bits=3, input_signed=True)
    values = np.array([[[1, 2, -4, 3, 0, 1]]])
    u = simulate(network, values, "golden", record="everything").potentials[0]
    assert u.tolist() == [[[1 - 4 + 9 + 0, 2 + 8 + 0 + 4]]]
    assert from_network(network)(torch.tensor(values))[0].potentials.tolist() == u.tolist()


@pytest.mark.parametrize("backend", ["golden", "fast", "amaranth"])
@pytest.mark.parametrize("kind", ["counts", "potentials", "final", "peak"])
def test_a_short_sample_gives_what_it_gives_alone(backend, kind):
    network = network_of(3, True, readout=Readout(kind))
    values, lengths = inputs_for(network, 3, 5), np.array([2, 5, 1])
    run = simulate(network, Ragged(values, lengths), backend)
    alone = [simulate(network, [x[:n]]) for x, n in zip(values, lengths, strict=True)]
    assert run.scores.tolist() == [each.scores[0].tolist() for each in alone]
    assert run.spike_counts == tuple(np.sum([each.spike_counts for each in alone], axis=0))
    if run.cycles:
        assert run.latency_cycles == np.mean([each.latency_cycles for each in alone])
        assert run.cycles_per_step == run.cycles / 8


@pytest.mark.parametrize("lengths", [[0, 1], [1, 4], [1], [1.0, 2.0]])
def test_impossible_lengths_are_refused(lengths):
    with pytest.raises(InputError, match="2 whole numbers from 1 to 3"):
        Ragged(np.zeros((2, 3, 1), bool), lengths)


def test_verilator_and_the_virtual_board_agree_on_ragged_values():
    network = network_of(5, True, inputs=13)  # A step is 65 bits.
    source = Ragged(inputs_for(network), np.array([3, 1, 2, 3]))
    run = simulate(network, source, "verilator", check="fast")
    assert run.mismatches == 0, run.first_mismatch
    with Driver(network, "virtual") as driver:
        assert driver.classify(source).scores.tolist() == run.scores.tolist()


def test_the_testbench_passes_and_the_port_is_described(tmp_path, icarus):
    export_verilog(network_of(3, True), tmp_path, LEAN, axi_bits=8)
    ports = json.loads((tmp_path / "manifest.json").read_text())["ports"]["spikeloom_top"]
    (port,) = (each for each in ports if each["name"] == "input_values")
    assert port["width"] == 18 and str(InputType(3, True)) in port["meaning"]
    command = "iverilog -g2005 -s spikeloom_tb -o tb.vvp *.v && vvp tb.vvp"
    assert "PASS" in subprocess.check_output(command, shell=True, cwd=tmp_path, text=True)
