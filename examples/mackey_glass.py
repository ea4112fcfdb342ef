"""Write the Mackey-Glass series as two CSV files, for examples/mackey_glass.toml.

Run it with `python examples/mackey_glass.py -o mackey-glass`. The series is chaotic, and is a usual
test of forecasting. Each row has the value `x` at its time, and as `target` that of six rows later.
"""

import argparse
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from spikeloom.core import write_atomically

DELAY, LYAPUNOV_TIME = 17, 197  # After the second, a small error has grown e times as large.
INTERVAL = LYAPUNOV_TIME / 75  # Between two rows, as in NeuroBench.
SUBSTEPS, AHEAD = 200, 6
SETTLING, TRAINING, TEST = 200, 12_000, 3_000  # Rows.


def series(rows: int) -> NDArray[np.float64]:
    """dx/dt = 0.2 x(t − 17) / (1 + x(t − 17)^10) − 0.1 x(t), by the trapezoidal rule."""
    dt = INTERVAL / SUBSTEPS
    lag, between = divmod(DELAY / dt, 1)
    x, before = [1.2] * (int(lag) + 1), 0.2 * 1.2 / (1 + 1.2**10)
    for _ in range(rows * SUBSTEPS):
        late = (1 - between) * x[-int(lag)] + between * x[-int(lag) - 1]
        drive = 0.2 * late / (1 + late**10)
        x.append((x[-1] * (1 - 0.05 * dt) + dt * (before + drive) / 2) / (1 + 0.05 * dt))
        before = drive
    return np.array(x[-rows * SUBSTEPS :: SUBSTEPS])


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("-o", "--output", type=Path, default=Path("mackey-glass"), metavar="DIR")
    folder = parser.parse_args(argv).output
    # No target of the training file lies within the test file.
    x = series(SETTLING + TRAINING + TEST + 2 * AHEAD)[SETTLING:]
    for name, first, count in (("train", 0, TRAINING), ("test", TRAINING + AHEAD, TEST)):
        rows = (
            f"{n * INTERVAL:.2f},{x[n]:.6f},{x[n + AHEAD]:.6f}\n"
            for n in range(first, first + count)
        )
        write_atomically(folder / f"{name}.csv", "time,x,target\n" + "".join(rows))


if __name__ == "__main__":
    main()
