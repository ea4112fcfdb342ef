"""Run the proofs: all of them, or those whose names contain an argument."""

import sys
import time
from pathlib import Path

from spikeloom.core import SpikeloomError

from .catalogue import PROOFS
from .harness import check


def main(patterns: list[str]) -> int:
    names = [name for name in PROOFS if not patterns or any(p in name for p in patterns)]
    if not names:
        print(f"No proof matches. There are: {', '.join(PROOFS)}", file=sys.stderr)
        return 2
    failed = 0
    for name in names:
        build, depths, _ = PROOFS[name]
        started = time.perf_counter()
        outcome = f"holds for {depths.prove} cycles" if depths.bounded else "proved by induction"
        try:
            check(build(), depths, Path("build/formal", name).absolute())
        except SpikeloomError as error:
            outcome, failed = f"FAILED: {error}", failed + 1
        print(f"{name:28} {time.perf_counter() - started:5.0f} s  {outcome}", flush=True)
    print(f"{len(names) - failed} passed, {failed} failed")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
