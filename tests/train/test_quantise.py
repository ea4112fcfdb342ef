from itertools import pairwise

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from spikeloom.core import InputError, Readout
from spikeloom.sim import simulate
from spikeloom.train.convert import balance
from spikeloom.train.layers import SpikingConv, SpikingLinear
from spikeloom.train.model import SpikingNetwork
from spikeloom.train.quantise import best_grid, export, from_network, quantise


def assert_identical(model, bits, spikes):
    network = export(model, bits)
    golden = simulate(network, spikes, "golden", record="everything")
    for twin in (quantise(model, bits), from_network(network)):
        activities = twin(torch.tensor(spikes).transpose(0, 1))
        for activity, expected in zip(activities, golden.layer_spikes, strict=True):
            assert np.array_equal(activity.spikes.transpose(0, 1), expected)
        assert np.array_equal(activities[-1].potentials.transpose(0, 1), golden.potentials[-1])
        assert np.array_equal(twin.predictions(activities[-1]), golden.head_predictions)
    return golden


@given(
    sizes=st.lists(st.integers(1, 40), min_size=2, max_size=4),
    neuron=st.sampled_from(["dc", "ct"]),
    readout=st.sampled_from(["counts", "potentials"]),
    bits=st.integers(2, 16),
    density=st.sampled_from([0.03, 0.5]),
    batch_norm=st.booleans(),
    seed=st.integers(0, 1000),
)
def test_the_quantised_model_and_the_golden_model_give_identical_spikes(
    sizes, neuron, readout, bits, density, batch_norm, seed
):
    torch.manual_seed(seed)
    layers = [SpikingLinear(a, b, neuron, 0.1, batch_norm) for a, b in pairwise(sizes)]
    model = SpikingNetwork(layers, Readout(readout))
    for layer in layers:
        layer.bias.data.normal_(0.5, 0.5)
    assert_identical(model, bits, (torch.rand(5, 9, sizes[0]) < density).numpy())


def test_convolutions_give_identical_spikes_too():
    torch.manual_seed(0)
    first = SpikingConv((1, 15, 12), 3, (3, 2), pool=2)
    second = SpikingConv(first.output_shape, 4, (2, 2), pool=2)
    model = SpikingNetwork(
        [first, second, SpikingLinear(second.outputs, 12)], Readout(heads=(10, 2))
    )
    for layer in model.layers:
        layer.bias.data.fill_(0.7)
    golden = assert_identical(model, 7, (torch.rand(6, 3, 180) < 0.4).numpy())
    assert all(0.02 < spikes.mean() < 0.98 for spikes in golden.layer_spikes)


def test_sums_beyond_single_precision_stay_exact():
    layer = SpikingLinear(301, 1, "ct")
    layer.weight.data.fill_(1.0)
    golden = assert_identical(SpikingNetwork([layer]), 16, np.ones((1, 9, 301), bool))
    assert golden.potentials[0].max() > 2**26


def test_folding_batch_normalisation_keeps_the_potentials():
    torch.manual_seed(0)
    layer, spikes = SpikingLinear(20, 8, batch_norm=True), torch.rand(1, 50, 20) < 0.5
    for value in (*layer.norm.parameters(), layer.norm.running_mean, layer.norm.running_var):
        value.data.uniform_(0.5, 2)
    expected = layer.norm.eval()(spikes[0].float() @ layer.weight + layer.bias)
    torch.testing.assert_close(SpikingNetwork([layer]).frozen()(spikes)[0].potentials[0], expected)


def test_training_on_a_grid_sees_the_exported_weights():
    torch.manual_seed(0)
    layer = SpikingLinear(6, 4, batch_norm=True)
    layer.grid = best_grid(layer.weight, 3)
    u = layer(torch.eye(6)[None]).potentials[0]
    exported = export(SpikingNetwork([layer]), 3)
    assert np.allclose(u.detach().numpy(), exported.layers[0].weights * exported.scales[0])
    u.sum().backward()
    torch.testing.assert_close(layer.weight.grad, torch.ones(6, 4))


def test_an_outlier_is_clipped_for_the_sake_of_the_rest():
    weight = torch.cat([torch.linspace(-0.1, 0.1, 10_000), torch.tensor([1.0])])
    assert best_grid(weight, 3).units > 20
    assert best_grid(weight, 16).units == 2**15 - 1


def test_a_balanced_network_fires_at_the_rate_of_its_activations():
    torch.manual_seed(0)
    model = SpikingNetwork([SpikingLinear(10, 20, "relu"), SpikingLinear(20, 5, "relu")])
    pixels = torch.rand(1, 30, 10)
    expected = model(pixels)[-1].spikes[0].detach()
    rates = balance(model, pixels)(pixels.expand(500, -1, -1))[-1].spikes.mean(0)
    torch.testing.assert_close(rates, expected / expected.max(), atol=0.02, rtol=0)
    with pytest.raises(InputError, match="convert it"):
        export(model)
