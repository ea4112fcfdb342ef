"""The cocotb regression, one test per simulator, bench and design.

Verilator's builds are slow, so it runs only a few here; `make cocotb` runs all in it.
"""

import pytest

from spikeloom.sim.benches.catalogue import BENCHES
from spikeloom.sim.benches.regression import failures, run_bench

IN_VERILATOR = [("top", "paper"), ("top", "lean"), ("axi", "lean")]
CASES = [("icarus", *pair) for pair in BENCHES] + [("verilator", *pair) for pair in IN_VERILATOR]


@pytest.mark.parametrize(("simulator", "bench", "design"), CASES)
def test_bench(request, tmp_path, simulator, bench, design):
    if simulator == "icarus":
        request.getfixturevalue("icarus")
    assert failures(run_bench(simulator, bench, design, tmp_path)) == []
