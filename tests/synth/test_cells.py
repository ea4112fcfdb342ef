"""Liberty files, and the arithmetic of energy."""

import re
from itertools import product

import numpy as np
import pytest

from bench.silicon.reference import OPENSTA, microwatts
from spikeloom.core import InputError
from spikeloom.synth.cells.buffers import FANOUT, add_buffers
from spikeloom.synth.cells.die import HALO, plan_die
from spikeloom.synth.cells.library import read_cells
from spikeloom.synth.cells.macros import tile, word_bits_for
from spikeloom.synth.cells.netlist import Netlist, Placed
from spikeloom.synth.cells.power import Toggles, energy
from spikeloom.synth.cells.process import read_process
from spikeloom.synth.cells.saif import saif
from spikeloom.synth.cells.syntax import expression

# Its units are 1 fF and 1 ps, so an energy of 1 is a femtojoule.
LIBRARY = """
library (hand) { nom_voltage : 2; capacitive_load_unit (1, ff); time_unit : "1ps";
  leakage_power_unit : "1uW"; /* a comment } */
  power_lut_template (by_load) { variable_1 : total_output_net_capacitance; index_1 ("0, 100"); }
  power_lut_template (by_time) { variable_1 : input_transition_time; index_1 ("0, 200"); }
  cell (NAND) { area : 1; cell_leakage_power : 1;
    pin (A, B) { direction : input; capacitance : 10; }
    pin (Y) { direction : output; function : "(A B)'";
      internal_power () { related_pin : "A";
        rise_power (by_load) { values ("10, \\
          210"); }
        fall_power (by_load) { values ("10, 10"); } }
      internal_power () { related_pin : "B"; power (scalar) { values ("100"); } } } }
  cell (FF) { area : 4; cell_leakage_power : 3;
    ff (IQ, IQN) { clocked_on : "CK"; next_state : "D"; }
    pin (D) { direction : input; capacitance : 20; }
    pin (CK) { direction : input; capacitance : 5;
      internal_power () { when : "D ^ Q"; power (scalar) { values ("8"); } }
      internal_power () { power (by_time) { values ("0, 80"); } } }
    pin (Q) { direction : output; function : "IQ"; } }
  cell (BUF) { area : 1;
    pin (A) { direction : input; capacitance : 1; }
    pin (X) { direction : output; function : "A"; } } }
"""
CELLS = read_cells(LIBRARY).cells
CLOCK, A, B, Y, Q = range(2, 7)


def nand_and_flip_flop():
    instances = [
        Placed(CELLS["NAND"], "gate", "neurons", {"A": A, "B": B, "Y": Y}),
        Placed(CELLS["FF"], "kept", "readout", {"D": Y, "CK": CLOCK, "Q": Q}),
    ]
    netlist = Netlist("top", {"clk": [CLOCK], "in": [A, B]}, {"out": [Q]}, instances, {}, 7)
    changes, high = (
        np.array([0, 0, 200, 40, 10, 20, 20.0]),
        np.array([0, 1, 0.5, 0.5, 0.25, 0.9, 0.9]),
    )
    return netlist, Toggles(changes, high, seconds=1e-6)


def test_the_energy_of_two_cells_worked_by_hand():
    wires = np.array([0, 0, 0, 0, 0, 0.03, 0.01])
    found = energy(*nand_and_flip_flop(), 2.0, wires)
    gate, flip_flop = found["neurons"], found["readout"]
    # Y has 30 fF of wire and 20 of pin, so each of its 20 changes takes 50 fF × (2 V)² / 2.
    assert gate["switching"] == pytest.approx(20 * 0.1)
    # A passes its 40 changes while B is high, which gives 10, and B passes 10 × 0.5 = 5. At 50 fF,
    # a change that A causes takes (110 + 10) / 2 fJ, and one that B causes takes 100.
    assert gate["internal"] == pytest.approx(20 * (10 * 0.06 + 5 * 0.1) / 15)
    assert flip_flop["switching"] == pytest.approx(20 * 0.02)
    # D differs from Q in 20 of 100 cycles. Otherwise the table gives 40 fJ at the input's 100 ps.
    assert flip_flop["clock_internal"] == pytest.approx(200 * (0.2 * 0.008 + 0.8 * 0.04))
    assert (gate["leakage"], flip_flop["leakage"]) == pytest.approx((1, 3))
    assert sum(sum(block.values()) for block in found.values()) == pytest.approx(
        2 + 22 / 15 + 0.4 + 6.72 + 4
    )


def test_it_agrees_with_opensta(shared_data):
    found = microwatts(shared_data("power"))
    assert found["switching"] == pytest.approx(OPENSTA["switching"], rel=0.03)
    assert found == pytest.approx(OPENSTA, rel=0.1)


def test_saif_has_every_net_and_pin():
    netlist, toggles = nand_and_flip_flop()
    text = saif(netlist, toggles)
    assert "(DURATION 1000000)" in text and text.count("(") == text.count(")")
    for name in (r"in\[1\]", "n4", "B"):
        assert f"({name} (T0 750000) (T1 250000) (TX 0) (TC 10) (IG 0))" in text
    assert all(f" {name} (" in netlist.verilog() for name in re.findall(r"INSTANCE (\w+)", text))


@pytest.mark.parametrize(
    ("text", "meaning"),
    [
        ("A B + C'", lambda a, b, c: (a and b) or not c),
        ("A ^ B * C", lambda a, b, c: (a != b) and c),
        ("!(A | B) & 1 | !!C & 0", lambda a, b, c: not (a or b)),
    ],
)
def test_expressions_bind_as_liberty_says(text, meaning):
    for levels in product((False, True), repeat=3):
        assert expression(text).value(dict(zip("ABC", levels, strict=True))) == meaning(*levels)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("(A B)'", "(A B", "cannot be read"),
        ("(A B)'", "A; $system(1)", "cannot be read"),
        ("cell (BUF)", 'cell ("B; exec x")', "no plain name"),
        ('"10, 10"', '"10, ten"', "cannot be read"),
        ('"1ps"', '"1 day"', "no unit"),
    ],
)
def test_a_damaged_library_is_refused_by_name(tmp_path, old, new, message):
    (tmp_path / "bad.lib").write_text(LIBRARY.replace(old, new))
    with pytest.raises(InputError, match=rf"bad\.lib: .*{message}"):
        read_process(tmp_path / "bad.lib")


def test_a_tree_of_buffers_reaches_every_pin_and_joins_neighbours():
    flip_flops = [
        Placed(CELLS["FF"], "kept", "neurons", {"D": 0, "CK": CLOCK, "Q": 3 + n}, n % 2 * 1e4, n)
        for n in range(FANOUT * (FANOUT + 2))
    ]
    netlist = Netlist("top", {"clk": [CLOCK]}, {}, list(flip_flops), {}, 3 + len(flip_flops))
    origins = add_buffers(netlist, read_cells(LIBRARY))
    sinks, clocks = netlist.sinks()[CLOCK:], netlist.clocks()
    assert len(netlist.instances) - len(flip_flops) == FANOUT + 2 + 2
    assert max(map(len, sinks)) == FANOUT
    assert all(x.nets["CK"] in clocks and origins[x.nets["CK"]] == CLOCK for x in flip_flops)
    assert all(len({each.x for each, _ in pins}) <= 1 for pins in sinks[1:])


@pytest.mark.parametrize("seed", range(20))
def test_macros_lie_on_the_die_and_apart(seed):
    rng = np.random.default_rng(seed)
    sizes = rng.choice([50.5, 120, 784.48], (rng.integers(0, 40), 2))
    die = plan_die(sizes.tolist(), free := rng.choice([1e3, 1e5, 1e7]))
    assert die.width * die.height >= free + sizes.prod(axis=1).sum()
    low = np.reshape(die.corners, (-1, 2))
    high = low + sizes
    assert (low > 0).all() and (high < (die.width, die.height)).all()
    gaps = np.maximum(low[:, None] - high, low - high[:, None]).max(axis=2)
    assert (gaps + np.diag([np.inf] * len(sizes)) >= HALO).all()


def test_ihps_macros_are_chosen_by_area_and_energy(shared_data):
    process = read_process(shared_data("ihp"))
    macros = list(process.macros)

    def chosen(depth, width):
        return [(x.banks, x.macro.depth, x.macro.width) for x in tile(macros, depth, width)]

    assert word_bits_for(macros) == 64
    assert chosen(784, 63) == [(4, 256, 64)]
    assert chosen(256, 70) == [(1, 256, 64), (1, 256, 8)]
    assert chosen(60, 64) == [(1, 64, 64)]
    assert process.columns(2, 10) == ()
    assert {round(x.read_energy, 1) for x in macros if x.width == 64} == {39.1, 49.6, 91.8}
    assert process.library.clock_gate.name == "sg13g2_lgcp_1"
