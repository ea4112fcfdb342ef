"""The cocotb regression, one test per simulator, bench and design."""

import pytest

from spikeloom.sim.benches.catalogue import BENCHES
from spikeloom.sim.benches.regression import failures, run_bench
from spikeloom.sim.cosim import SIMULATORS


@pytest.mark.parametrize(("bench", "design"), BENCHES)
@pytest.mark.parametrize("simulator", SIMULATORS)
def test_bench(request, tmp_path, simulator, bench, design):
    if simulator == "icarus":
        request.getfixturevalue("icarus")
    assert failures(run_bench(simulator, bench, design, tmp_path)) == []
