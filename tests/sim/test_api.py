import dataclasses

import numpy as np
import pytest

from spikeloom.core import Architecture, InputError
from spikeloom.sim import Stalls, fast, job, simulate
from spikeloom.sim.benches.designs import DESIGNS
from spikeloom.sim.compare import compare
from spikeloom.sim.random_cases import random_spikes

NETWORK = DESIGNS["paper"].network()
SPIKES = random_spikes(np.random.default_rng(0), 6, 4, NETWORK.inputs)


@pytest.mark.parametrize(
    ("spikes", "options", "message"),
    [
        (SPIKES[0], {}, r"\[samples, steps, 40 inputs\]"),
        (SPIKES[..., 1:], {}, r"not of shape \[6, 4, 39\]"),
        (SPIKES[:0], {}, "at least one sample"),
        (SPIKES[:, :0], {}, "at least one sample and step"),
        (np.tile(SPIKES, (1, 2, 1)), {}, "8 steps could overflow"),
        (SPIKES * 255, {}, "booleans, or 0 and 1"),
        (SPIKES * 0.5, {"backend": "golden"}, "booleans, or 0 and 1"),
        ([[[1], [1, 0]]], {}, "rectangular"),
        (SPIKES, {"backend": "spice"}, "golden, fast, amaranth, verilator, icarus, not 'spice'"),
        (SPIKES, {"check": "fast"}, "cannot check itself"),
        (SPIKES, {"waves": "x.vcd"}, "only the amaranth backend"),
        (SPIKES, {"architecture": Architecture(lanes=(1, 2))}, "has 3 layers"),
    ],
)
def test_bad_requests_are_refused(spikes, options, message):
    with pytest.raises(InputError, match=message):
        simulate(NETWORK, spikes, **options)


def test_any_layout_of_zeros_and_ones_is_spikes():
    expected = simulate(NETWORK, SPIKES).output_spikes
    assert expected.shape == (6, 4, 5) and expected.any()
    for spikes in (SPIKES.astype(np.float32), SPIKES.tolist(), np.asfortranarray(SPIKES)):
        assert np.array_equal(simulate(NETWORK, spikes).output_spikes, expected)


def test_architecture_and_stalls_change_cycles_and_never_a_spike():
    runs = [
        simulate(NETWORK, SPIKES),
        simulate(NETWORK, SPIKES, architecture=Architecture(lanes=3)),
        simulate(NETWORK, SPIKES, architecture=Architecture(fold=(4, 1, 2))),
        simulate(NETWORK, SPIKES, stalls=Stalls(source=50)),
    ]
    assert len({run.output_spikes.tobytes() for run in runs}) == 1
    assert len({run.cycles for run in runs}) == len(runs)


def batch():
    work = job.Job(
        network=NETWORK,
        source=SPIKES,
        architecture=Architecture(),
        stalls=Stalls(),
        every_layer=True,
    )
    return next(fast.run(work))


@pytest.mark.parametrize(
    ("array", "index", "place"),
    [
        (
            lambda b: b.potentials[1],
            (2, 3, 7),
            "sample 102, step 3, layer 1, neuron 7: the potential",
        ),
        (lambda b: b.spikes[0], (0, 1, 22), "sample 100, step 1, layer 0, neuron 22: the spike"),
        (lambda b: b.scores, (5, 4), "sample 105, neuron 4: the score"),
        (lambda b: b.predictions, (1, 0), "sample 101, head 0: the prediction"),
        (
            lambda b: b.timeline.fetched,
            (1, 2, 2),
            "sample 101, step 2, layer 2: the cycle of data_f",
        ),
        (lambda b: b.timeline.fetched, (1, 2, 3), "sample 101, step 2: the cycle of the readout"),
        (lambda b: b.timeline.done, (3, 0, 1), "sample 103, step 0, layer 1: the cycle of done"),
        (lambda b: b.timeline.result, 4, "sample 104: the cycle of the result"),
        (lambda b: b.timeline.latency, 4, "sample 104: the latency"),
    ],
)
def test_one_wrong_bit_anywhere_is_named(array, index, place):
    wrong = batch()
    array(wrong)[index] ^= True
    count, mismatch = compare(batch(), wrong, ("a", "b"), 100)
    assert count == 1 and str(mismatch).startswith(place)


def test_the_earliest_of_several_mismatches_is_named():
    wrong = batch()
    wrong.potentials[0][4, 0, 0] += 1
    wrong.potentials[0][2, 3, 0] += 1
    wrong.potentials[2][2, 1, 3] += 1
    count, first = compare(batch(), wrong, ("a", "b"), 0)
    assert (count, first.sample, first.step, first.layer, first.neuron) == (2, 2, 1, 2, 3)


def test_differing_counters_are_a_mismatch():
    right = batch()
    activity = (*right.activity[:2], dataclasses.replace(right.activity[2], sram_reads=-1))
    count, mismatch = compare(right, dataclasses.replace(right, activity=activity), ("a", "b"), 0)
    assert count == 1 and str(mismatch).startswith("layer 2: the sram_reads count differs")
