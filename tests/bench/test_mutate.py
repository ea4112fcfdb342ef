import pytest

from bench import mutate, soak
from bench.faults import FAULTS


def test_every_fault_still_applies_to_the_rtl():
    assert len({fault.name for fault in FAULTS}) == len(FAULTS) >= 25
    for fault in FAULTS:
        assert (mutate.RTL / fault.file).read_text().count(fault.right) == 1, fault.name


@pytest.mark.usefixtures("icarus")
def test_a_planted_fault_is_caught(tmp_path):
    mutate.plant(next(fault for fault in FAULTS if fault.name == "early done"), tmp_path)
    failure = mutate.first_failure(["sequencer"], "icarus", tmp_path)
    assert failure == "sequencer.a_fire_token_waits_for_the_output_to_be_fetched"


def test_a_short_soak(capsys):
    assert soak.main(["--first", "2", "--cases", "3", "--jobs", "1"]) == 0
    assert "golden on 3, amaranth on 3" in capsys.readouterr().out
