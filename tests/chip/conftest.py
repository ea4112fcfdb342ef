"""A made-up process with round numbers, so that these tests need no foundry's files."""

import re

import pytest

from spikeloom.synth.liberty import generic_library


def energy(rise, fall, condition=""):
    return (
        f'internal_power () {{ {condition} rise_power (scalar) {{ values ("{rise}"); }} '
        f'fall_power (scalar) {{ values ("{fall}"); }} }}'
    )


def cells():
    text = generic_library().replace("{\n", "{ nom_voltage : 2; capacitive_load_unit (1, pf);\n", 1)
    text = text.replace("direction : input;", "direction : input; capacitance : 0.002;")
    text = text.replace("clock : true;", f"clock : true; {energy(0.03, 0.01)}")
    text = text.replace("direction : output;", f"direction : output; {energy(0.01, 0.01)}")
    return text.replace("{ area :", "{ cell_leakage_power : 1; area :")


def macro(name, address_bits, width, read=5, area=20):
    """With OpenRAM's names for the pins, whose enables are active low."""

    def bus(port, kind, direction):
        return f"bus ({port}) {{ bus_type : {kind}; direction : {direction}; }}"

    accesses = energy(read, 0, 'when : "!csb0 & web0";') + energy(9, 0, 'when : "!csb0 & !web0";')
    return f"""library ({name}) {{
      type (a) {{ bit_from : {address_bits - 1}; bit_to : 0; }}
      type (d) {{ bit_from : {width - 1}; bit_to : 0; }}
      cell ({name}) {{ area : {area}; memory () {{ type : ram; }}
        pin (clk0) {{ direction : input; {accesses} }}
        pin (csb0, web0) {{ direction : input; }}
        {bus("addr0", "a", "input")} {bus("din0", "d", "input")} {bus("dout0", "d", "output")} }} }}
    """


def outline(name, width, height, pins=""):
    return f"MACRO {name}\n SIZE {width} BY {height} ;\n{pins}END {name}\n"


@pytest.fixture(scope="session")
def write_macro():
    return macro


@pytest.fixture(scope="session")
def kit(tmp_path_factory):
    """A folder with cells and two macros, which are so small that every memory takes them."""
    folder = tmp_path_factory.mktemp("kit")
    (folder / "cells.lib").write_text(cells())
    supplies = "PIN vdd\n USE POWER ;\nEND vdd\nPIN gnd\n USE GROUND ;\nEND gnd\n"
    for name, sizes in {"ram16x32": (4, 32, 5, 20), "ram8x4": (3, 4, 2, 4)}.items():
        (folder / f"{name}.lib").write_text(macro(name, *sizes))
        (folder / f"{name}.lef").write_text(outline(name, sizes[-1], 4, supplies))
    layers = "".join(
        f"LAYER m{n}\n TYPE ROUTING ;\n WIDTH 0.2 ;\n CAPACITANCE CPERSQDIST 1E-4 ;\n"
        f" EDGECAPACITANCE {n}e-5 ;\nEND m{n}\n"
        for n in (1, 2, 4)
    )
    areas = re.findall(r"cell \((\w+)\) { area : ([\d.]+)", generic_library())
    outlines = "".join(outline(name, float(area) / 2, 2) for name, area in areas)
    site = "SITE core\n CLASS CORE ;\n SIZE 0.25 BY 2 ;\nEND core\n"
    (folder / "cells.lef").write_text(layers + site + outlines)
    return folder
