"""The C encoders against Python's, bit for bit."""

import ctypes
from dataclasses import replace

import numpy as np
import pytest

from spikeloom.core import Layer, Network, Readout, hardware_shape
from spikeloom.core.plan.memorymap import MemoryMap
from spikeloom.data import Dataset, Reading, as_dataset, encode
from spikeloom.data.bits import pack_values
from spikeloom.rtl.ip.core import IpCore
from spikeloom.rtl.ip.software import c_files
from spikeloom.sim.benches.driver import BAD_INPUT, compile_driver

COLUMNS = 5
RANGES = [(-3.0, 7.1), (0.0, 255.0), (2.5, 2.5), (-1e-7, 3e-7), (-127.0, 127.0)]


class Encoders:
    def __init__(self, folder, network):
        shape = hardware_shape(network)
        files = c_files(network, shape, MemoryMap(shape).image(network), IpCore(shape))
        for name, text in files.items():
            (folder / name.removeprefix("driver/")).write_text(text)
        self.network, self.library = network, compile_driver(folder)

    def __call__(self, name, *arguments):
        given = (x.ctypes if isinstance(x, np.ndarray) else x for x in arguments)
        return getattr(self.library, f"spikeloom_{name}")(*given)

    def step(self, name, *arguments):
        step = np.full(-(-self.network.inputs * self.network.input_bits // 8), 0xFF, np.uint8)
        self(f"encode_{name}", *arguments, step)
        return step.tobytes()

    def scaled(self, name, row):
        integers = np.empty(len(row), np.int32)
        self(f"scale_{name}", np.ascontiguousarray(row), integers)
        return integers

    def in_python(self, inputs, kind, **options):
        """Every step's bytes, by sample."""
        dataset = Dataset("data", inputs, reading=Reading.for_network(self.network), kind=kind)
        values = np.asarray(encode(dataset, **{"encoder": self.network.encoding} | options)[:])
        size = -(-self.network.inputs * self.network.input_bits // 8)
        octets = pack_values(values, self.network.input_bits).view(np.uint8)[..., :size]
        return [[step.tobytes() for step in sample] for sample in octets]


def network_of(inputs, reading=None, **options):
    network = Network([Layer(np.ones((inputs, 2), int), 0, 1)], **options)
    return replace(network, provenance={"reading": reading} if reading else {})


def measurements(levels):
    """Within the ranges and beyond, with every value that lies halfway between two integers."""
    low, high = np.array(RANGES).T
    shares = np.r_[np.random.default_rng(0).uniform(-0.5, 1.5, 200), np.arange(511) / 2 / levels]
    return np.r_[low + shares[:, None] * (high - low), [[1e300, -1e300, 0, -0.0, -0.5]]]


def test_the_encoders_of_pictures(tmp_path):
    c = Encoders(tmp_path, network_of(261))
    images = np.random.default_rng(0).permuted(
        np.tile(np.arange(261, dtype=np.uint8), (4, 1)), axis=1
    )
    assert c.in_python(images, "pictures", encoder="threshold") == [
        [c.step("threshold", image)] for image in images
    ]
    for steps in (1, 7, 300):
        assert c.in_python(images, "pictures", encoder="latency", steps=steps) == [
            [c.step("latency", image, n, steps) for n in range(steps)] for image in images
        ]
    for seed in (0, 2**64 - 1):
        key = ctypes.c_uint64
        assert c.in_python(images, "pictures", steps=20, seed=seed) == [
            [c.step("bernoulli", image, key(seed), key(sample), n) for n in range(20)]
            for sample, image in enumerate(images)
        ]


def test_features_become_the_same_levels_and_so_the_same_spikes(tmp_path):
    c, rows = Encoders(tmp_path, network_of(COLUMNS, {"ranges": RANGES})), measurements(255)
    levels = [c.scaled("measurements", row).astype(np.uint8) for row in rows]
    assert c.in_python(rows, "features", encoder="latency", steps=255)[::9] == [
        [c.step("latency", row, n, 255) for n in range(255)] for row in levels[::9]
    ]
    assert (
        c("scale_measurements", np.full(COLUMNS, np.nan), np.empty(COLUMNS, np.int32)) == BAD_INPUT
    )


@pytest.mark.parametrize(
    ("bits", "signed", "ranges"), [(8, False, RANGES), (8, True, RANGES), (13, True, RANGES[:1])]
)
def test_values_are_scaled_rounded_and_clipped_alike(tmp_path, bits, signed, ranges):
    options = {"input_bits": bits, "input_signed": signed, "encoding": "values"}
    c = Encoders(tmp_path, network_of(COLUMNS, {"ranges": ranges}, **options))
    rows = measurements(254 if signed else 255)
    assert c.in_python(rows, "features") == [
        [c.step("values", c.scaled("measurements", row))] for row in rows
    ]
    images = np.arange(256, dtype=np.uint8)[:, None].repeat(COLUMNS, axis=1)
    assert c.in_python(images, "pictures") == [
        [c.step("values", c.scaled("pixels", image))] for image in images
    ]
    assert c("encode_values", np.full(COLUMNS, 1 << bits, np.int32), np.empty(16)) == BAD_INPUT


def test_the_delta_encoder(tmp_path):
    reading = {"ranges": RANGES, "delta": 0.03, "kind": "series"}
    c = Encoders(tmp_path, network_of(2 * COLUMNS, reading, encoding="delta"))
    low, high = np.array(RANGES).T
    walks = np.random.default_rng(0).normal(0, 0.04, (3, 100, COLUMNS)).cumsum(axis=1) + 0.5
    series, state = low + walks * (high - low), np.empty(COLUMNS, np.int32)
    expected = c.in_python(series, "series")
    assert len({step for sample in expected for step in sample}) > 20
    assert expected == [
        [c.step("delta", state, c.scaled("measurements", row), n) for n, row in enumerate(sample)]
        for sample in series
    ]


@pytest.mark.parametrize(
    ("polarity", "camera", "options"),
    [
        ("both", {}, {"input_bits": 3}),
        ("on", {"sensor": (20, 30), "crop": (9, 25, 4, 2)}, {}),
        ("merged", {"sensor": (20, 30), "crop": (3, 7), "ranges": [(0, 5)]}, {"input_bits": 8}),
    ],
)
def test_a_cameras_events_are_binned_and_counted_alike(tmp_path, polarity, camera, options):
    reading = {"size": (4, 5), "polarity": polarity, "window": 600} | camera
    inputs = 40 if polarity == "both" else 20
    c = Encoders(tmp_path, network_of(inputs, reading, encoding="events", steps=6, **options))
    rng, (height, width) = np.random.default_rng(0), camera.get("sensor", (4, 5))
    count = 40 * inputs if options else 400
    count *= 10 if polarity == "merged" else 1
    ends = {"t": 600, "x": width, "y": height, "p": 2}
    events = np.sort(
        np.rec.fromarrays([rng.integers(n, size=count) for n in ends.values()], names=list(ends))
    )
    values = encode(as_dataset([np.asarray(events)], reading=Reading.for_network(c.network)))[:]
    assert len(np.unique(values)) > (3 if options else 1)
    counts, size = np.zeros(inputs, np.uint16), -(-inputs * c.network.input_bits // 8)
    for number, step in enumerate(pack_values(values, c.network.input_bits).view(np.uint8)[0]):
        for _, x, y, on in events[events.t // 100 == number].tolist():
            c("count_event", counts, x, y, on)
        assert c.step("counts", counts) == step[:size].tobytes()


def test_scores_become_the_very_values_that_python_gives(tmp_path):
    readout = Readout("potentials", scale=[1 / 3, -1e-7], offset=[0.1, 1e6])
    reading = {"kind": "series", "window": 40, "hop": 20, "rate": 8000, "bands": 3}
    c, values = Encoders(tmp_path, network_of(3, reading, readout=readout)), np.empty(2)
    for scores in np.random.default_rng(0).integers(-(2**40), 2**40, (50, 2)):
        c("values", np.r_[0, scores], values)  # The winner, with its padding, comes first.
        assert np.array_equal(values, readout.values(scores))
    header = (tmp_path / "spikeloom_core.h").read_text()
    assert "SPIKELOOM_WINDOW_HOP 20u" in header and "SPIKELOOM_MEL_BANDS 3u" in header
