"""Design points, their Pareto front, and choosing among them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core import Architecture, limits
from ...synth.flow import Demand

GOALS = ("accuracy", "latency", "area")
_ALIKE = 1.03


@dataclass(frozen=True, kw_only=True)
class Point:
    """Accuracy and cycles are exact, as `simulate` gives them. `estimated` is the model's."""

    weight_bits: int
    steps: int
    lanes: tuple[int, ...]
    fold: tuple[int, ...]
    update_units: tuple[int, ...] = ()  # Empty where no layer has any.
    accuracy: float
    latency_cycles: float
    cycles_per_step: float
    estimated: Demand
    synthesised: Demand | None = None

    @classmethod
    def from_json(cls, values: dict[str, Any]) -> "Point":
        converted: dict[str, Any] = {k: tuple(v) for k, v in values.items() if isinstance(v, list)}
        return cls(**values | converted | {"estimated": Demand(**values["estimated"])})

    @property
    def architecture(self) -> Architecture:
        return Architecture(self.lanes, self.fold, update_units=self.update_units or None)

    @property
    def costs(self) -> dict[str, float]:
        """By goal; less is better."""
        luts = (self.synthesised or self.estimated).luts
        return {"accuracy": -self.accuracy, "latency": self.latency_cycles, "area": luts}


def pareto(points: Sequence[Point]) -> list[Point]:
    """Those that no other matches in accuracy, latency and LUTs at once, the quickest first.

    A slower point has to save more LUTs than the model could be off by between the two.
    """
    front: list[Point] = []
    for point in sorted(points, key=lambda p: (p.latency_cycles, p.estimated.luts, -p.accuracy)):
        if not any(
            other.accuracy >= point.accuracy
            and other.estimated.luts <= point.estimated.luts * _ALIKE
            for other in front
        ):
            front.append(point)
    return front


def choose(points: Sequence[Point], goal: str) -> Point:
    """The best at `goal`; the other goals settle ties."""
    limits.one_of("the goal", goal, GOALS)
    return min(points, key=lambda point: (point.costs[goal], *point.costs.values()))


def spread(front: Sequence[Point], count: int, goal: str) -> list[Point]:
    """At most `count` points: the best at `goal` and at the others, then those farthest apart."""
    errors = np.log([1.001 - point.accuracy for point in front])
    places = np.stack([errors, *np.log([[p.latency_cycles, p.estimated.luts] for p in front]).T], 1)
    places /= np.ptp(places, axis=0).clip(1e-9)
    taken = list(dict.fromkeys(front.index(choose(front, each)) for each in (goal, *GOALS)))[:count]
    while len(taken) < min(count, len(front)):
        distances = np.linalg.norm(places[:, None] - places[taken], axis=2).min(axis=1)
        distances[taken] = -1
        taken.append(int(distances.argmax()))
    return [front[index] for index in sorted(taken)]
