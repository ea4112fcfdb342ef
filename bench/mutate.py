"""Test the tests: plant each fault in a copy of the RTL, and see the cocotb regression fail."""

import argparse
import os
import shutil
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

from spikeloom import rtl
from spikeloom.sim.benches.catalogue import BLOCKS

from .faults import FAULTS, Fault

RTL = Path(rtl.__file__).parent


def plant(fault: Fault | None, folder: Path) -> None:
    """Make `folder` an import path whose `spikeloom.rtl` has the fault."""
    shutil.rmtree(folder, ignore_errors=True)
    copy = shutil.copytree(RTL, folder / "spikeloom/rtl", ignore=shutil.ignore_patterns("*.pyc"))
    if fault:
        text = (copy / fault.file).read_text()
        if text.count(fault.right) != 1:
            raise SystemExit(f"{fault.file} must hold {fault.right!r} once; update bench/faults.py")
        (copy / fault.file).write_text(text.replace(fault.right, fault.wrong))


def first_failure(benches: list[str], simulator: str, folder: Path) -> str | None:
    """The first test that fails on the RTL in `folder`. RTL that does not build is no catch."""
    results = folder / simulator / "results.xml"
    for bench in benches:
        results.unlink(missing_ok=True)
        options = ["--sim", simulator, "--bench", bench, "--output", str(folder)]
        process = subprocess.run(
            [sys.executable, "-m", "spikeloom.sim.benches", *options],
            env=os.environ | {"PYTHONPATH": str(folder)},
            capture_output=True,
            text=True,
        )
        if not results.exists():
            raise SystemExit(f"the {bench} bench did not run:\n{process.stderr[-2000:]}")
        if (case := ElementTree.parse(results).find(".//testcase[failure]")) is not None:
            return f"{bench}.{case.get('name', '').split('/')[0]}"
    return None


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sim", default="icarus")
    parser.add_argument("--only", default="", help="faults whose names hold this text")
    args = parser.parse_args()
    folder = Path("build/mutate").absolute()
    faults = [fault for fault in FAULTS if args.only in fault.name]

    plant(None, folder)
    if failure := first_failure(list(BLOCKS), args.sim, folder):
        raise SystemExit(f"{failure} fails with no fault planted")
    print("The regression passes with no fault planted.", flush=True)
    missed = 0
    for fault in faults:
        plant(fault, folder)
        failure = first_failure(list(dict.fromkeys([fault.bench, *BLOCKS])), args.sim, folder)
        missed += failure is None
        print(f"{fault.name:38} {failure or 'NOT CAUGHT'}", flush=True)
    print(f"{len(faults) - missed} of {len(faults)} faults caught")
    return 1 if missed or not faults else 0


if __name__ == "__main__":
    sys.exit(main())
