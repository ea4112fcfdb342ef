"""LEF files: the outlines and pins of cells and macros, and what a length of wire weighs."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean

from ...core import InputError
from ...core.errors import naming
from ...core.system.text import read_text
from ..liberty import library_files
from .library import LibraryCell
from .process import Files

_MAX_BYTES = 1 << 30
_NUMBER = r"([-+]?\d*\.?\d+(?:[eE][-+]?\d+)?)"


@dataclass(frozen=True)
class Outline:
    """In micrometres."""

    width: float
    height: float
    pins: dict[str, tuple[float, float]]  # The middle of each, from the lower left corner.
    supplies: dict[str, list[str]]  # The pins for POWER and for GROUND.
    text: str  # The whole file that it is from.


@dataclass(frozen=True)
class Layouts:
    paths: tuple[Path, ...]
    outlines: dict[str, Outline]
    site: tuple[float, float] | None  # The width and height that cells are multiples of.
    picofarads: float | None  # Of a micrometre of wire.

    def check(self, cells: Iterable[LibraryCell]) -> None:
        for cell in cells:
            if cell.name not in self.outlines:
                raise InputError(
                    f"{self.paths[0].parent}: no LEF file has {cell.name}. Give that file too."
                )


def read_layouts(lef: Files) -> Layouts:
    paths, outlines = library_files(lef, "lef"), dict[str, Outline]()
    sites, layers = [], []
    for path in paths:
        with naming(path):
            whole = read_text(path, "a LEF file", _MAX_BYTES, lenient=True)
            text = re.sub(r"#.*", "", whole)
            found = {kind: _sections(kind, text) for kind in ("MACRO", "SITE", "LAYER")}
            if not any(found.values()):
                raise InputError("it has no macro, site or layer. Give a LEF file.")
            if len(found["MACRO"]) != len(re.findall(r"(?m)^\s*MACRO\s+\S+\s*$", text)):
                raise InputError(
                    "one of its macros has no end, so it may be truncated. Copy it again."
                )
            outlines |= {name: _outline(name, body, whole) for name, body in found["MACRO"].items()}
            sites += [
                _size(name, x) for name, x in found["SITE"].items() if re.search(r"\bCORE\b", x)
            ]
            layers += [x for x in found["LAYER"].values() if re.search(r"TYPE\s+ROUTING", x)]
    # The lowest layer is taken up by the cells, and the next two have most of the wires.
    weights = [_picofarads(layer) for layer in layers[1:3]]
    site = min(sites, key=lambda size: size[::-1], default=None)
    return Layouts(tuple(paths), outlines, site, fmean(weights) if any(weights) else None)


def _sections(kind: str, text: str) -> dict[str, str]:
    """By name. The line that opens one has nothing more on it, not even a semicolon."""
    found = {}
    for start in re.finditer(rf"(?m)^[ \t]*{kind}[ \t]+([^\s;]+)[ \t\r]*$", text):
        if end := re.compile(rf"\bEND\s+{re.escape(start[1])}(?!\S)").search(text, start.end()):
            found[start[1]] = text[start.end() : end.start()]
    return found


def _size(name: str, body: str) -> tuple[float, float]:
    found = re.search(rf"\bSIZE\s+{_NUMBER}\s+BY\s+{_NUMBER}", body)
    if not found or min(map(float, found.groups())) <= 0:
        raise InputError(f"it gives {name} no size. Copy the file again.")
    return float(found[1]), float(found[2])


def _outline(name: str, body: str, text: str) -> Outline:
    pins, supplies = {}, {use: list[str]() for use in ("POWER", "GROUND")}
    for pin, shapes in _sections("PIN", body).items():
        if use := re.search(r"\bUSE\s+(POWER|GROUND)\b", shapes):
            supplies[use[1]].append(pin)
        if box := re.search(r"\bRECT" + rf"\s+{_NUMBER}" * 4, shapes):
            left, bottom, right, top = map(float, box.groups())
            pins[pin.replace("<", "[").replace(">", "]")] = (left + right) / 2, (bottom + top) / 2
    return Outline(*_size(name, body), pins, supplies, text)


def _picofarads(layer: str) -> float:
    """Of a micrometre of the narrowest wire: its underside and its two edges."""
    names = (r"(?m)^\s*WIDTH", r"CAPACITANCE\s+CPERSQDIST", "EDGECAPACITANCE")
    found = (re.search(rf"{name}\s+{_NUMBER}\s*;", layer) for name in names)
    width, area, edge = (float(each[1]) if each else 0 for each in found)
    return width * area + 2 * edge
