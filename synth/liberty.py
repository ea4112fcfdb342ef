"""Standard-cell libraries: a user's Liberty file, or a generic one in gate equivalents."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from ..core import InputError
from ..core.errors import naming
from ..core.system.text import read_text

_MAX_BYTES = 1 << 30
_STRING_OR_COMMENT = r'("[^"]*")|/\*.*?\*/|//[^\n]*'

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
cell (DFFR) { area : 8;
  ff (IQ, IQN) { clocked_on : "CLK"; next_state : "D"; clear : "R"; }
  pin (CLK) { direction : input; clock : true; }
  pin (D) { direction : input; }
  pin (R) { direction : input; }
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
    bare = re.sub(_STRING_OR_COMMENT, "", text, flags=re.S)
    if bare.count("{") != bare.count("}"):
        raise InputError(f"{path}: its braces do not match, so it may be truncated. Copy it again.")
    return text


def read_libraries(paths: Sequence[str | os.PathLike[str]]) -> str:
    """Read a standard-cell library from one or more Liberty files, for `cell_area`.

    Several files are joined into one library, since YoWASP's Yosys cannot hand more than one file
    to its mapper. They must describe one process corner and have the same units.

    Args:
        paths: The files, plain or gzipped. A folder stands for all its `.lib` and `.lib.gz` files.

    Returns:
        The text of the library.

    Raises:
        InputError: A file cannot be read or is not a whole Liberty library, a folder has no such
            file, or two files define the same cell or differ in their units.
    """
    return join_libraries({path: read_liberty(path) for path in library_files(paths)})


def library_files(
    paths: str | os.PathLike[str] | Sequence[str | os.PathLike[str]], kind: str = "lib"
) -> list[Path]:
    """Each file once. A folder stands for those in it whose ending is `kind`, or `t` and that."""
    files: list[Path] = []
    ending = re.compile(rf"\.t?{kind}(\.gz)?$", re.I)
    for path in map(Path, [paths] if isinstance(paths, str | os.PathLike) else paths):
        if not os.path.isdir(path):  # noqa: PTH112 (Path's can raise)
            files.append(path)
        elif found := sorted(p for p in path.iterdir() if ending.search(p.name)):
            files += found
        else:
            raise InputError(f"{path}: this folder has no .{kind} file. Give the library's files.")
    if not files:
        raise InputError(f"no .{kind} file is named. Give the library's files.")
    return list(dict.fromkeys(files))


def join_libraries(texts: Mapping[Path, str]) -> str:
    if len(texts) == 1:
        return next(iter(texts.values()))
    joined: dict[tuple[str, str], tuple[str, Path]] = {}
    for number, (path, text) in enumerate(texts.items()):
        with naming(path):
            _join(joined, dict(_statements(text)), path, f"_file{number}")
    # What cells refer to must come before them.
    ordered = sorted(joined, key=lambda key: key[0] == "cell")
    return "\n".join(["library (joined) {", *(joined[key][0] for key in ordered), "}\n"])


def _statements(text: str) -> Iterator[tuple[tuple[str, str], str]]:
    """The attributes and groups directly inside the library, each with its kind and its name."""
    text = re.sub(_STRING_OR_COMMENT, lambda match: match[1] or " ", text, flags=re.S)
    depth = start = 0
    for mark in re.finditer(r'"[^"]*"|[{};]', text):
        depth += {"{": 1, "}": -1}.get(mark[0], 0)
        if depth != 1 or mark[0][0] == '"':
            continue
        statement, start = text[start : mark.end()].strip(), mark.end()
        if mark[0] != "{" and (head := re.match(r"(\w+)\s*(?:\(([^)]*)\))?", statement)):
            name = "" if "_unit" in head[1] else re.sub(r'[\s"]', "", head[2] or "")
            yield (head[1], name), statement


def _join(
    joined: dict[tuple[str, str], tuple[str, Path]],
    statements: Mapping[tuple[str, str], str],
    path: Path,
    suffix: str,
) -> None:
    """Add one file's `statements`. Of two settings of one name, the first file's stays."""
    clashing = []
    for (kind, name), statement in statements.items():
        if (kind, name) not in joined:
            continue
        earlier, home = joined[kind, name]
        if kind == "cell":
            raise InputError(
                f"its cell {name} is in {home} too, so they are probably two corners of one "
                "library. Give the files of one corner."
            )
        if re.sub(r'[\s"]', "", earlier.lower()) == re.sub(r'[\s"]', "", statement.lower()):
            continue
        if "_unit" in kind:
            raise InputError(f"its {kind} is not that of {home}. Give files of one library.")
        if kind.endswith("_template"):
            clashing.append(re.escape(name))
    # Its tables keep their own axes, under a new name.
    used = re.compile(rf'(\(\s*"?(?:{"|".join(clashing)}))(?="?\s*\))')
    for (kind, name), statement in statements.items():
        renamed = kind.endswith("_template") and re.escape(name) in clashing
        text = used.sub(rf"\1{suffix}", statement) if clashing else statement
        joined.setdefault((kind, name + suffix * renamed), (text, path))
