"""Install Spikeloom outside the checkout, and use it there: `make wheel` runs this.

It builds the wheel from a source distribution, or with --git installs the committed tree from a
git URL. Each gets a new environment, first with no extras. Other options go to the cocotb
regression, such as --sim icarus.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
SOURCES = ("board", "cli", "core", "data", "rtl", "sim", "synth", "train", "weights")


def check(folder, *, git, regression):
    def run(*command, status=0):
        print("+", *command, flush=True)
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        if done.returncode != status:
            sys.exit(f"exit status {done.returncode}\n{done.stdout[-3000:]}{done.stderr[-3000:]}")
        return done.stdout if status == 0 else done.stderr

    def install(what):
        pinned = ("--quiet", "--constraint", ROOT / "constraints.txt")
        run(python, "-m", "pip", "install", *pinned, what)

    source = f"git+{ROOT.as_uri()}"
    if not git:
        run(sys.executable, "-m", "build", "--outdir", folder, ROOT)
        source = next(folder.glob("*.whl")).as_uri()
    venv.create(folder / "env", with_pip=True)
    python, spikeloom = folder / "env/bin/python", folder / "env/bin/spikeloom"
    install(source)

    package = next(folder.glob("env/lib/*/site-packages/spikeloom"))
    tracked = subprocess.check_output(["git", "ls-files", *SOURCES], cwd=ROOT, text=True).split()
    if missing := [name for name in tracked if not (package / name).exists()]:
        sys.exit(f"not installed: {missing}")
    found = json.loads(run(spikeloom, "sim", "mnist", "--check", "golden", "--json"))
    assert (found["samples"], found["mismatches"]) == (10_000, 0) and found["accuracy"] > 0.98
    run(spikeloom, "verilog", "mnist-small", "-o", "verilog")
    assert "module spikeloom_top" in (folder / "verilog/spikeloom_top.v").read_text()
    run(spikeloom, "report", "mnist-small", "--limit", "50", "-o", "report.html")
    run(spikeloom, "export", "mnist-small", "-o", "small.nir")
    synth = (spikeloom, "synth", "mnist-small", "--target", "ice40", "--fold", "144,10", "--json")
    assert "pip install 'spikeloom[synth]'" in run(*synth, status=2)
    assert "MISSING" in run(spikeloom, "doctor")

    install("spikeloom[cocotb,synth]")  # As the message says: pip finds the name installed.
    assert json.loads(run(*synth))["blocks"]["total"]["luts"] > 0
    print(run(python, "-m", "spikeloom.sim.benches", *regression).splitlines()[-1])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--git", action="store_true", help="from a git URL, not from a wheel")
    args, regression = parser.parse_known_args()
    with tempfile.TemporaryDirectory(prefix="spikeloom-") as folder:
        check(Path(folder), git=args.git, regression=regression)
    print("The installed package works.")


if __name__ == "__main__":
    main()
