import runpy
from pathlib import Path


def test_the_pattern_example_learns_its_pattern(capsys):
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples/learn_pattern.py"))
    assert example["main"]() == 0
    assert capsys.readouterr().out.splitlines()[1:] == example["PATTERN"]
