"""Running `spikeloom power` on each design, and the record of what it gave."""

import argparse
import json
import time
from pathlib import Path

from spikeloom.core import write_atomically
from spikeloom.synth.energy import EVENTS

from ..commands import command
from ..reproduce.measure import Figures
from ..reproduce.runner import laid_out

RECORD = Path(__file__).with_name("measured.json")
_KEPT = ("samples", "cycles_per_sample", "nanojoules", "logic_mm2", "sram_mm2", "die_mm2")


def recorded() -> dict[str, Figures]:
    return dict(json.loads(RECORD.read_bytes())) if RECORD.exists() else {}


def _words(design: str, args: argparse.Namespace) -> list[str]:
    words = design.split()
    return words + (["--data", str(data)] if (data := getattr(args, words[0], None)) else [])


def measure(design: str, args: argparse.Namespace) -> None:
    """Place it on IHP's process, and record its energy."""
    started = time.perf_counter()
    found = command("power", *_words(design, args), "--liberty", args.ihp, "--lef", args.ihp)
    figures = {name: found[name] for name in _KEPT} | {"kinds": found["blocks"]["total"]}
    figures["minutes"] = round((time.perf_counter() - started) / 60, 1)
    figures["word_bits"] = found["word_bits"]
    write_atomically(RECORD, laid_out(recorded() | {design: figures}))


def count(design: str, args: argparse.Namespace) -> None:
    """Record the quick model's events on the same samples, and the accuracy on all."""
    figures = recorded()[design]
    same = "--limit", figures["samples"], "--word-bits", figures["word_bits"]
    blocks = command("energy", *_words(design, args), *same)["events"].values()
    events = {name: sum(x[name] for x in blocks) / figures["samples"] for name in EVENTS}
    figures |= {"events": events, "accuracy": command("sim", *_words(design, args))["accuracy"]}
    write_atomically(RECORD, laid_out(recorded() | {design: figures}))
