"""A die with the macros on it. They stand in rows, and the cells get the channels between those."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

HALO = 20.0  # Micrometres around a macro that no other macro takes.
Pair = tuple[float, float]


@dataclass(frozen=True)
class Die:
    """In micrometres."""

    width: float
    height: float
    corners: tuple[Pair, ...]  # The lower left one of each macro.


def plan_die(macros: Sequence[Pair], free: float) -> Die:
    """A die that is about square, for `macros` of these sizes and a `free` area beside them.

    The rows run to and fro, so that macros which follow each other are neighbours.
    """
    sizes = [(width + 2 * HALO, height + 2 * HALO) for width, height in macros]
    side = math.sqrt(free + sum(width * height for width, height in sizes))
    rows: list[list[Pair]] = []
    for size in sizes:
        if not rows or sum(width for width, _ in rows[-1]) + size[0] / 2 > side:
            rows.append([])
        rows[-1].append(size)
    used = [sum(width for width, _ in row) for row in rows]
    width = math.ceil(max([side if len(rows) < 2 else 0, *used]))
    channel, corners, y = free / width / (len(rows) + 1), [], 0.0
    for number, (row, taken) in enumerate(zip(rows, used, strict=True)):
        gap = (width - taken) / (len(row) + 1)
        x, y = gap, y + channel
        for each, _ in row:
            left = width - x - each if number % 2 else x
            corners.append((float(round(left + HALO)), float(round(y + HALO))))
            x += each + gap
        y += max(height for _, height in row)
    return Die(width, math.ceil(y + channel), tuple(corners))
