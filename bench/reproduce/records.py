"""Where recorded runs are kept: beside a shipped network, or else in bench/runs."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from spikeloom.core import write_atomically

from .experiments import EXPERIMENTS

Records = dict[str, dict[str, Any]]

ROOT = Path(__file__).resolve().parents[2]
WEIGHTS, RUNS = ROOT / "weights", ROOT / "bench" / "runs"


def read(*folders: Path) -> Records:
    paths = (folder / f"{name}.json" for name in EXPERIMENTS for folder in folders)
    return {path.stem: json.loads(path.read_bytes()) for path in paths if path.exists()}


def publish(folder: Path, names: Iterable[str]) -> None:
    """Make the runs in `folder` the recorded ones, and their networks the shipped ones."""
    for name in names:
        is_shipped = (WEIGHTS / f"{name}.toml").exists()
        for file in (f"{name}.json", f"{name}.safetensors")[: 1 + is_shipped]:
            write_atomically((WEIGHTS if is_shipped else RUNS) / file, (folder / file).read_bytes())
