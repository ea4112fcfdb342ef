"""The `verilator` backend: the emitted Verilog, compiled with a C++ harness.

A build holds no weights, which the design reads from files as it starts. Builds are therefore
cached by their sources, which depend on the hardware's shape alone.
"""

import subprocess
from collections.abc import Iterator
from importlib import resources
from pathlib import Path

from ...core import Shape, ToolError
from ...rtl.accelerator import Accelerator
from ...rtl.interfaces import payload_name
from ...rtl.verilog import design_files
from ..job import Job
from ..records import Batch
from .probes import PROBE_MODULE, channels, probe_module
from .recording import recorded, timeout_cycles, write_weights
from .verilate import verilate


def run(job: Job) -> Iterator[Batch]:
    program = build(job.shape)
    return recorded(job, lambda folder: execute(program, job, folder))


def execute(program: Path, job: Job, folder: Path) -> tuple[int, float]:
    """Run a build on the stimulus in `folder`. Returns the first pass's cycles and seconds."""
    write_weights(job, folder)
    arguments = map(str, (job.samples, timeout_cycles(job)))
    process = subprocess.run(
        [program, *arguments], cwd=folder, capture_output=True, errors="replace"
    )
    if process.returncode:
        cause = (process.stderr or process.stdout).strip() or f"status {process.returncode}"
        raise ToolError(f"the Verilator simulation failed: {cause}")
    cycles, seconds = process.stdout.split()[-2:]
    return int(cycles), float(seconds)


def build(shape: Shape, *, inside: bool = True, optimise: tuple[str, ...] = ("-O2",)) -> Path:
    """The simulator for `shape`, built unless it is cached.

    Without `inside`, nothing below the top is watched: that is for timing Verilator at its best.
    """
    top = Accelerator(shape)
    sources = design_files(top) | {"probe.v": probe_module(top, inside=inside)}
    return verilate(sources | harness(shape, inside=inside), PROBE_MODULE, optimise)


def harness(shape: Shape, *, inside: bool) -> dict[str, str]:
    """The C++ that drives a module named `PROBE_MODULE`."""
    return {
        "harness.cpp": (resources.files(__package__) / "harness.cpp").read_text("utf-8"),
        "design.h": _design_header(shape, inside),
    }


def _design_header(shape: Shape, inside: bool) -> str:
    rows = []
    for channel in channels(shape, inside=inside):
        strobe = channel.strobe if channel.strobe == "result_taken" else f"top.{channel.strobe}"
        at = f"top.{channel.payload}"
        payload = f"&{at}, sizeof {at}" if channel.payload else '"", 0'
        rows.append(f"X({channel.name}, {strobe}, {int(channel.edge)}, {payload})")
    layers = len(shape.layers)
    reads = [f"X({i}, top.layer{i}_reading)" for i in range(layers if inside else 0)]
    return (
        f"constexpr int STEP_BITS = {shape.step_bits}, LAYERS = {layers};\n"
        f"constexpr bool FETCHES_LATE = {int(shape.fetches_late)};\n"
        f"#define TAKES_REPEATS {int(shape.takes_repeats)}\n"
        f"#define STEP input_{payload_name(shape)}\n"
        f"#define ENDS_SAMPLE {'top.result_last' if shape.readout.every_step else 1}\n"
        f"#define CHANNELS(X) {' '.join(rows)}\n"
        f"#define READS(X) {' '.join(reads)}\n"
    )
