"""A neuron model may also register its arithmetic with each backend, as the built-in ones do."""

from dataclasses import dataclass

import numpy as np
import pytest
from amaranth import Mux

from spikeloom.board.explore import jobs
from spikeloom.core import Architecture, InputError, Layer, Leak, Network, hardware_shape, load
from spikeloom.core.model.arrays import parameters
from spikeloom.core.model.neurons import MODELS, Leaking, LeakyIntegrateAndFire, Stored
from spikeloom.data.bits import pack
from spikeloom.exchange.nir import export_nir
from spikeloom.rtl.update import firing
from spikeloom.rtl.update.leak import fire_leaky
from spikeloom.sim import golden, simulate
from spikeloom.sim.fast import kernel, updating
from spikeloom.sim.random_cases import random_spikes


@dataclass(frozen=True, eq=False, init=False)
class Fatigue(Leak):
    """In the step after a spike, the neuron's input is lower by `penalty`."""

    in_weight_units = (*Leak.in_weight_units, "penalty")

    penalty: np.typing.NDArray[np.int64]

    def __init__(self, decay, *, penalty, **options):
        super().__init__(decay, **options)
        self._set(penalty=parameters("penalty", penalty))


class Tiring(Leaking):
    name, title, leak_type, format_versions = "tiring", "tiring LIF", Fatigue, (99,)

    def reach(self, bounds, leak):
        return 2 * super().reach(bounds, leak)

    def states(self, widths, leak):
        return super().states(widths, leak) | {"tired": 1}

    def stored(self, widths, shared, leak):
        return [*super().stored(widths, shared, leak), Stored("penalty", False, widths.stored)]


TIRING = MODELS.pop("tiring")  # Only the tests of this file may see it.


@golden.update.register(Tiring)
def _in_golden(model, layer, drive, before, saturate):
    lowered = drive - layer.leak.penalty * before["tired"]
    step = golden.update.dispatch(LeakyIntegrateAndFire)(model, layer, lowered, before, saturate)
    return step._replace(state=step.state | {"tired": step.spikes})


@updating.updater.register(Tiring)
def _in_fast(model, layer, widths, reach):
    leak, theta = layer.leak, layer.threshold << widths.fraction

    def update(summing, spikes, potentials):
        room, now = kernel.start_summing(summing), -1
        while (first := now + 1) < len(spikes):
            for now, sums in enumerate(kernel.sum_group(summing, room, first), first):
                if now % summing.steps == 0:
                    v = fired = 0
                drive = sums[: layer.outputs] + layer.bias - leak.penalty * fired
                u = (drive << widths.fraction) + v
                fired = u > theta
                v = (u - theta * fired) * leak.decay + (1 << leak.decay_bits - 1) >> leak.decay_bits
                spikes[now], potentials[now] = (
                    pack(fired[None, None])[0, 0],
                    u[: potentials.shape[1]],
                )

    return update, np.int64


@firing.fire.register(Tiring)
def _in_hardware(model, site, totals):
    tired = site.state("tired")
    each = zip(totals, tired.values, site.parameter("penalty", 1), strict=True)
    spikes, u = fire_leaky(model, site, [total - Mux(on, p, 0) for total, on, p in each])
    tired.store(spikes, 2)
    return spikes, u


@pytest.fixture
def network(monkeypatch):
    monkeypatch.setitem(MODELS, "tiring", TIRING)
    rng = np.random.default_rng(0)
    leak = Fatigue(200, penalty=rng.integers(20, 90, 13))
    hidden = Layer(rng.integers(-30, 60, (8, 13)), 5, 40, "tiring", leak=leak)
    return Network([hidden, Layer(rng.integers(-30, 60, (13, 3)), 0, 20)], max_steps=16)


SPIKES = random_spikes(np.random.default_rng(1), 3, 5, 8)


@pytest.mark.parametrize(
    "architecture", [Architecture(), Architecture(fold=3), Architecture(update_units=2)]
)
def test_its_backends_agree(network, architecture):
    for check in ("golden", "fast"):
        run = simulate(network, SPIKES, "amaranth", architecture, check=check)
        assert run.mismatches == 0, run.first_mismatch
    hidden, last = network.layers
    plain = Network([Layer(hidden.weights, 5, 40, "lif", leak=Leak(200)), last], max_steps=16)
    assert simulate(plain, SPIKES).spike_counts[0] > run.spike_counts[0] > 0
    assert hardware_shape(plain).fingerprint != hardware_shape(network).fingerprint


def test_files_and_verbs_know_it(network, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(jobs, "cache_dir", lambda _: tmp_path)
    network.save("net")
    assert load("net") == network and network.format_version == 99
    np.savez("data.npz", spikes=SPIKES, y=[0, 1, 2])
    data = ("net", "--data", "data.npz", "--steps", 5)
    assert "dense tiring LIF" in cli("info", "net")[1]
    assert cli.json("sim", *data, "--weight-bits", 4, "--check", "golden")["mismatches"] == 0
    assert cli.json("explore", *data, "--board", "icebreaker", "--lean")["front"]
    cli.json("report", *data, "-o", "report.html")
    assert "13 × tiring LIF" in (tmp_path / "report.html").read_text("utf-8")
    cli.json("verilog", "net", "--lean", "-o", "verilog")
    assert "tired_ram" in (tmp_path / "verilog/spikeloom_top.v").read_text()


def test_what_has_no_arithmetic_for_it_refuses_it(network, tmp_path, monkeypatch):
    with pytest.raises(InputError, match="tiring LIF neurons cannot be written as leaky ones"):
        export_nir(network, tmp_path / "net.nir")
    with pytest.raises(InputError, match=r"needs a leak, such as leak=Fatigue"):
        Layer([[1]], 0, 0, "tiring", leak=Leak(3))
    network.save(tmp_path / "net")
    monkeypatch.delitem(MODELS, "tiring")
    with pytest.raises(InputError, match="format version 99, newer than the 11"):
        load(tmp_path / "net")
