"""Standard-cell libraries: a user's Liberty file, or a generic one in gate equivalents."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

from ..core import InputError
from ..core.errors import naming
from ..core.text import read_text

_MAX_BYTES = 1 << 30
_ENDINGS = (".lib", ".lib.gz")

# Static CMOS transistors and function. Four transistors, a two-input NAND, are a gate equivalent.
_GATES = {
    "INV": (2, "!A"),
    "BUF": (4, "A"),
    "NAND2": (4, "!(A&B)"),
    "NOR2": (4, "!(A|B)"),
    "NAND3": (6, "!(A&B&C)"),
    "NOR3": (6, "!(A|B|C)"),
    "AOI21": (6, "!((A&B)|C)"),
    "OAI21": (6, "!((A|B)&C)"),
    "AOI22": (8, "!((A&B)|(C&D))"),
    "XOR2": (10, "(A&!B)|(!A&B)"),
    "XNOR2": (10, "(A&B)|(!A&!B)"),
    "MUX2": (12, "(A&!C)|(B&C)"),
}
_SEQUENTIAL = """
cell (DFF) { area : 6;
  ff (IQ, IQN) { clocked_on : "CLK"; next_state : "D"; }
  pin (CLK) { direction : input; clock : true; }
  pin (D) { direction : input; }
  pin (Q) { direction : output; function : "IQ"; } }
cell (ICG) { area : 4.5; clock_gating_integrated_cell : "latch_posedge";
  latch (IQ, IQN) { enable : "!CLK"; data_in : "E"; }
  pin (CLK) { direction : input; clock_gate_clock_pin : true; }
  pin (E) { direction : input; clock_gate_enable_pin : true; }
  pin (GCLK) { direction : output; clock_gate_out_pin : true; function : "CLK&IQ"; } }
"""


def generic_library() -> str:
    cells = []
    for name, (transistors, function) in _GATES.items():
        inputs = sorted(set(re.findall("[A-D]", function)))
        pins = "".join(f"  pin ({pin}) {{ direction : input; }}\n" for pin in inputs)
        output = f'  pin (Y) {{ direction : output; function : "{function}"; }}'
        cells.append(f"cell ({name}) {{ area : {transistors / 4};\n{pins}{output} }}\n")
    return f"library (gate_equivalents) {{\n{''.join(cells)}{_SEQUENTIAL}}}\n"


def read_liberty(path: str | os.PathLike[str]) -> str:
    """The text of a Liberty file, gzipped or not."""
    with naming(path):
        text = read_text(Path(path), "a Liberty library", _MAX_BYTES, lenient=True)
    if not re.search(r"\blibrary\s*\(", text) or not re.search(r"\bcell\s*\(", text):
        raise InputError(f"{path}: this is not a Liberty library with cells. Give a .lib file.")
    bare = re.sub(r'/\*.*?\*/|"[^"]*"|//[^\n]*', "", text, flags=re.S)
    if bare.count("{") != bare.count("}"):
        raise InputError(f"{path}: its braces do not match, so it may be truncated. Copy it again.")
    return text


def read_libraries(paths: Sequence[str | os.PathLike[str]]) -> list[str]:
    """The texts of a library that comes as several files, or as folders of them."""
    files: list[Path] = []
    for path in map(Path, paths):
        if not os.path.isdir(path):  # noqa: PTH112 (Path's can raise)
            files.append(path)
        elif found := sorted(p for p in path.iterdir() if p.name.lower().endswith(_ENDINGS)):
            files += found
        else:
            raise InputError(f"{path}: this folder has no .lib file. Give the library's files.")
    texts = {path: read_liberty(path) for path in files}
    homes: dict[str, Path] = {}
    for path, text in texts.items():
        for cell in re.findall(r'^\s*cell\s*\(\s*"?([^\s")]+)', text, re.M):
            if homes.setdefault(cell, path) != path:
                raise InputError(
                    f"{path}: its cell {cell} is in {homes[cell]} too, so they are probably two "
                    "corners of one library. Give the files of one corner."
                )
    return list(texts.values())
