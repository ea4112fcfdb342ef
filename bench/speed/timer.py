"""Timing in turns, and figures beside their targets."""

import statistics
import time
from collections.abc import Callable, Mapping
from typing import NamedTuple


class Figure(NamedTuple):
    name: str
    value: float
    unit: str = "×"
    least: float | None = None
    most: float | None = None

    @property
    def met(self) -> bool:
        return (self.least or 0) <= self.value <= (self.most or self.value)

    def __str__(self) -> str:
        value = f"{self.value:,.0f}" if self.value >= 100 else f"{self.value:.2f}"
        target = (
            f"at least {self.least:g}"
            if self.least
            else f"at most {self.most:g}"
            if self.most
            else ""
        )
        return f"{self.name:58} {value:>12} {self.unit:9} {target}{'' if self.met else '  MISSED'}"


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def in_turns(measures: Mapping[str, Callable[[], float]], rounds: int) -> dict[str, float]:
    """Each measure's median. They take turns, so that a drifting clock speed touches all alike."""
    results = [[measure() for measure in measures.values()] for _ in range(rounds)]
    return dict(zip(measures, map(statistics.median, zip(*results, strict=True)), strict=True))
