"""Copy the recordings that our figures use out of the whole N-MNIST, and check their content."""

import argparse
import hashlib
import sys
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from spikeloom.core import InputError, write_atomically
from spikeloom.core.errors import exit_status
from spikeloom.data import nmnist

LISTS = Path(__file__).with_name("recordings.toml")


def pick(source: Path, wanted: Mapping[str, Any]) -> dict[str, bytes]:
    """The recordings of one list, by their paths in N-MNIST's own layout."""
    keys = {(split, number) for split in ("train", "test") for number in wanted.get(split, ())}
    found = {
        (file.split, file.number): (file.path.parent.name, file.read())
        for file in nmnist.each_file(source)
        if (file.split, file.number) in keys
    }
    if missing := sorted(keys - set(found)):
        raise InputError(
            f"{source}: it lacks {len(missing):,} of the recordings, among them {missing[0][0]} "
            f"{missing[0][1]}. Give the folder or zip that holds all of Train and Test."
        )
    digest, files = hashlib.sha256(), {}
    for split, number in sorted(keys):
        digit, content = found[split, number]
        digest.update(content)
        files[f"{split.title()}/{digit}/{number:05}.bin"] = content
    if digest.hexdigest() != wanted["sha256"]:
        raise InputError(f"{source}: its recordings differ from ours. Download N-MNIST again.")
    return files


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m bench.recordings", description=__doc__)
    parser.add_argument("source", type=Path, help="N-MNIST's folder or zip, with Train and Test")
    parser.add_argument("-o", "--output", type=Path, default=Path("build/nmnist"))
    args = parser.parse_args()
    if not args.source.exists():
        raise InputError(f"{args.source}: no such file or folder. Give N-MNIST's folder or zip.")
    for name, wanted in tomllib.loads(LISTS.read_text("utf-8")).items():
        files = pick(args.source, wanted)
        for path, content in files.items():
            write_atomically(args.output / name / path, content)
        print(f"{args.output / name}: {len(files):,} recordings")
    return 0


if __name__ == "__main__":
    sys.exit(exit_status(main))
