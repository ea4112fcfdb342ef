"""Fit the resource model to synthesised designs, and compare it with others."""

import argparse
import json
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from spikeloom.board.bitstream import measure_demand
from spikeloom.board.planning import find_board
from spikeloom.core import hardware_shape, write_atomically
from spikeloom.core.errors import exit_status
from spikeloom.synth import fit, structure

from .designs import FITTED, HELD_OUT, Design

MEASURED = Path(__file__).with_name("measured.json")
TERMS = {"flip_flops": ("design", "registers"), "luts": structure.TERMS}

Measured = dict[str, dict[str, int]]


def measure(design: Design) -> dict[str, int]:
    found = measure_demand(design.network(), find_board(design.board), design.architecture)
    print(f"{design}: {found}", file=sys.stderr)
    return asdict(found)


def counts(design: Design) -> structure.Counts:
    shape = hardware_shape(design.network(), design.architecture)
    return structure.count(shape, find_board(design.board).device.family)


def _positive_fit(terms: NDArray[np.float64]) -> NDArray[np.float64]:
    """The weights, none negative, that bring each row's sum nearest to 1."""
    weights, kept = np.zeros(terms.shape[1]), np.asarray(terms.any(axis=0))
    while True:
        weights[:] = 0
        weights[kept] = np.linalg.lstsq(terms[:, kept], np.ones(len(terms)))[0]
        if weights.min() >= 0:
            return weights
        kept[weights.argmin()] = False


def fitted(measured: Measured) -> dict[str, dict[str, dict[str, float]]]:
    """The model with the least squared relative error on `FITTED`."""
    model: dict[str, dict[str, dict[str, float]]] = {}
    for board in dict.fromkeys(design.board for design in FITTED):
        designs = {str(design): counts(design) for design in FITTED if design.board == board}
        for column, terms in TERMS.items():
            rows = [[c[t] / measured[name][column] for t in terms] for name, c in designs.items()]
            weights = _positive_fit(np.array(rows)).round(3).tolist()
            family = model.setdefault(find_board(board).device.family, {})
            family[column] = {t: w for t, w in zip(terms, weights, strict=True) if w}
    return model


def comparison(measured: Measured) -> tuple[list[str], bool]:
    """The table of `HELD_OUT`, and whether the model meets its target on every row."""
    lines = ["| board | design | LUTs | model | flip-flops | model | RAM blocks | model |"]
    lines.append("|---" * 8 + "|")
    good = True
    for design in HELD_OUT:
        real = measured[str(design)]
        model = asdict(fit.price(counts(design), find_board(design.board).device.family))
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
    if not parser.parse_args().recorded:
        designs = FITTED + HELD_OUT
        with ProcessPoolExecutor(os.cpu_count()) as pool:
            found = dict(zip(map(str, designs), pool.map(measure, designs), strict=True))
        rows = (f"  {json.dumps(name)}: {json.dumps(row)}" for name, row in found.items())
        write_atomically(MEASURED, "{\n" + ",\n".join(rows) + "\n}\n")
        write_atomically(fit.MODEL, json.dumps(fitted(found), indent=2) + "\n")
    lines, good = comparison(json.loads(MEASURED.read_text()))
    print(*lines, sep="\n")
    return 0 if good else 1


if __name__ == "__main__":
    sys.exit(exit_status(main))
