import tomllib

import pytest

from bench.recordings.__main__ import LISTS, pick
from spikeloom.core import InputError

WANTED = tomllib.loads(LISTS.read_text("utf-8"))


def test_the_emulator_saw_none_of_the_scored_recordings():
    assert WANTED["scored"]["train"] == list(range(1, 1001))
    assert WANTED["scored"]["test"] == list(range(1, 101))
    assert len(set(WANTED["emulator"]["train"]) - set(WANTED["scored"]["train"])) == 2000


def test_the_lists_pick_the_recordings_that_were_used(shared_data):
    for name, folder in (("scored", "evaluation"), ("emulator", "calibration")):
        folder = shared_data(f"nmnist/{folder}")
        used = {p.relative_to(folder).as_posix(): p.read_bytes() for p in folder.rglob("*.bin")}
        assert pick(shared_data("nmnist"), WANTED[name]) == used


def test_missing_and_altered_recordings_are_refused(tmp_path):
    (tmp_path / "Test/7").mkdir(parents=True)
    (tmp_path / "Test/7/00001.bin").write_bytes(b"other")
    with pytest.raises(InputError, match="lacks 1,099 of the recordings, among them test 2"):
        pick(tmp_path, WANTED["scored"])
    with pytest.raises(InputError, match="differ from ours"):
        pick(tmp_path, {"test": [1], "sha256": WANTED["scored"]["sha256"]})
