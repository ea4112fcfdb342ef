import json
from pathlib import Path

import pytest

from bench.resources.__main__ import MEASURED, comparison, fitted
from bench.resources.designs import FITTED, HELD_OUT
from spikeloom.synth.fit import MODEL

RECORDED = json.loads(MEASURED.read_text())


def test_the_model_comes_from_the_fitted_designs_alone():
    assert len(HELD_OUT) >= 8 and not {d.sizes for d in HELD_OUT} & {d.sizes for d in FITTED}
    again = fitted({str(design): RECORDED[str(design)] for design in FITTED})
    for family, columns in json.loads(MODEL.read_text()).items():
        for column, weights in columns.items():
            assert again[family][column] == pytest.approx(weights, abs=0.002)


def test_it_meets_its_target_on_the_others_as_published():
    lines, good = comparison(RECORDED)
    assert good
    assert "\n".join(lines) in (Path(__file__).parents[2] / "docs/results.md").read_text("utf-8")
