"""Fit the resource model to synthesised designs, and compare it with others.

Each recorded design has a digest of its gateware and one of its tools, and is synthesised again
only if either has changed. An interrupted run so carries on where it stopped.
"""

import argparse
import json
import os
import sys
from collections.abc import Sequence
from concurrent.futures import Executor, ProcessPoolExecutor
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from spikeloom.board.bitstream import measure_demand
from spikeloom.board.planning import find_board
from spikeloom.core import hardware_shape, write_atomically
from spikeloom.core.errors import exit_status
from spikeloom.synth import fit, structure
from spikeloom.synth.tools import find_tool

from ..fitting import positive_fit
from ..gateware import digest
from .designs import FITTED, HELD_OUT, SAMPLE, Design

MEASURED = Path(__file__).with_name("measured.json")
TERMS = {"flip_flops": ("design", "registers"), "luts": structure.TERMS}
# A family with too few designs for every term, and the one whose proportions it takes.
_BORROWS = {"gowin": "ecp5"}
_OWN_TERMS = ("design", "update_bits")  # These it does not borrow.

Measured = dict[str, dict[str, Any]]


def measure(design: Design, recorded: dict[str, Any] | None) -> dict[str, Any]:
    """What the design takes: as `recorded`, unless anything that decides it has changed."""
    board = find_board(design.board)
    tools = (find_tool(name, board.device.family) for name in ("yosys", board.device.router))
    identity = {"gateware": design.gateware, "tools": digest(*(tool.version for tool in tools))}
    if recorded and identity.items() <= recorded.items():
        return recorded
    found = measure_demand(design.network(), board, design.architecture, design.protocol)
    print(f"{design}: {found}", file=sys.stderr)
    return asdict(found) | identity


def refresh(designs: Sequence[Design], pool: Executor, path: Path = MEASURED) -> Measured:
    """Bring the record at `path` up to date, writing it after every design."""
    found: Measured = json.loads(path.read_text()) if path.exists() else {}
    names = list(map(str, designs))
    # The sample comes last, so that its tests go on failing after a run that was interrupted.
    queue = sorted(designs, key=lambda design: design in SAMPLE)
    measured = pool.map(measure, queue, [found.get(str(design)) for design in queue])
    for design, row in zip(queue, measured, strict=True):
        found[str(design)] = row
        rows = (f"  {json.dumps(n)}: {json.dumps(found[n])}" for n in names if n in found)
        write_atomically(path, "{\n" + ",\n".join(rows) + "\n}\n")
    return found


def counts(design: Design) -> structure.Counts:
    shape = hardware_shape(design.network(), design.architecture)
    device = find_board(design.board).device
    return structure.count(shape, device.family, device.queue_bytes * (design.protocol > 1))


def fitted(measured: Measured) -> dict[str, dict[str, dict[str, float]]]:
    """The model with the least squared relative error on `FITTED`."""
    model: dict[str, dict[str, dict[str, float]]] = {}
    for board in dict.fromkeys(design.board for design in FITTED):
        designs = {str(design): counts(design) for design in FITTED if design.board == board}
        family = find_board(board).device.family
        for column, terms in TERMS.items():
            # What is fitted is a factor for each of these sums of terms.
            groups = [{term: 1.0} for term in terms]
            if family in _BORROWS:
                lent = model[_BORROWS[family]][column]
                groups = [{term: 1.0} for term in _OWN_TERMS if term in terms]
                groups.append({t: w for t, w in lent.items() if t not in _OWN_TERMS})
                # A Gowin's RAM in LUTs also takes the places of the flip-flops beside those.
                groups += [{"lut_rams": 1.0}] * (column == "flip_flops")
            rows = [
                [
                    sum(c[t] * w for t, w in group.items()) / measured[name][column]
                    for group in groups
                ]
                for name, c in designs.items()
            ]
            factors = zip(groups, positive_fit(np.array(rows)).tolist(), strict=True)
            weights = {
                t: round(w * factor, 3) for group, factor in factors for t, w in group.items()
            }
            model.setdefault(family, {})[column] = {t: w for t, w in weights.items() if w}
    return model


def comparison(measured: Measured) -> tuple[list[str], bool]:
    """The table of `HELD_OUT`, and whether the model meets its target on every row."""
    lines = ["| board | design | LUTs | model | flip-flops | model | RAM blocks | model |"]
    lines.append("|---" * 8 + "|")
    good = True
    for design in HELD_OUT:
        real = measured[str(design)]
        model = asdict(fit.estimate(counts(design), find_board(design.board).device.family))
        cells = str(design).split(": ")
        for column in ("luts", "flip_flops"):
            error = model[column] / real[column] - 1
            cells += [f"{real[column]:,}", f"{error:+.1%}".replace("-", "−")]
            good &= abs(error) <= fit.TOLERANCE
        kinds = [kind for kind in ("block_rams", "single_port_rams") if real[kind] or model[kind]]
        cells += [" + ".join(str(side[kind]) for kind in kinds) for side in (real, model)]
        good &= all(model[kind] >= real[kind] for kind in kinds)
        lines.append(f"| {' | '.join(cells)} |")
    return lines, good


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m bench.resources", description=__doc__)
    parser.add_argument("--recorded", action="store_true", help="synthesise nothing; only compare")
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="default: one per core")
    args = parser.parse_args()
    if not args.recorded:
        with ProcessPoolExecutor(args.jobs) as pool:
            found = refresh(FITTED + HELD_OUT, pool)
        write_atomically(fit.MODEL, json.dumps(fitted(found), indent=2) + "\n")
    lines, good = comparison(json.loads(MEASURED.read_text()))
    print(*lines, sep="\n")
    return 0 if good else 1


if __name__ == "__main__":
    sys.exit(exit_status(main))
