"""The `verilator` backend: the emitted Verilog, compiled with a C++ harness.

A build holds no weights, which the design reads from files as it starts. Builds are therefore
cached by their sources, which depend on the hardware's shape alone.
"""

import hashlib
import logging
import os
import platform
import shutil
import subprocess
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from importlib import metadata, resources
from pathlib import Path

from filelock import FileLock

from ..core import Shape, ToolError, cache_dir
from ..core.process import require_package, require_program, run_logged
from ..rtl.accelerator import Accelerator
from ..rtl.verilog import design_files
from .job import Job
from .probes import PROBE_MODULE, channels, probe_module
from .recording import patience, recorded, write_weights
from .records import Batch

_VERILATE = ("--cc", "-O3", "--x-assign", "fast", "--x-initial", "fast", "--noassert")
_COMPILE = ("-std=c++20", "-w", "-faligned-new")
_RUNTIME = ("verilated.cpp", "verilated_threads.cpp")
_log = logging.getLogger(__name__)


def run(job: Job) -> Iterator[Batch]:
    program = build(job.shape)
    return recorded(job, lambda folder: execute(program, job, folder))


def execute(program: Path, job: Job, folder: Path) -> tuple[int, float]:
    """Run a build on the stimulus in `folder`. Returns the first pass's cycles and seconds."""
    write_weights(job, folder)
    arguments = map(str, (job.samples, job.steps, patience(job)))
    process = subprocess.run([program, *arguments], cwd=folder, capture_output=True, text=True)
    if process.returncode:
        cause = (process.stderr or process.stdout).strip() or f"status {process.returncode}"
        raise ToolError(f"the Verilator simulation failed: {cause}")
    cycles, seconds = process.stdout.split()[-2:]
    return int(cycles), float(seconds)


def verilator_root() -> Path:
    return require_package("verilator", "verilator")


def compiler() -> str:
    hint = "Verilator needs a C++20 compiler: install g++, or name one in CXX."
    return require_program(os.environ.get("CXX", "g++"), "clang++", hint=hint)


def build(shape: Shape, *, inside: bool = True, optimise: tuple[str, ...] = ("-O2",)) -> Path:
    """The simulator for `shape`, built unless it is cached.

    Without `inside`, nothing below the top is watched: that is for timing Verilator at its best.
    """
    root, cxx = verilator_root(), compiler()
    top = Accelerator(shape)
    verilog = design_files(top) | {"probe.v": probe_module(top, inside=inside)}
    harness = (resources.files(__package__) / "harness.cpp").read_text()
    includes = [f"-I{path}" for path in (root / "include", root / "include/vltstd", ".", "obj")]
    flags = [cxx, *_COMPILE, *includes]

    def compile_runtime(folder: Path) -> None:
        command = [*flags, "-O2", "-c", "runtime.cpp", "-o", "output"]
        run_logged(command, folder=folder, log=folder / "compile.log")

    def compile_design(folder: Path) -> None:
        _log.info("Building the Verilator model; later runs of this shape reuse it.")
        program = str(root / "bin/verilator_bin")
        command = [program, *_VERILATE, "--Mdir", "obj", "--top", PROBE_MODULE]
        environment = {"VERILATOR_ROOT": str(root)}
        run_logged(
            [*command, *verilog],
            folder=folder,
            log=folder / "verilate.log",
            environment=environment,
        )
        # One unit for the code of every cycle, and one, unoptimised, for what runs once.
        generated = sorted(path.name for path in folder.glob("obj/*.cpp"))
        once = [name for name in generated if "__Slow" in name]
        units = {
            "cycle": ([n for n in generated if n not in once] + ["harness.cpp"], optimise),
            "once": (once, ("-O0",)),
        }

        def compile_unit(unit: str) -> None:
            names, level = units[unit]
            (folder / f"{unit}.cpp").write_text(_including(names))
            command = [*flags, *level, "-c", f"{unit}.cpp", "-o", f"obj/{unit}.o"]
            run_logged(command, folder=folder, log=folder / f"{unit}.log")

        with ThreadPoolExecutor() as pool:
            list(pool.map(compile_unit, units))
        runtime = _cached({"runtime.cpp": _including(_RUNTIME)}, (cxx,), compile_runtime)
        link: list[str | Path] = [cxx, "obj/cycle.o", "obj/once.o", runtime, "-pthread"]
        run_logged([*link, "-o", "output"], folder=folder, log=folder / "link.log")
        shutil.rmtree(folder / "obj")

    sources = verilog | {"harness.cpp": harness, "design.h": _design_header(shape, inside)}
    return _cached(sources, (cxx, *optimise), compile_design)


def _including(names: list[str] | tuple[str, ...]) -> str:
    return "".join(f'#include "{name}"\n' for name in names)


def _cached(
    sources: Mapping[str, str], settings: tuple[str, ...], make: Callable[[Path], None]
) -> Path:
    """The file `output` that `make` writes beside `sources`. An interrupted build starts over."""
    tools = (metadata.version("verilator"), platform.machine(), _VERILATE, _COMPILE, settings)
    key = hashlib.sha256(repr((tools, sorted(sources.items()))).encode()).hexdigest()[:20]
    folder = cache_dir("verilator") / key
    product = folder / "product"
    with FileLock(folder.with_suffix(".lock")):
        if not product.exists():
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir()
            for name, text in sources.items():
                (folder / name).write_text(text)
            make(folder)
            (folder / "output").replace(product)
    return product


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
        f"constexpr int INPUTS = {shape.inputs}, LAYERS = {layers};\n"
        f"#define CHANNELS(X) {' '.join(rows)}\n"
        f"#define READS(X) {' '.join(reads)}\n"
    )
