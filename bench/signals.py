"""Train the networks for signals in time, and measure each on the data that is given for it."""

import argparse
import logging
import sys
from collections.abc import Sequence
from pathlib import Path

from spikeloom.core import SpikeloomError

from .commands import command, identity, train, write_record
from .reproduce import records
from .reproduce.measure import Figures


def _measured(network: Path, data: Path) -> Figures:
    """On the test split. Any difference between the RTL and either model stops the run."""
    sim = "sim", network, "--data", data
    found = command(*sim, "--check", "golden")
    lean = command(*sim, "--lean", "--backend", "verilator", "--check", "fast")
    return {
        "test": {name: found[name] for name in ("samples", "accuracy", "cycles_per_step")},
        "lean": {name: lean[name] for name in ("cycles_per_step", "mismatches")},
    }


def _trained(source: str | Path, data: Path, path: Path, start: Path | None = None) -> Figures:
    training = train(source, data, path, start)
    return write_record(path, {"training": training, **_measured(path, data)})


def _imported(file: Path, data: Path, folder: Path) -> dict[str, Figures]:
    found = {}
    for bits in (12, 7):
        path = folder / f"imported-{bits}.safetensors"
        options = "--reset", "zero", "--weight-bits", bits, "--data", data
        fidelity = command("import", file, *options, "-o", path)
        found[f"NIR's Braille network, {bits} bits"] = (
            identity(path) | _measured(path, data) | {"float": fidelity}
        )
    tuned = _trained("fine-tune", data, folder / "fine-tuned.safetensors", path)
    return found | {"the same, fine-tuned": tuned}


def _row(name: str, found: Figures) -> str:
    test, lean, real = found["test"], found["lean"], found.get("float")
    cells = [name, "-".join(map(str, found["sizes"])), test["samples"], f"{test['accuracy']:.2%}"]
    cells += [f"{each['cycles_per_step']:.1f}" for each in (test, lean)]
    cells.append(f"{found['training']['cpu_seconds'] / 60:.1f}" if "training" in found else "")
    cells.append(f"{real['float_accuracy']:.2%}; {real['same_answers']:.2%} alike" if real else "")
    return f"| {' | '.join(map(str, cells))} |"


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m bench.signals", description=__doc__)
    add = parser.add_argument
    add("--braille", type=Path, metavar="FILE", help="the Braille recordings")
    add("--nir", type=Path, metavar="FILE", help="NIR's braille_noDelay_bias_zero.nir")
    add("--ecg", type=Path, metavar="DIR", help="the folder of QTDB_train.mat and QTDB_test.mat")
    add("--record", action="store_true", help="replace the shipped networks and their records")
    add("-o", "--output", type=Path, default=Path("build/signals"), metavar="DIR")
    args = parser.parse_args(argv)
    if not (args.braille or args.ecg) or (args.nir and not args.braille):
        parser.error("give --braille or --ecg; --nir needs --braille too")
    folder, found = args.output, {}
    folder.mkdir(parents=True, exist_ok=True)
    try:
        for name in (name for name in ("braille", "ecg") if vars(args)[name]):
            found[f"`{name}`"] = _trained(name, vars(args)[name], folder / f"{name}.safetensors")
            if args.record:
                records.publish(folder, [name])
        if args.nir:
            found |= _imported(args.nir, args.braille, folder)
    except SpikeloomError as error:
        print(f"signals: error: {error}", file=sys.stderr)
        return error.exit_status
    titles = "network | layers | test samples | accuracy | cycles a step | with `--lean`"
    print(f"| {titles} | training, CPU minutes | float network |", "|---" * 8 + "|", sep="\n")
    print(*(_row(*each) for each in found.items()), sep="\n")
    return 0


if __name__ == "__main__":
    logging.basicConfig(format="%(message)s")
    sys.exit(main())
