"""The golden model against cases worked by hand."""

import numpy as np

from spikeloom.core import ConvLayer, Layer, Network, Readout
from spikeloom.sim import simulate


def trace(layer, steps, **options):
    run = simulate(Network([layer], **options), [steps, steps], "golden", record="everything")
    assert run.cycles is None
    assert np.array_equal(*run.potentials[0]), "the second sample must start afresh"
    return run.potentials[0][0, :, 0].tolist(), run.output_spikes[0, :, 0].tolist()


def test_dc_forgets_each_step_and_fires_strictly_above_the_threshold():
    steps = [[1, 0], [1, 1], [0, 0], [0, 1]]
    assert trace(Layer([[3], [1]], 1, 4), steps) == ([4, 5, 1, 2], [0, 1, 0, 0])


def test_ct_integrates_and_subtracts_the_threshold_once():
    steps = [[1, 0], [1, 0], [0, 1], [0, 0], [0, 0], [0, 0]]
    expected = [3, 6, 12, 8, 4, 4], [0, 1, 1, 1, 0, 0]
    assert trace(Layer([[3], [10]], 0, 4, "ct"), steps) == expected


def test_a_negative_threshold_adds_to_the_potential():
    assert trace(Layer([[0]], -1, -3, "ct"), [[0]] * 3) == ([-1, 1, 3], [1, 1, 1])


def test_saturation_comes_once_after_the_whole_sum():
    layer = Layer([[60], [-58], [-60]], 0, 5, "ct")
    steps = [[1, 1, 0], [1, 0, 0], [0, 0, 0], [0, 0, 1]]
    assert trace(layer, steps, membrane_bits=4) == ([2, 7, 2, -8], [0, 1, 0, 0])


def test_each_head_has_its_own_winner_and_ties_go_to_the_lowest():
    layer = Layer([[0, 5, 9, -2, -1]], 0, 1)
    runs = [
        simulate(Network([layer], readout=Readout(kind, (3, 2))), [[[1], [1]]], "golden")
        for kind in ("counts", "potentials")
    ]
    assert [run.scores.tolist() for run in runs] == [[[0, 2, 2, 0, 0]], [[0, 10, 18, -4, -2]]]
    assert [run.head_predictions.tolist() for run in runs] == [[[1, 0]], [[2, 1]]]


def test_convolution_and_pooling_match_plain_loops():
    rng = np.random.default_rng(0)
    conv = ConvLayer(rng.integers(-9, 9, (3, 2, 2, 3)), [1, 0, -1], [4, 6, 8], (6, 9), pool=2)
    image = rng.random((2, 6, 9)) < 0.4
    expected = np.zeros((3, 2, 3), bool)
    for f, y, x in np.ndindex(3, 4, 6):
        u = (conv.weights[f] * image[:, y : y + 2, x : x + 3]).sum() + conv.bias[f]
        expected[f, y // 2, x // 2] |= u > conv.threshold[f]
    network = Network([conv, Layer(np.eye(18, dtype=int), 0, 0)])
    assert 0 < expected.sum() < 18
    run = simulate(network, image.reshape(1, 1, -1), "golden")
    assert run.output_spikes.ravel().tolist() == expected.ravel().tolist()
