"""`export_nir`: an integer network as a NIR file."""

import json
import os
from dataclasses import asdict
from typing import Any

import numpy as np

from ..errors import InputError
from ..fileformat import SETTINGS
from ..files import replacing
from ..layers import Layer
from ..network import Network
from ..real import RealLayer
from .profiles import OURS

METADATA_KEY = "spikeloom"


def export_nir(network: Network, path: str | os.PathLike[str]) -> list[str]:
    """Write the integers as they are. Returns what NIR cannot express, in words.

    That goes into the graph's metadata, so that `import_nir` gives back the same spikes.
    """
    import nir

    nodes, entries, notes = [], [], [f"The time step is {OURS.dt:g} s; the file does not hold it."]
    for index, layer in enumerate(network.layers):
        if not isinstance(layer, Layer):
            raise InputError(
                f"layer {index} is convolutional, and NIR has no max-pooling. "
                "Export a fully connected network."
            )
        real = RealLayer.of(layer)
        nodes += [nir.Affine(real.weights.T.copy(), real.bias), _neurons(nir, real)]
        entries.append({"reset": real.reset, "inclusive": real.inclusive})
        if layer.leak:
            entries[-1] |= {n: getattr(layer.leak, n) for n in ("decay_bits", "fraction_bits")}
        lost = {
            f"resets by {real.reset}": layer.neuron in ("ct", "lif") and "subtract" in real.reset,
            "fires at its threshold too": real.inclusive,
            "rounds its decay": np.any(real.beta % 1),
            "saturates": network.widths[index].saturates,
        }
        if words := [word for word, holds in lost.items() if holds]:
            notes.append(f"Layer {index} {' and '.join(words)}, which other tools will not see.")
    if network.readout.kind != "counts" and network.layers[-1].neuron != "li":
        notes.append("The answer is in the last layer's potentials, not in its spikes.")

    graph = nir.NIRGraph.from_list(*nodes)
    stored = {name: getattr(network, name) for name in SETTINGS}
    stored |= {"readout": asdict(network.readout), "layers": entries}
    graph.metadata = {METADATA_KEY: json.dumps(stored)}
    with replacing(path) as scratch:
        nir.write(scratch, graph)
    return notes


def _neurons(nir: Any, layer: RealLayer) -> Any:
    """As snnTorch writes them: r makes the input's gain 1. An IF's r is 1, for one step."""

    def each(values: Any) -> Any:
        return np.full(layer.weights.shape[1], values, np.float64)

    firing = {}
    if layer.threshold is not None:
        firing = {"v_threshold": each(layer.threshold), "v_reset": each(layer.reset_value)}
    if np.all(layer.beta == 1):
        return (nir.IF if firing else nir.I)(r=each(1), **firing)
    with np.errstate(divide="ignore"):
        r = 1 / each(1 - layer.beta)
    return (nir.LIF if firing else nir.LI)(tau=r * OURS.dt, r=r, v_leak=each(0), **firing)
