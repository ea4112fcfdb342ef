"""A shape's fingerprint. Built hardware keeps its number for good, so none may ever change.

The fields that the first hardware had are hashed in a fixed layout. Every other field, at any
depth, joins them by name as soon as it differs from its default. So a new field needs no edit
here, only a default that means "as before".
"""

import hashlib
import json
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from typing import Any

_LAYER = ("inputs", "neurons", "neuron", "shared_threshold", "lanes", "fold")
_WIDTHS = ("weight", "parameter", "potential", "saturates")
_LEAK = ("decay", "decay_bits", "reset", "shared_reset_value", "inclusive")
# By the record's place in the shape: the fields of the fixed layout, and those that follow from
# them. Never add to this.
_ACCOUNTED = {
    "": ("layers", "readout", "max_steps", "score_bits"),
    "readout": ("kind", "heads"),
    "layers": (*_LAYER, "widths", "leak", "gives_potentials"),
    "widths": (*_WIDTHS, "fraction", "sum", "state", "margin", "product"),
    "leak": (*_LEAK, "delayed"),
}


def fingerprint(shape: Any) -> int:
    layers = [_fixed_terms(layer) for layer in shape.layers]
    terms = [layers, shape.readout.kind, shape.readout.heads, shape.max_steps]
    text = json.dumps([*terms, *sorted(_further_terms(shape, "", ""))])
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:4], "big")


def _fixed_terms(layer: Any) -> list[list[object]]:
    def pick(record: object, names: tuple[str, ...]) -> list[object]:
        return [getattr(record, name) for name in names]

    terms = [pick(layer, _LAYER), pick(layer.widths, _WIDTHS)]
    if leak := layer.leak:
        terms.append([layer.widths.fraction, *pick(leak, _LEAK), *[True] * leak.delayed])
    return terms


def _further_terms(record: Any, place: str, path: str) -> Iterator[tuple[str, object]]:
    for field in fields(record):
        value, name = getattr(record, field.name), f"{path}.{field.name}"
        parts = value if isinstance(value, tuple) else (value,)
        if parts and all(map(is_dataclass, parts)):
            for index, part in enumerate(parts):
                if field.name not in _ACCOUNTED.get(place, ()):
                    yield f"{name}{index}", type(part).__name__  # Its presence alone is a change.
                yield from _further_terms(part, field.name, f"{name}{index}")
        elif field.name not in _ACCOUNTED.get(place, ()) and value != field.default:
            yield name, value
