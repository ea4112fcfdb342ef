import pytest

from spikeloom.core.words import counted


@pytest.mark.parametrize(
    ("count", "words"), [(0, "0 steps"), (1, "1 step"), (2, "2 steps"), (1000, "1,000 steps")]
)
def test_only_one_takes_the_singular(count, words):
    assert counted(count, "step") == words
