"""Recurrence, synaptic currents and an answer at every step: arithmetic, cycles and hardware."""

import subprocess
from dataclasses import replace

import numpy as np
import pytest

from spikeloom.board import Driver
from spikeloom.board.virtual import VirtualBoard
from spikeloom.core import (
    Architecture,
    CurrentLeak,
    InputError,
    Layer,
    Leak,
    Network,
    Readout,
    hardware_shape,
)
from spikeloom.data import Ragged
from spikeloom.sim import Stalls, simulate
from spikeloom.sim.random_cases import random_inputs
from spikeloom.sim.testbench import export_verilog
from spikeloom.sim.trace import bottleneck, trace
from spikeloom.synth.energy import estimate, load_technology

BACKENDS = ["golden", "fast", "amaranth"]
LEAN = Architecture(lanes=2, fold=(2, 1), update_units=(2, 1))
EACH = Readout("each")


def network_of(readout=EACH, **options):
    rng = np.random.default_rng(0)

    def weights(*shape):
        return rng.integers(-64, 64, shape)

    leaks = CurrentLeak(weights(9) + 100, 96), CurrentLeak(128, weights(3) + 64)
    hidden = Layer(
        weights(5, 9), weights(9), 50, "cuba-lif", leak=leaks[0], recurrent=weights(9, 9)
    )
    last = Layer(weights(9, 3), weights(3), 0, "cuba-li", leak=leaks[1])
    return Network([hidden, last], readout=readout, max_steps=8, **options)


def inputs_for(network, samples=3, steps=5):
    rng = np.random.default_rng(1)
    return random_inputs(rng, samples, steps, network.inputs, network.input_type)


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_spike_goes_round_a_ring_and_not_into_the_next_sample(backend):
    ring = Layer([[1, 0, 0]], 0, 0, recurrent=np.roll(np.eye(3, dtype=int), 1, axis=1))
    spikes = np.zeros((2, 5, 1), bool)
    spikes[0, 0] = True
    fired = simulate(Network([ring]), spikes, backend).output_spikes
    assert fired[0].tolist() == np.eye(3, dtype=bool)[[0, 1, 2, 0, 1]].tolist()
    assert not fired[1].any()


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_current_worked_by_hand(backend):
    """i is 40, 20, 10, 5, 3: its half rounds upward, and the spike does not reset it."""
    leak = CurrentLeak(3, 2, decay_bits=2, fraction_bits=0, reset="zero")
    network = Network([Layer([[40, -1]], 0, 45, "cuba-lif", leak=leak)], readout=EACH)
    run = simulate(network, np.eye(5, 1, dtype=bool)[None], backend)
    assert run.scores[0, :, 0].tolist() == [40, 30 + 20, 10, 8 + 5, 10 + 3]
    assert run.output_spikes[0, :, 0].tolist() == [False, True, False, False, False]
    assert run.predictions.tolist() == [[0] * 5]


def test_outside_spikes_hide_the_loop():
    def cycles(active):
        layer = Layer(np.ones((40, 4), int), 1, 0, recurrent=np.zeros((4, 4), int))
        spikes = np.arange(40) < np.full((1, 20, 1), active)
        run = simulate(Network([layer]), spikes, "amaranth", check="fast", record="everything")
        assert run.mismatches == 0
        blames_loop = "its loop" in bottleneck(run, hardware_shape(Network([layer]))).advice
        return *set(np.diff(run.timeline.done[0, 1:, 0]).tolist()), blames_loop

    assert cycles(30) == (30 + 4 + 1, False)
    assert cycles(4) == cycles(0) == (6 + 3 + 4, True)


@pytest.mark.parametrize("architecture", [Architecture(), LEAN], ids=["paper", "lean"])
@pytest.mark.parametrize("readout", [EACH, Readout("peak")], ids=["each", "peak"])
@pytest.mark.parametrize("bits", [1, 3])
def test_the_rtl_keeps_the_models_values_and_cycles(architecture, readout, bits):
    network = network_of(readout, input_bits=bits, input_signed=bits > 1)
    spikes = Ragged(inputs_for(network), np.array([5, 1, 3]))
    for other in ("golden", "amaranth"):
        options = {"check": other, "stalls": Stalls(3, 20), "record": "everything"}
        run = simulate(network, spikes, "fast", architecture, **options)
        assert run.mismatches == 0 and 0.05 < run.layer_spikes[0].mean() < 0.9


def test_a_stream_may_outlast_max_steps_only_if_every_state_is_bounded():
    def network(decay, current_decay, readout=EACH):
        leak = CurrentLeak(decay, current_decay, decay_bits=3)
        layer = Layer([[63, -64]], [1023, -1024], 0, "cuba-li", leak=leak)
        return Network([layer], readout=readout, max_steps=8)

    stream = np.ones((1, 300, 1), bool)
    for endless in (network(7, 7), network([7, 7], [7, 7])):
        run = simulate(endless, stream, "amaranth", check="golden")
        assert endless.is_endless and run.mismatches == 0
    for bounded in (network(8, 7), network(7, [7, 8]), network(7, 7, Readout("final"))):
        with pytest.raises(InputError, match="300 steps"):
            simulate(bounded, stream)


def test_the_exported_testbench_passes(tmp_path, icarus):
    export_verilog(network_of(), tmp_path, LEAN)
    command = "iverilog -g2005 -s spikeloom_tb -o tb.vvp *.v && vvp tb.vvp"
    done = subprocess.run(command, shell=True, cwd=tmp_path, capture_output=True, text=True)
    assert "PASS" in done.stdout and "result_last" in (tmp_path / "ports.md").read_text()


def test_a_board_answers_at_every_step():
    network = network_of(input_bits=2)
    spikes = Ragged(inputs_for(network), np.array([5, 1, 3]))
    with VirtualBoard(network, architecture=LEAN) as board, Driver(network, board.port) as driver:
        found = driver.classify(spikes)
    expected = simulate(network, spikes, "fast", LEAN)
    assert np.array_equal(found.scores, expected.scores) and found.mismatches == 0
    assert np.array_equal(found.predictions, expected.predictions)
    assert found.busy == tuple(layer.busy for layer in expected.activity)


def test_fed_back_spikes_count_as_reads_and_cost_energy():
    network = network_of()
    first = network.layers[0]
    silent = replace(first, recurrent=np.zeros((9, 9), int))
    spikes, found = inputs_for(network), []
    for layer in (silent, replace(first, recurrent=None)):
        each = replace(network, layers=[layer, network.layers[1]])
        run = simulate(each, spikes, record="everything")
        energy = estimate(hardware_shape(each), run.activity, 3, 5, load_technology())
        found.append((run.activity[0].sram_reads, sum(energy.values())))
    assert found[0][0] - found[1][0] == run.layer_spikes[0][:, :-1].sum() > 0
    assert found[0][1] > found[1][1]


def test_a_trace_is_busy_for_as_long_as_the_counters_say():
    network = network_of()
    spikes = inputs_for(network)
    found, run = trace(network, spikes, LEAN), simulate(network, spikes, "fast", LEAN)
    for spans, activity in zip(found.layers, run.activity, strict=False):
        assert sum(s.stop - s.start for s in spans if s.state == "busy") == activity.busy


def test_version_5_is_written_only_where_it_is_needed():
    plain = Layer([[1]], 0, 0)
    for newer in (
        Network([replace(plain, recurrent=[[1]])]),
        Network([Layer([[1]], 0, 0, "cuba-lif", leak=CurrentLeak.of(0.5, 0.5))]),
        Network([plain], readout=EACH),
    ):
        assert newer.format_version == 5
    assert Network([Layer([[1]], 0, 0, "lif", leak=Leak.of(0.5))]).format_version == 2


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Layer([[1, 1]], 0, 0, recurrent=[[1, 1]]), r"recurrent must be \[2 neurons"),
        (lambda: Layer([[1]], 0, 0, "li", leak=Leak(3), recurrent=[[1]]), "never fire"),
        (lambda: Layer([[1]], 0, 0, "cuba-lif", leak=Leak(3)), r"CurrentLeak.of\(0.9, 0.8\)"),
        (lambda: Layer([[1]], 0, 0, "lif", leak=CurrentLeak(3, 3)), r"such as leak=Leak.of"),
        (lambda: Network([Layer([[1]], 0, 0, recurrent=[[64]])]), "layer 0's recurrent"),
        (lambda: CurrentLeak(3, 257), "current_decay"),
    ],
)
def test_what_makes_no_sense_is_refused(make, cause):
    with pytest.raises(InputError, match=cause):
        make()
