import dataclasses

import pytest
from amaranth import Const

from bench.formal.catalogue import PROOFS, neuron_shape
from bench.formal.harness import Depths, check
from bench.formal.neuron import neuron_proof
from spikeloom.core import ToolError
from spikeloom.rtl import scheduler, sequencer


@pytest.mark.parametrize("name", [name for name, proof in PROOFS.items() if proof.quick])
def test_proof(tmp_path, name):
    check(PROOFS[name].build(), PROOFS[name].depths, tmp_path)
    assert (tmp_path / "top_claims/PASS").exists() and (tmp_path / "top_covers/PASS").exists()


def refuted(harness, depths, folder):
    with pytest.raises(ToolError, match=r"top_claims.*(BMC|induction) failed"):
        check(harness, depths, folder)


def test_a_scheduler_that_drops_spikes_is_refuted(monkeypatch, tmp_path):
    monkeypatch.setattr(scheduler, "several", lambda word: Const(0))
    refuted(PROOFS["scheduler-21x2"].build(), Depths(8, 1), tmp_path)


def test_a_done_before_the_spikes_is_refuted(monkeypatch, tmp_path):
    delay = sequencer.delay

    def late(m, value, cycles, name, **options):
        return delay(m, value, cycles + (name == "order"), name, **options)

    monkeypatch.setattr(sequencer, "delay", late)
    refuted(PROOFS["handshake-3"].build(), Depths(13, 1), tmp_path)


def test_a_register_one_bit_too_narrow_is_refuted(tmp_path):
    shape = neuron_shape(784, "dc")
    (layer,) = shape.layers
    widths = dataclasses.replace(layer.widths, margin=layer.widths.margin - 1)
    narrow = dataclasses.replace(shape, layers=(dataclasses.replace(layer, widths=widths),))
    refuted(neuron_proof(narrow), Depths(4, 16), tmp_path)
