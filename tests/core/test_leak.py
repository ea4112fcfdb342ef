import json
from pathlib import Path

import numpy as np
import pytest
import safetensors

from spikeloom.core import InputError, Layer, Leak, Network, Readout, hardware_shape, load


def leaky(leak, neuron="lif", **options):
    return Network([Layer([[1, 2]], 0, 5, neuron, leak=leak)], **options)


@pytest.mark.parametrize(
    ("beta", "decay", "decay_bits", "fraction_bits"),
    [(0.5, 1, 1, 2), (0.9, 461, 9, 5), (0.96, 983, 10, 6), (1, 2, 1, 0), (0, 0, 1, 0)],
)
def test_a_real_share_gets_the_fewest_bits_that_keep_its_time_constant(
    beta, decay, decay_bits, fraction_bits
):
    assert Leak.of(beta) == Leak(decay, decay_bits=decay_bits, fraction_bits=fraction_bits)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Leak(0.9), "Leak.of takes a share"),
        (lambda: Leak(257), "decay must be a whole number from 0 to 256, not 257"),
        (lambda: Leak(-1), "not -1"),
        (lambda: Leak.of(float("nan")), "a share from 0 to 1"),
        (lambda: Leak(1, reset="late"), "reset must be one of"),
        (lambda: Leak(1, reset_value=3), 'needs reset="value"'),
        (lambda: leaky(None), "needs a leak"),
        (lambda: leaky(Leak(1), "ct"), "takes no leak"),
        (lambda: leaky(Leak([1, 2, 3])), "decay must be one number or 2"),
        (lambda: leaky(Leak(1), "li"), "no spikes to count"),
        (lambda: Network([Layer([[1]], 0, 0, "li", leak=Leak(1))] * 2), "must be the last"),
    ],
)
def test_bad_leaks_are_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()


@pytest.mark.parametrize(
    ("network", "version"),
    [
        (leaky(Leak([3, 200], reset="value", reset_value=[-7, 1])), 2),
        (leaky(Leak.of(0.95), "li", readout=Readout("peak")), 2),
        (leaky(None, "ct", readout=Readout("final")), 2),
        (leaky(None, "ct"), 1),
    ],
)
def test_a_file_has_the_oldest_version_that_holds_it(tmp_path, network, version):
    network.save(tmp_path / "net")
    assert load(tmp_path / "net") == network
    with safetensors.safe_open(tmp_path / "net", "numpy") as file:
        assert json.loads(file.metadata()["spikeloom"])["format_version"] == version


def test_a_shared_decay_is_part_of_the_hardware_and_decays_per_neuron_are_not():
    def fingerprint(*arguments, **options):
        return hardware_shape(leaky(Leak(*arguments, **options))).fingerprint

    assert fingerprint(np.array([1, 2])) == fingerprint(np.array([250, 256]))
    assert len({fingerprint(200), fingerprint(201), fingerprint(200, reset="zero")}) == 3


def test_the_version_2_fixture_loads_and_keeps_its_fingerprint():
    hidden = Leak([3, 200], reset="value", reset_value=[-7, 1], inclusive=True)
    layers = [
        Layer([[1, -2], [3, 4]], [5, -6], [7, 8], "lif", leak=hidden),
        Layer([[9], [-10]], 11, 0, "li", leak=Leak(29, decay_bits=5, fraction_bits=6)),
    ]
    network = load(Path(__file__).with_name("version2.safetensors"))
    assert network == Network(layers, 6, readout=Readout("peak"), steps=3)
    assert hardware_shape(network).fingerprint == 0xE5BA995B


def test_a_version_3_file_loads_whole_and_keeps_its_fingerprint():
    leak = Leak(3, decay_bits=2, fraction_bits=1, reset="none", delayed=True)
    network = load(Path(__file__).with_name("version3.safetensors"))
    assert network == leaky(leak)
    assert hardware_shape(network).fingerprint == 0x348B9A0F


@pytest.mark.parametrize(
    ("options", "version"), [({}, 2), ({"reset": "none"}, 3), ({"delayed": True}, 3)]
)
def test_only_what_version_2_cannot_hold_is_version_3(tmp_path, options, version):
    leaky(Leak(3, **options)).save(tmp_path / "net")
    with safetensors.safe_open(tmp_path / "net", "numpy") as file:
        assert json.loads(file.metadata()["spikeloom"])["format_version"] == version
