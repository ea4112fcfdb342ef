import os
import subprocess
import sys
import tracemalloc
from unittest import mock

import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spikeloom.core import Architecture, CurrentLeak, Layer, Network, Readout, load
from spikeloom.core.system import compress
from spikeloom.data import encode, load_dataset
from spikeloom.data.bits import pack, unpack
from spikeloom.data.masks import GROUP, StepMasks
from spikeloom.sim import Activity, Stalls, simulate
from spikeloom.sim.fast import listing, lookup
from spikeloom.sim.random_cases import random_case


@settings(max_examples=200)
@given(st.integers(0, 10**6), st.sampled_from([9, 300]), st.sampled_from([0, lookup._LARGEST]))
def test_matches_golden(seed, largest, table_bytes):
    case = random_case(seed, largest)
    with mock.patch.object(lookup, "_LARGEST", table_bytes):  # Or small layers would all have one.
        run = simulate(case.network, case.spikes, "fast", case.architecture, check="golden")
    assert run.mismatches == 0, run.first_mismatch


@pytest.mark.parametrize("bits", [7, 8, 15, 16])
@pytest.mark.parametrize("inputs", [257, 258, 65536])
def test_partial_sums_cannot_overflow(bits, inputs):
    top = 1 << bits - 1
    network = Network([Layer(np.tile([top - 1, -top], (inputs, 1)), 0, 0)], bits)
    run = simulate(network, np.ones((1, 1, inputs), bool), record="everything")
    assert run.potentials[0].tolist() == [[[inputs * (top - 1), -inputs * top]]]


@pytest.mark.parametrize("weight", [4095, 4096, -4096])
def test_a_tables_sums_cannot_overflow(weight):
    network = Network([Layer(np.full((8, 1), weight), 0, 0)], 14)
    run = simulate(network, np.ones((1, 1, 8), bool), record="everything")
    assert run.potentials[0].item() == 8 * weight


@pytest.mark.parametrize("width", [1, 12, 32, 33, 64, 65])
def test_spikes_of_any_width_and_strides_are_packed(width):
    spikes = (np.random.default_rng(width).random((7, 3, width)) < 0.5).swapaxes(0, 1)
    bits = pack(spikes)
    assert np.array_equal(unpack(bits, width), spikes)
    assert np.bitwise_count(bits).sum() == spikes.sum()
    assert np.array_equal(pack(spikes.astype(int)), bits)


@pytest.mark.parametrize(("samples", "steps"), [(1, 1), (35, 1), (3, 2), (2, 16), (3, 37)])
def test_a_mask_has_a_bit_for_each_step_of_its_group(samples, steps):
    spikes = np.random.default_rng(steps).random((samples, steps, 70)) < 0.5
    turned = StepMasks.of(pack(spikes))
    runs = spikes if steps > 1 else spikes.swapaxes(0, 1)  # Samples of one step share groups.
    groups = [run[n : n + GROUP] for run in runs for n in range(0, len(run), GROUP)]
    assert np.array_equal(turned.masks[:, :70], [2 ** np.arange(len(x)) @ x for x in groups])
    assert np.array_equal(unpack(turned.bits, 70), spikes)


GENERIC = """
import numpy as np
from spikeloom.core import CurrentLeak, Layer, Network, load
from spikeloom.data import encode, load_dataset
from spikeloom.sim import simulate

digits, rng = load_dataset("mnist", "test")[:40], np.random.default_rng(0)
weights, loop = (rng.integers(-30, 31, (n, 70)) for n in (784, 70))
looped = Network([Layer(weights, 0, 90, "cuba-lif", leak=CurrentLeak.of(0.9, 0.7), recurrent=loop)])
for network, steps in ((load("mnist"), 1), (load("mnist"), 21), (looped, 21)):
    for check in (None, "golden"):  # With a check, every layer runs in the general kernel.
        run = simulate(network, encode(digits, steps=steps), check=check)
        print(run.spike_counts, run.scores.sum(), run.cycles, bool(run.mismatches))
"""
AS_IT_COMES = """
from spikeloom.core.system import compress
from spikeloom.sim.fast import kernel

assert (kernel.BLOCK_BYTES, compress.COMPRESSES) == (64, False)
"""
# Not every machine that runs these tests has AVX-512.
AS_FOR_AVX512 = f"""{AS_IT_COMES}
kernel.BLOCK_BYTES, compress.COMPRESSES = 256, compress.CAN_COMPRESS
"""


@pytest.mark.parametrize("preamble", [AS_IT_COMES, AS_FOR_AVX512], ids=["plain", "avx512"])
def test_the_vector_code_runs_on_a_generic_processor(preamble, tmp_path, capsys):
    generic = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-c", preamble + GENERIC]
    there = subprocess.check_output(command, env=generic, text=True)
    exec(GENERIC, {})
    assert there == capsys.readouterr().out and there.count("False") == 6


@pytest.mark.parametrize("compresses", sorted({False, compress.CAN_COMPRESS}))
def test_a_word_with_any_number_of_spikes_is_listed_within_the_spare_room(compresses, monkeypatch):
    monkeypatch.setattr(compress, "COMPRESSES", compresses)
    list_word = numba.njit(lambda word, entries: listing.list_word(word, 128, entries, 5, 8))
    rng = np.random.default_rng(0)
    for count in range(65):
        bits, entries = np.sort(rng.permutation(64)[:count]), np.full(100, 999, np.uint32)
        end = list_word(np.uint64(sum(1 << int(bit) for bit in bits)), entries)
        assert entries[5:end].tolist() == (128 + bits).tolist()
        assert set(entries[:5]) == set(entries[end + listing.SPARE :]) == {999}


@pytest.mark.parametrize("steps", [2, 3, 16, 17, 40])
def test_steps_that_resemble_each_other_sum_exactly(steps):
    rng = np.random.default_rng(steps)
    network = Network([Layer(rng.integers(-64, 64, (300, 200)), 0, 0)])
    rates = rng.choice([0, 0.1, 0.5, 0.9, 1], (5, 1, 300)) * (np.arange(300) // 64 != 2)
    assert simulate(network, rng.random((5, steps, 300)) < rates, check="golden").mismatches == 0


@pytest.mark.parametrize("reset", ["subtract", "subtract-late", "value", "none"])
@pytest.mark.parametrize("fraction_bits", [10, 11, 12, 13, 14])
def test_leaky_potentials_on_either_side_of_32_bits(reset, fraction_bits):
    """The potentials settle near ±2**19 whole units, and the decays have all 16 bits."""
    options = {"reset": reset, "reset_value": -900 * (reset == "value")}
    leak = CurrentLeak(61441, 57343, decay_bits=16, fraction_bits=fraction_bits, **options)
    layer = Layer(np.tile([63, -64], (60, 1)), [100, -100], 1000, "cuba-lif", leak=leak)
    assert simulate(Network([layer]), np.ones((1, 200, 60), bool), check="golden").mismatches == 0


def test_potentials_beyond_32_bits():
    layer = Layer([[1]], 1 << 30, 1 << 35, "ct")
    run = simulate(Network([layer], readout=Readout("potentials")), np.ones((1, 8, 1), bool))
    assert run.scores.tolist() == [[36 * ((1 << 30) + 1)]]


def test_the_timing_diagram_of_the_manual():
    network = Network([Layer(np.ones((8, 2), int), 0, 0)])
    spikes = np.arange(8) < np.array([3, 1])[None, :, None]
    run = simulate(network, spikes, record="everything")
    assert run.timeline.fetched.tolist() == [[[2, 12], [6, 19]]]
    assert run.timeline.done.tolist() == [[[12], [19]]]
    assert (run.cycles, run.latency_cycles, run.cycles_per_step) == (24, 21, 12)
    assert run.activity == (Activity(sram_reads=4, busy=6, starved=13, blocked=5),)


@pytest.mark.parametrize(("lanes", "fold", "interval"), [(1, 1, 41), (4, 1, 11), (2, 3, 63)])
def test_a_step_takes_fold_times_one_more_than_its_fullest_lane(lanes, fold, interval):
    network = Network([Layer(np.ones((40, 3), int), 0, 0)])
    spikes = np.ones((3, 4, 40), bool)
    run = simulate(network, spikes, "fast", Architecture(lanes, fold), record="everything")
    assert set(np.diff(run.timeline.fetched[..., 0].ravel())) == {interval}


def test_threads_and_batches_change_nothing(monkeypatch):
    network, source = load("mnist"), encode(load_dataset("mnist", "test")[:1500], steps=8)
    stalls, finished = Stalls(source=200, sink=500), []
    runs = [simulate(network, source, threads=1, stalls=stalls)]
    monkeypatch.setattr("spikeloom.sim.job._BATCH_VALUES", 1 << 20)
    runs += [
        simulate(network, source, threads=3, stalls=stalls, progress=finished.append),
        simulate(network, source[:], stalls=stalls, record="everything"),
    ]
    assert len(finished) > 10  # More batches than the threads run ahead.
    assert len({(r.cycles, r.latency_cycles, r.activity, r.spike_counts) for r in runs}) == 1
    assert len({run.output_spikes.tobytes() + run.scores.tobytes() for run in runs}) == 1


def test_memory_does_not_grow_with_the_samples():
    network, dataset = load("mnist"), load_dataset("mnist", "test")
    simulate(network, encode(dataset[:1]))
    peaks = []
    for samples in (2500, 10_000):  # Both fill several batches.
        tracemalloc.start()
        simulate(network, encode(dataset[:samples], steps=16), record="predictions", threads=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < 7500 * 16  # The predictions take 8 bytes a sample.


@pytest.mark.parametrize(("lanes", "most"), [(1, 106), (2, 57), (4, 33)])
def test_cycles_a_step_of_mnist(lanes, most):
    source = encode(load_dataset("mnist", "test"), steps=16)
    run = simulate(load("mnist"), source, "fast", Architecture(lanes), record="predictions")
    assert run.cycles_per_step <= most
