"""A die with the macros on it. They stand in columns, with a channel for cells below each."""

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

    The columns run up and down in turn, so that macros which follow each other are neighbours.
    """
    sizes = [(width + 2 * HALO, height + 2 * HALO) for width, height in macros]
    area = free + sum(width * height for width, height in sizes)
    if not sizes:
        return Die(math.ceil(math.sqrt(area)), math.ceil(math.sqrt(area)), ())
    count = max(1, round(math.sqrt(area) / max(width for width, _ in sizes)))
    columns: dict[int, list[Pair]] = {}
    stacked, whole = 0.0, sum(height for _, height in sizes)
    for size in sizes:
        columns.setdefault(int(count * (stacked + size[1] / 2) / whole), []).append(size)
        stacked += size[1]
    widths = [max(width for width, _ in column) for column in columns.values()]
    taken = [sum(height for _, height in column) for column in columns.values()]
    width = math.ceil(max(sum(widths), math.sqrt(area) if len(columns) < count else 0))
    height = math.ceil(max(area / width, *taken))
    aisle = (width - sum(widths)) / (len(columns) + 1)
    corners, x = list[Pair](), aisle
    for number, column in enumerate(columns.values()):
        channel, y = (height - taken[number]) / len(column), 0.0
        for _, each in column:  # Each has a channel below it, where its pins usually are.
            bottom = height - y - each if number % 2 else y + channel
            corners.append((float(round(x + HALO)), float(round(bottom + HALO))))
            y += channel + each
        x += widths[number] + aisle
    return Die(width, height, tuple(corners))
