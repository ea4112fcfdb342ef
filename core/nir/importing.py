"""`import_nir`: a NIR file to an integer network."""

import hashlib
import json
import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, naming
from ..fileformat import SETTINGS
from ..network import Network, Readout
from ..real import RealLayer
from .building import LayerBuilder
from .container import REMEDY, Tree, read_tree
from .exporting import METADATA_KEY
from .graph import chain
from .profiles import choose

# NIR networks often run at a fine time step. A leaky layer's width does not depend on this.
MAX_STEPS = 1024
STEPS = 16


@dataclass(frozen=True, eq=False)
class Imported:
    network: Network
    real_layers: tuple[RealLayer, ...]  # As the exporter would run them, before any rounding.
    assumptions: tuple[str, ...]


def import_nir(
    path: str | os.PathLike[str],
    *,
    exporter: str | None = None,
    dt: float | None = None,
    reset: str | None = None,
    transposed: bool = False,
    weight_bits: int | None = None,
    decay_bits: int | None = None,
    readout: str | None = None,
    **options: Any,
) -> Imported:
    """Read a chain of NIR nodes, and round it to `weight_bits`, by default 7.

    The keywords are the options of `spikeloom import`; `options` are `Network`'s. Whatever is not
    given is taken from a file that Spikeloom wrote, or else assumed and listed, or asked for.
    """
    with naming(path), np.errstate(all="ignore"):
        tree = read_tree(Path(path))
        nodes, ours = chain(tree), _our_metadata(tree)
        profile, notes = choose(nodes, exporter, dt, reset, ours=bool(ours))
        builder = LayerBuilder(profile, transposed=transposed)
        real = builder.build(nodes)
        notes += builder.notes

        settings: dict[str, Any] = {"weight_bits": 7, "max_steps": MAX_STEPS}
        precisions: list[dict[str, Any]] = [{} for _ in real]
        kind, heads = "potentials" if real[-1].threshold is None else "counts", ()
        if ours and profile.name == "spikeloom":
            real, precisions, settings, (kind, heads) = _recall(
                ours, real, keep_reset=reset is None
            )
        elif readout is None:
            scored = "spike counts" if kind == "counts" else "potentials, summed over the steps"
            notes.append(f"Readout: assumed to be the outputs' {scored}; --readout changes it.")
        settings |= options | ({} if weight_bits is None else {"weight_bits": weight_bits})
        if "steps" not in settings:
            settings["steps"] = min(STEPS, settings["max_steps"])
            notes.append(f"Steps: a sample has {settings['steps']} by default; --steps changes it.")

        layers, units = [], []
        for index, (layer, precision) in enumerate(zip(real, precisions, strict=True)):
            precision |= {} if decay_bits is None else {"decay_bits": decay_bits}
            with naming(f"layer {index}"):
                units.append(layer.best_units(settings["weight_bits"]))
                layers.append(layer.rounded(settings["weight_bits"], units[-1], **precision))
        scales = settings.pop("scales", None) or [1.0] * len(layers)
        with Path(path).open("rb") as file:
            digest = hashlib.file_digest(file, "sha256").hexdigest()
        network = Network(
            layers,
            readout=Readout(readout or kind, heads),
            scales=[scale / unit for scale, unit in zip(scales, units, strict=True)],
            provenance={"imported_from": Path(path).name, "sha256": digest, "assumed": notes},
            **settings,
        )
    return Imported(network, tuple(real), tuple(notes))


def _our_metadata(tree: Tree) -> str | None:
    metadata = tree.get("metadata")
    text = metadata.get(METADATA_KEY) if isinstance(metadata, dict) else None
    return text if isinstance(text, str) else None


def _recall(
    text: str, layers: list[RealLayer], *, keep_reset: bool
) -> tuple[list[RealLayer], list[dict[str, Any]], dict[str, Any], tuple[str, Any]]:
    """What `export_nir` could say only in metadata: layers, precisions, settings and readout."""
    try:
        stored = json.loads(text)
        recalled, precisions = [], []
        for layer, entry in zip(layers, stored["layers"], strict=True):
            reset = entry["reset"] if keep_reset and "subtract" in entry["reset"] else layer.reset
            recalled.append(replace(layer, reset=reset, inclusive=entry["inclusive"]))
            precisions.append({n: entry[n] for n in ("decay_bits", "fraction_bits") if n in entry})
        settings = {name: stored[name] for name in SETTINGS}
        scales = [float(scale) for scale in settings["scales"] or [1.0] * len(layers)]
        if len(scales) != len(layers):
            raise ValueError
        readout = stored["readout"]["kind"], stored["readout"]["heads"]
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(
            f"its Spikeloom metadata does not describe its nodes. {REMEDY} To ignore the "
            "metadata, name an --exporter."
        ) from None
    return recalled, precisions, settings | {"scales": scales}, readout
