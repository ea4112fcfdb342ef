import json
import pickle
from pathlib import Path

import numpy as np
import pytest
import safetensors.numpy
from hypothesis import given
from hypothesis import strategies as st

from spikeloom.core import ConvLayer, CurrentLeak, InputError, Layer, Leak, Network, Readout, load
from spikeloom.sim.random_cases import random_case, random_convolutional_case

VERSION_1 = Path(__file__).with_name("version1.safetensors")
NETWORK = Network(
    [
        ConvLayer(np.arange(8).reshape(2, 1, 2, 2) - 4, [1, -1], 0, (3, 5), pool=2),
        Layer(np.arange(12).reshape(4, 3) - 6, [3, -2, 1000], [0, -5, 7], "ct"),
    ],
    weight_bits=5,
    readout=Readout("potentials", (2, 1)),
    max_steps=20,
    membrane_bits=12,
    encoding="threshold",
    steps=4,
    dataset="mnist",
    scales=(0.5, 0.25),
    provenance={"note": "é", "seeds": [1, 2]},
)


def test_a_version_1_file_loads_whole():
    assert load(VERSION_1) == NETWORK


@given(st.integers(0, 10_000))
def test_round_trip(tmp_path_factory, seed):
    path = tmp_path_factory.getbasetemp() / "round-trip.safetensors"
    network = (random_case, random_convolutional_case)[seed % 2](seed).network
    network.save(path)
    first = path.read_bytes()
    assert load(path) == network
    load(path).save(path)
    assert path.read_bytes() == first


def refusal(path):
    with pytest.raises(InputError) as error:
        load(path)
    assert str(error.value).startswith(f"{path}: ")
    return str(error.value)


def test_every_truncation_is_refused(tmp_path):
    whole, path = VERSION_1.read_bytes(), tmp_path / "cut"
    for size in range(len(whole)):
        path.write_bytes(whole[:size])
        assert "truncated" in refusal(path)


@pytest.mark.parametrize(
    "content",
    [
        b"just some text, long enough",
        pickle.dumps({"weights": [1, 2, 3]}),
        b"\xff" * 8 + b"{}",
        safetensors.numpy.save({"w": np.zeros(3)}),
        safetensors.numpy.save({"w": np.zeros(3)}, metadata={"format": "pt"}),
    ],
    ids=["text", "pickle", "huge header", "no metadata", "another tool's"],
)
def test_foreign_files_are_refused(tmp_path, content):
    (tmp_path / "foreign").write_bytes(content)
    assert "not a Spikeloom network" in refusal(tmp_path / "foreign")


def edited(path, description=(), tensors=()):
    with safetensors.safe_open(VERSION_1, "numpy") as file:
        changed = json.loads(file.metadata()["spikeloom"]) | dict(description)
    arrays = safetensors.numpy.load_file(VERSION_1) | dict(tensors)
    arrays = {name: array for name, array in arrays.items() if array is not None}
    safetensors.numpy.save_file(arrays, path, metadata={"spikeloom": json.dumps(changed)})
    return path


@pytest.mark.parametrize(
    ("description", "tensors", "message"),
    [
        ({"format_version": 12, "novelty": 1}, {}, "version 12, newer than the 11"),
        ({"format_version": "1"}, {}, "no valid format version"),
        ({"novelty": 1}, {}, "unknown entry 'novelty'"),
        ({"weight_bits": 3}, {}, "does not fit 3 signed bits"),
        ({"max_steps": 10**12}, {}, "max_steps must be"),
        ({"layers": [{}] * 1000}, {}, "1 to 64 layers"),
        ({"readout": {"kind": "counts", "heads": [5]}}, {}, "add up to the 3"),
        ({}, {"layers.1.bias": None}, "lacks 'layers.1.bias'"),
        ({}, {"layers.2.bias": np.zeros(1, int)}, "unknown entry 'layers.2.bias'"),
        ({}, {"layers.1.bias": np.zeros(4, int)}, "layer 1: bias must be"),
        ({}, {"layers.1.weights": np.zeros((4, 3), np.float32)}, "holds F32"),
        ({}, {"layers.1.weights": np.zeros((5, 3), np.int8)}, "layer 1 takes 5 inputs"),
        ({}, {"layers.1.weights": np.zeros((70_000, 1), np.int8)}, "beyond the limits"),
    ],
)
def test_inconsistent_files_are_refused(tmp_path, description, tensors, message):
    assert message in refusal(edited(tmp_path / "net", description, tensors))


@pytest.mark.parametrize(
    "junk", [None, True, -1, 1.5, 10**400, "x", [], [[]], [None, None], {"a": 1}]
)
def test_junk_in_any_field_loads_or_is_refused_cleanly(tmp_path, junk):
    fields = ["layers", "readout", "weight_bits", "max_steps", "membrane_bits", "encoding"]
    fields += ["steps", "dataset", "scales", "provenance"]
    conv = {"kind": "conv", "neuron": "dc", "input_size": [3, 5], "pool": 2}
    changes = [{field: junk} for field in fields] + [{"scales": [junk, junk]}]
    changes += [{"layers": [conv | {key: junk}, {"kind": "dense", "neuron": "ct"}]} for key in conv]
    changes += [{"readout": {"kind": "counts", "heads": junk}}]
    refused = 0
    for change in changes:
        try:
            load(edited(tmp_path / "net", change))
        except InputError:
            refused += 1
    assert refused >= len(changes) - 3


def test_a_missing_file_lists_the_shipped_names(tmp_path):
    assert "no such file" in refusal("mnsit") and "mnist" in refusal("mnsit")
    assert "not a regular file" in refusal(tmp_path)


def test_files_of_versions_4_and_5_load_whole():
    values = Network([Layer([[1, -2]], 3, 4)], encoding="values", input_bits=5, input_signed=True)
    leak = CurrentLeak([3, 200], 77, reset="zero")
    layer = Layer([[1, -2]], 3, 4, "cuba-lif", leak=leak, recurrent=[[5, -6], [7, 8]])
    assert load(VERSION_1.with_stem("version4")) == values
    assert load(VERSION_1.with_stem("version5")) == Network([layer], readout=Readout("each"))


def convolution(**options):
    return ConvLayer(np.arange(12).reshape(2, 1, 2, 3) - 4, [1, -1], 3, (4, 6), **options)


def test_a_version_6_file_loads_whole():
    layer = convolution(pool=(1, 2), neuron="ct", stride=(2, 1), padding=1, pooling="sum")
    assert load(VERSION_1.with_stem("version6")) == Network([layer])


def test_a_version_7_file_loads_whole():
    loop = [[0, -2], [1, 0]]
    first = Layer([[3, -8]], [1, -1], 5, "ct", recurrent=loop, weight_bits=(4, 2), shift=(0, 6))
    expected = Network([first, Layer([[200], [-3]], 0, 1)], 9, input_bits=6)
    assert load(VERSION_1.with_stem("version7")) == expected


def test_a_version_9_file_loads_whole():
    layer = Layer([[1, -2]], 3, 4, "lif", leak=Leak(200, rise_jump=[5, 0], rise_decay=250))
    assert load(VERSION_1.with_stem("version9")) == Network([layer])


def test_a_version_8_file_loads_whole():
    leak = Leak(200, max_spikes=5, floor=[-3, -7])
    layer = convolution(pool=(1, 2), pooling="before", neuron="lif", leak=leak)
    assert load(VERSION_1.with_stem("version8")) == Network([layer])


@pytest.mark.parametrize(
    ("options", "version"),
    [
        ({"pool": (2, 2), "stride": 1, "padding": (0, 0)}, 1),
        ({"pooling": "sum"}, 1),
        *(({name: (2, 1)}, 6) for name in ("pool", "stride", "padding")),
        ({"pool": 2, "pooling": "sum"}, 6),
        ({"neuron": "ct"}, 6),
    ],
)
def test_only_the_papers_convolution_is_written_in_the_first_format(options, version):
    layer = convolution(**options)
    assert Network([layer, Layer(np.ones((layer.outputs, 1)), 0, 0)]).format_version == version
    assert Network([layer]).format_version == 6
    if version == 1:
        assert set(layer.file_keys()) == {"kind", "neuron", "input_size", "pool"}
