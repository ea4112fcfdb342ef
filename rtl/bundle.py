"""The folder that users take to their own tools: Verilog, weights, port table and manifest."""

import hashlib
import json
import os
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from ..core import Architecture, InputError, Network, hardware_shape, write_atomically
from ..core.memorymap import WORD_BITS, MemoryMap
from ..core.system.files import check_not_input
from .accelerator import Accelerator
from .axi import AxiAccelerator
from .block import Block
from .interfaces import payload_name, prediction_bits
from .verilog import WEIGHTS_FOLDER, design_files, weight_files

MANIFEST = "manifest.json"
_MANIFEST_KEY = "spikeloom_manifest"

_MEANINGS = {
    "clk": "The clock. Everything happens at its rising edge.",
    "rst": "Synchronous, active high; one cycle is enough. It keeps the weights.",
    "input_spikes": "One step; bit `i` is input `i`.",
    "input_values": "One step of {input_type}; input `i` starts at bit `{input_bits} × i`.",
    "input_last": "This step ends its sample. A sample may have {longest} steps.",
    "input_done": "A step is on offer. Hold it, unchanged, until `input_data_fetched`.",
    "input_data_fetched": "The step on offer is taken in this cycle.",
    "result_predictions": "Each head's winner in {prediction_bits} bits, the first head lowest.",
    "result_scores": "Each output's signed score in {score_bits} bits, output 0 lowest.",
    "result_last": "Every step has a result, and this one ends its sample.",
    "result_done": "A result is on offer. It is held until `result_data_fetched`.",
    "result_data_fetched": "Takes the result on offer. It may be tied high.",
    "step_valid": "`step_spikes` holds a step, in this cycle only.",
    "step_spikes": "The last layer's spikes or, behind sum-pooling, their counts, output 0 lowest.",
    "load_valid": "A memory access, only while no sample is in flight. Tie it low if unused.",
    "load_write": "1 writes. 0 reads: wait for `readback_valid` before the next access.",
    "load_address": "A region's `base` in the manifest, plus the line of its file (from 0).",
    "load_data": "The word to write.",
    "readback_valid": "`readback_data` holds the word that was read, in this cycle only.",
    "readback_data": "The word that was read.",
    "busy": "Bit `i`: layer `i` worked in the cycle before.",
    "blocked": "Bit `i`: layer `i` waited for its output to be fetched in the cycle before.",
}
_BUS_MEANINGS = {
    "s_axis": "AXI4-Stream of {payload}: a packet is a sample, and each step starts a new beat.",
    "m_axis": "AXI4-Stream of results: each head's winner, then the scores.",
    "s_axil": "AXI4-Lite registers.",
}


def bundle(
    network: Network,
    architecture: Architecture | None = None,
    *,
    axi_bits: int | None = None,
    extra: Mapping[str, str] | None = None,
) -> dict[str, str]:
    """Every file by its relative path, the manifest last. `axi_bits` adds the AXI wrapper."""
    shape = hardware_shape(network, architecture)
    memory_map = MemoryMap(shape)
    tops: list[Block] = [Accelerator(shape)]
    if axi_bits is not None:
        tops.insert(0, AxiAccelerator(shape, bus_bits=axi_bits))
    design = design_files(tops[0])
    facts = asdict(shape) | {"prediction_bits": prediction_bits(shape)}
    step = {"input_type": network.input_type, "input_bits": network.input_bits}
    step |= {"payload": payload_name(shape), "longest": f"up to {network.max_steps}"}
    if network.is_endless:
        step["longest"] = "any number of"
    ports = {f"spikeloom_{top.kind}": _ports(top, facts | step) for top in tops}
    files = design | {"ports.md": _port_table(ports)} | dict(extra or {})
    files |= weight_files(memory_map.image(network))
    manifest = {
        _MANIFEST_KEY: 1,
        "top": next(iter(ports)),
        "sources": list(design),
        "fingerprint": f"{shape.fingerprint:08x}",
        "shape": facts,
        "ports": ports,
        "word_bits": WORD_BITS,
        "regions": [
            {
                "file": f"{WEIGHTS_FOLDER}{region.name}.hex",
                "base": region.base,
                "depth": region.store.depth,
                "width": region.store.width,
            }
            for region in memory_map.regions
        ],
        "sha256": {name: _digest(text.encode()) for name, text in files.items()},
    }
    return files | {MANIFEST: json.dumps(manifest, indent=2) + "\n"}


def write_bundle(files: Mapping[str, str], folder: str | os.PathLike[str]) -> None:
    """Write `files`, and remove those of an earlier bundle there that nobody has edited."""
    folder = Path(folder)
    if os.path.lexists(folder) and not folder.is_dir():
        raise InputError(f"{folder}: this is not a folder. Name a folder for the Verilog.")
    earlier = _earlier_digests(folder / MANIFEST)
    for name in files:  # Before the first is written, so that a refusal leaves no half bundle.
        check_not_input(folder / name)
    for name, text in files.items():
        write_atomically(folder / name, text)
    for path in [*folder.glob("*.v"), *folder.glob(f"{WEIGHTS_FOLDER}*.hex")]:
        name = path.relative_to(folder).as_posix()
        if name not in files and name in earlier and earlier[name] == _digest(path.read_bytes()):
            path.unlink()


def _earlier_digests(path: Path) -> dict[str, Any]:
    if not os.path.lexists(path):
        return {}
    try:
        manifest = json.loads(path.read_bytes())
        if _MANIFEST_KEY in manifest:
            return dict(manifest["sha256"])
    except (OSError, ValueError, TypeError, KeyError):
        pass
    raise InputError(
        f"{path}: Spikeloom did not write this file and will not replace it. "
        "Move it, or choose another folder."
    )


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _ports(top: Block, facts: Mapping[str, Any]) -> list[dict[str, Any]]:
    widths = {"clk": (1, True), "rst": (1, True)}
    widths |= {name: (len(signal), is_input) for name, (signal, is_input) in top.ports().items()}
    return [
        {
            "name": name,
            "direction": "input" if is_input else "output",
            "width": width,
            "meaning": (_MEANINGS.get(name) or _BUS_MEANINGS[name[:6]]).format_map(facts),
        }
        for name, (width, is_input) in widths.items()
    ]


def _port_table(modules: Mapping[str, list[dict[str, Any]]]) -> str:
    lines = ["# Ports"]
    for module, ports in modules.items():
        lines += [
            "",
            f"## {module}",
            "",
            "| port | direction | width | meaning |",
            "|---|---|---|---|",
        ]
        lines += ["| `{name}` | {direction} | {width} | {meaning} |".format_map(p) for p in ports]
    return "\n".join([*lines, ""])
