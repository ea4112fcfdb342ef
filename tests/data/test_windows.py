"""Long recordings, cut into windows by length and hop or around marks."""

import numpy as np
import pytest
import scipy.io

from spikeloom.core import InputError
from spikeloom.data import Reading, as_dataset, load_dataset

X = np.arange(20.0)[:, None] * [1, -0.5]
Y = np.arange(20) // 9


def read(path, **options):
    return load_dataset(path, "train", Reading(fits=True, **options))


def write_csv(path, labels, extra=""):
    rows = (f"{t / 50},{a},{b},{labels[t]}" for t, (a, b) in enumerate(X))
    path.write_text("\n".join(["time,ax,ay,label", *rows]) + extra)
    return path


@pytest.mark.parametrize("form", ["csv", "steps", "recordings", "memory"])
def test_every_form_of_a_recording_gives_the_same_windows(tmp_path, form):
    cut = {"window": 6, "hop": 4}
    np.savez(tmp_path / "steps", x=X, y=Y)
    np.savez(tmp_path / "recordings", x=X[None], y=Y[None])
    if form == "memory":
        found = as_dataset((X, Y), reading=Reading(**cut))
    else:
        found = read(
            write_csv(tmp_path / "d.csv", Y) if form == "csv" else tmp_path / f"{form}.npz", **cut
        )
    assert np.array_equal(found.inputs, [X[n : n + 6] for n in (0, 4, 8, 12)])
    assert found.labels.tolist() == [[0], [0], [1], [1]] and found.starts.tolist() == [0, 4, 8, 12]
    assert "Not used: 2 steps that no whole window covers." in found.notes


def test_a_network_that_answers_every_step_keeps_each_steps_label():
    found = as_dataset(X, Y, reading=Reading(window=10, every_step=True))
    assert found.labels_per_step and np.array_equal(found.labels, Y.reshape(2, 10))


def test_a_window_of_one_channel_has_the_value_of_its_last_step():
    found = as_dataset(X[:, 0], X[:, 1], reading=Reading(window=5))
    assert found.shape == (4, 5, 1) and found.labels.ravel().tolist() == [-2, -4.5, -7, -9.5]


@pytest.mark.parametrize("marks", [("N", "V", "N", "V"), (0, 1, 0, 1)])
def test_labelled_rows_are_marks(tmp_path, marks):
    labels = [dict(zip((1, 5, 11, 19), marks, strict=True)).get(t, "") for t in range(20)]
    found = read(write_csv(tmp_path / "d.csv", labels), window=5, before=2)
    assert np.array_equal(found.inputs, [X[3:8], X[9:14]]) and found.labels.tolist() == [[1], [0]]
    assert "Not used: 2 marks too near a recording's start or end." in found.notes


def test_no_window_spans_two_subjects(tmp_path):
    np.savez(tmp_path / "d", x=X, y=Y, subject=np.where(np.arange(20) < 7, 31, 4))
    found = read(tmp_path / "d.npz", window=6)
    assert found.inputs[:, 0, 0].tolist() == [0, 7, 13] and found.sources.tolist() == [0, 1, 1]
    assert found.groups.tolist() == ["31", "4", "4"]


def test_windows_keep_the_file_class_and_subject_of_their_recording(tmp_path):
    for name, subject, rows in (("run/a", "ann", 8), ("sit/b", "bo", 5), ("sit/c", "bo", 3)):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        lines = (f"{subject},{a},{b}" for a, b in np.sin(X[:rows]))
        (tmp_path / f"{name}.csv").write_text("\n".join(["subject,ax,ay", *lines]))
    found = read(tmp_path, window=4)
    assert found.files == ("run/a.csv", "run/a.csv", "sit/b.csv")
    assert found.labels.tolist() == [[0], [0], [1]] and found.groups.tolist() == [
        "ann",
        "ann",
        "bo",
    ]


def test_a_window_without_any_label_is_left_out_with_a_note():
    found = as_dataset(X, np.where(np.arange(20) < 12, -100, 1), reading=Reading(window=5))
    assert (
        found.starts.tolist() == [10, 15] and "Not used: 2 windows without a label." in found.notes
    )


@pytest.mark.parametrize("gap", [-100, -1, np.nan])
def test_each_way_of_saying_that_a_step_has_no_class(gap):
    found = as_dataset(X.reshape(4, 5, 2), np.where(np.arange(20) % 5, Y, gap).reshape(4, 5))
    assert found.labels[:, 0].tolist() == [-1] * 4 and found.labels.dtype == np.int64
    assert any(note.startswith("4 of 20 steps have no label") for note in found.notes)


@pytest.mark.parametrize(
    ("x", "y", "options", "words"),
    [
        (X, Y, {"window": 21}, "longest recording has 20 steps"),
        (X, Y, {"window": 2.5}, "number of steps"),
        (X[None], Y[None], {"hop": 2, "kind": "series"}, "--window"),
        (X, Y, {"window": 4, "before": 4}, "below 4"),
        (X, None, {"window": 4, "before": 1}, "no marks"),
        (np.ones((9, 9)) / 2, None, {"window": 4}, r"\[recordings, steps, channels\]"),
        (X, np.where(Y, 1, -1), {"window": 4}, "could be a class or the lack of one"),
        (X, np.full(20, -100), {"window": 4}, "no step has a label"),
    ],
)
def test_what_cannot_be_cut_is_refused(x, y, options, words):
    with pytest.raises(InputError, match=words):
        as_dataset(x, y, reading=Reading(**options))


@pytest.mark.parametrize("shape", [(20,), (20, 1)])
def test_a_window_of_0_keeps_a_networks_recording_whole(shape):
    reading = Reading(inputs=1, outputs=3, kind="series", window=0, hop=5, every_step=True)
    found = as_dataset(X[:, 0].reshape(shape), Y, reading=reading)
    assert found.shape == (1, 20, 1) and np.array_equal(found.labels, [Y])


def test_without_a_window_one_axis_with_a_label_each_is_one_measurement():
    found = as_dataset(X[:, 1], Y, reading=Reading(fits=True))
    assert (found.kind, found.shape, found.labels.shape) == ("features", (20, 1), (20, 1))


@pytest.mark.parametrize("turn", [np.array, np.transpose])
def test_matlabs_rows_and_columns_are_groups(tmp_path, turn):
    arrays = {"X": X, "Y": Y[:, None], "subject": np.arange(20.0)[:, None] // 5}
    scipy.io.savemat(tmp_path / "d.mat", {name: turn(each) for name, each in arrays.items()})
    assert read(tmp_path / "d.mat").groups.tolist() == list("00000111112222233333")
