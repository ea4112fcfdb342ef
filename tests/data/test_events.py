import numpy as np
import pytest

from spikeloom.core import InputError, load
from spikeloom.data import Reading, as_dataset, load_dataset

TONIC = np.dtype([("x", "i2"), ("y", "i2"), ("t", "i8"), ("p", "?")])
FIRST = np.array([(0, 0, 1000, 1), (2, 1, 1400, 0), (1, 1, 2000, 1)], TONIC)
SECOND = FIRST[1:]
SMALL = Reading(size=(2, 3), steps=2)


def active(dataset):
    return np.argwhere(dataset.inputs).tolist()


@pytest.mark.parametrize(
    ("options", "inputs", "expected"),
    [
        ({}, 12, [[0, 0, 5], [0, 0, 6], [0, 1, 10]]),
        ({"polarity": "on"}, 6, [[0, 0, 0], [0, 1, 4]]),
        ({"inputs": 6}, 6, [[0, 0, 0], [0, 0, 5], [0, 1, 4]]),
        ({"polarity": "merged", "window": 2000}, 6, [[0, 1, 0], [0, 1, 5]]),
    ],
)
def test_binning(options, inputs, expected):
    found = as_dataset(FIRST, reading=SMALL.changed(**options))
    assert (found.inputs.shape, active(found)) == ((1, 2, inputs), expected)
    assert "binned into 2 steps of 2 × 3" in found.notes[0]


def test_every_way_to_store_recordings_gives_the_same(tmp_path):
    expected, both = (
        as_dataset([(FIRST, 0), (SECOND, 1)], reading=SMALL),
        np.hstack([FIRST, SECOND]),
    )
    columns = {name: both[name] for name in TONIC.names} | {"sample": [0, 0, 0, 1, 1]}
    np.savez(tmp_path / "each", FIRST, SECOND, labels=[0, 1], sensor_size=(3, 2, 2))
    np.savez(tmp_path / "columns", labels=[0, 1], **columns | {"p": both["p"] * 2 - 1})
    for label, events in enumerate((FIRST, SECOND)):
        (tmp_path / "classes" / str(label)).mkdir(parents=True)
        np.save(tmp_path / "classes" / str(label) / "recording", events)
    for name in ("each.npz", "columns.npz", "classes"):
        found = load_dataset(tmp_path / name, "test", Reading(steps=2))
        assert (active(found), found.labels.tolist()) == (active(expected), [[0], [1]]), name


def test_an_nmnist_recording_is_binned_as_its_own_file_is(shared_data, tmp_path):
    path = min(shared_data("nmnist/evaluation").glob("Test/7/*.bin"))
    x, y, high, middle, low = np.fromfile(path, np.uint8).reshape(-1, 5).T.astype(int)
    events = np.rec.fromarrays([x, y, (high & 127) << 16 | middle << 8 | low, high >> 7], TONIC)
    np.save(tmp_path / "events", events)
    found = load_dataset(tmp_path / "events.npy", "test", Reading.for_network(load("nmnist")))
    assert found.inputs.any() and np.array_equal(found.inputs, load_dataset(path).inputs[:1])


@pytest.mark.parametrize(
    ("events", "options", "cause"),
    [
        (FIRST, {"size": (2, 2)}, "up to x = 2 and y = 1, outside the sensor"),
        (FIRST, {"window": 500}, "starts at t = 1000, after the window"),
        (FIRST[["x", "y"]], {}, "Events need t and x"),
        (np.array([(0.25, 1)], [("t", "f4"), ("x", "i2")]), {"window": 1e5}, "in the unit of its"),
        (np.array([(np.nan, 1)], [("t", "f4"), ("x", "i2")]), {}, "NaN"),
        (np.array([(0, -1)], [("t", "f4"), ("x", "i2")]), {}, "x must hold whole numbers from 0"),
    ],
)
def test_bad_events(events, options, cause):
    with pytest.raises(InputError, match=cause):
        as_dataset(events, reading=SMALL.changed(**options))
