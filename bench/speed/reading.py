"""The time and memory that large data sets take, each in a process of its own."""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from spikeloom.data import load_dataset, nmnist, saccade
from spikeloom.data.dataset import MAX_BYTES

from .timer import Figure, in_turns, seconds

ROWS, RECORDINGS = 100_000, 60_000
_EVENTS = 4200  # About what an N-MNIST recording has.
# The command, which then gives its own peak of memory. A child's rusage starts from its parent's.
_PROGRAM = """
import re, sys
from spikeloom.cli.main import main
status = main(sys.argv[1:])
print(status, re.search(r"VmHWM:\\s*(\\d+) kB", open("/proc/self/status").read())[1])
"""
_RECIPE = "[data]\nencoding = 'events'\n[model]\nhidden = [64]\n[schedule]\nepochs = 1\n"


def _gigabytes(*words: object, status: int = 0) -> float:
    command = [sys.executable, "-c", _PROGRAM, *map(str, words)]
    done = subprocess.run(command, check=True, capture_output=True, text=True)
    found, kilobytes = map(int, done.stdout.split()[-2:])
    assert found == status, done.stderr
    return kilobytes * 1024 / 1e9


def _write_tables(folder: Path) -> None:
    test = load_dataset("mnist", "test")
    assert test.labels is not None
    times = ROWS // len(test)
    np.savez(
        folder / "rows", x=np.tile(test.inputs, (times, 1)), y=np.tile(test.labels, (times, 1))
    )
    rows = "".join(
        ",".join(map(str, row)) + "\n" for row in np.c_[test.labels, test.inputs].tolist()
    )
    header = ",".join(["label", *(f"pixel{n}" for n in range(784))])
    (folder / "rows.csv").write_text(f"{header}\n{rows * times}")
    with (folder / "oversized.csv").open("w") as file:
        file.write(rows)
        file.truncate(MAX_BYTES + 1)


def _write_recordings(folder: Path) -> None:
    """As many as N-MNIST's training split: emulated saccades in its format, with links to them."""
    test = load_dataset("mnist", "test")[:1000]
    assert test.labels is not None
    for number, sample in enumerate(saccade.shipped().spikes(test.inputs)):
        step, pixel = (np.pad(each, (0, _EVENTS - len(each))) for each in np.nonzero(sample))
        time = step * nmnist.SACCADE_MICROSECONDS // nmnist.STEPS | 1 << 23  # On-events.
        time[sample.sum() :] = 300_000
        fields = [pixel % nmnist.SIDE, pixel // nmnist.SIDE, time >> 16, time >> 8, time]
        first = folder / f"Train/{test.labels[number, 0]}/{number + 1}.bin"
        first.parent.mkdir(parents=True, exist_ok=True)
        np.stack(fields, axis=1).astype(np.uint8).tofile(first)
        for copy in range(number + len(test), RECORDINGS, len(test)):
            first.with_stem(str(copy + 1)).hardlink_to(first)


def measure(name: str, rounds: int) -> list[Figure]:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        _write_tables(folder)
        _write_recordings(folder / "nmnist")
        (folder / "recipe.toml").write_text(_RECIPE)
        runs = {
            file: partial(_gigabytes, "sim", name, "--data", folder / file, status=status)
            for file, status in (("rows.csv", 0), ("rows.npz", 0), ("oversized.csv", 2))
        }
        memory = {file: run() for file, run in runs.items()}
        times = in_turns({file: partial(seconds, run) for file, run in runs.items()}, rounds)
        data = ("--data", folder / "nmnist", "-o", folder / "network")
        training = _gigabytes("train", folder / "recipe.toml", *data)
    return [
        Figure(f"sim on {ROWS:,} rows of CSV", times["rows.csv"], "s", most=5),
        Figure("  against .npz", times["rows.csv"] / times["rows.npz"], most=5 / 1.4),
        Figure("  its memory", memory["rows.csv"], "GB", most=0.5),
        Figure("  against .npz", memory["rows.csv"] / memory["rows.npz"], most=0.5 / 0.3),
        Figure("refusing an oversized CSV", times["oversized.csv"], "s", most=2),
        Figure("  its memory", memory["oversized.csv"], "GB", most=0.3),
        Figure(f"memory of training on {RECORDINGS:,} recordings", training, "GB", most=1),
    ]
