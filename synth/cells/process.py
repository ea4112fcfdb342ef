"""`Process`: the standard cells and the SRAM macros that a user has named."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ...core import InputError
from ...core.errors import naming
from ...core.plan.architecture import Architecture, as_architecture
from ..liberty import generic_library, join_libraries, library_files, read_liberty
from .library import CellLibrary, read_cells
from .macros import Macro, MacroColumn, ideal_macro, macro_of, pinout, tile, word_bits_for

Files = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]
# A bit in flip-flops also takes its share of the multiplexers that read it.
_BIT_IN_FLIP_FLOPS = 1.4


@dataclass(frozen=True, eq=False)
class Process:
    """A chip's process, as far as its Liberty files describe it. `read_process` makes one.

    Attributes:
        text: The standard cells, as the text of one Liberty library.
        macros: The SRAM macros, each with the text of its own file.
        paths: The files that were read.
    """

    text: str
    macros: Mapping[Macro, str]
    paths: tuple[Path, ...] = ()

    @property
    def library(self) -> CellLibrary:
        return read_cells(self.text)

    def suited(self, architecture: Architecture | None) -> Architecture:
        """With rows as wide as the macros, unless it has a width of its own."""
        given = as_architecture(architecture)
        return replace(given, word_bits=given.word_bits or word_bits_for(list(self.macros)))

    def columns(
        self, depth: int, width: int, *, two_ports: bool = False
    ) -> tuple[MacroColumn, ...]:
        """The macros for one copy of a memory, or none if flip-flops take less room.

        A memory with two ports takes two copies. If no macros are known, it is always made of
        flip-flops, and one with a single port is an ideal macro.
        """
        if not self.macros:
            return () if two_ports else (MacroColumn(ideal_macro(depth, width), 1),)
        found, flip_flop = tile(list(self.macros), depth, width), self.library.flip_flop
        bit = _BIT_IN_FLIP_FLOPS * (flip_flop.area if flip_flop else 0)
        area = sum(column.area for column in found)
        area = 2 * area + (depth + width) * bit if two_ports else area
        return found if area < depth * width * bit else ()


def generic_process(text: str | None = None) -> Process:
    return Process(text or generic_library(), {})


def read_process(liberty: Files, macro_pins: str | Mapping[str, str] | None = None) -> Process:
    """Read the standard cells and the SRAM macros of a chip's process from Liberty files.

    Args:
        liberty: The files of one corner, plain or gzipped. A folder stands for all its `.lib` and
            `.lib.gz` files. Those that describe a memory are the macros.
        macro_pins: What each pin of the macros is for, as in `"CLK=clock,CEN=!enable"`. It is
            needed only for other macros than IHP's, OpenRAM's and GlobalFoundries'.

    Returns:
        The process.

    Raises:
        InputError: A file cannot be read, no file has standard cells, two have the same cell, or
            the pins of a macro are unknown.
    """
    roles = None if macro_pins is None else pinout(macro_pins)
    texts = {path: read_liberty(path) for path in library_files(liberty)}
    logic = {path: text for path, text in texts.items() if not re.search(r"\bmemory\s*\(", text)}
    if not logic:
        raise InputError(
            f"{next(iter(texts))}: it has SRAM macros, and no file has standard cells. Give the "
            "library of those too."
        )
    macros: dict[Macro, str] = {}
    for path, text in texts.items():
        with naming(path):
            for cell in read_cells(text).cells.values():
                if not cell.is_memory:
                    continue
                if any(cell.name == macro.cell.name for macro in macros):
                    raise InputError(
                        f"its macro {cell.name} is in another file too, so they are probably two "
                        "corners. Give the files of one corner."
                    )
                macros[macro_of(cell, roles)] = text
    return Process(join_libraries(logic), macros, tuple(texts))
