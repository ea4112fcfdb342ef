"""Each epoch's figures in a folder: as CSV for pandas, and as events for TensorBoard."""

import csv
import io
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from ..core import write_atomically
from ..core.system.process import require_package
from .trainer import Epoch

TABLE = "epochs.csv"


def figures(epoch: Epoch) -> dict[str, float]:
    """A list gives a name for each head or layer. The first head's has no number."""
    found = {"loss": epoch.loss, "seconds": epoch.seconds, "cpu_seconds": epoch.cpu_seconds}
    if not (validation := epoch.validation):
        return found
    for name in ("accuracy", "balanced_accuracy"):
        for head, share in enumerate(getattr(validation, name)):
            found[f"validation_{name}" + f"_{head}" * (head > 0)] = share
    values = {"validation_r2": validation.r2, "validation_rmse": validation.rmse}
    found |= {name: figure for name, figure in values.items() if figure is not None}
    return found | {f"spikes_{layer}": rate for layer, rate in enumerate(validation.spikes)}


class Journal(ExitStack):
    """It starts with the `history` so far, so a run that is resumed has each epoch once."""

    def __init__(self, folder: Path, history: Sequence[Epoch] = ()) -> None:
        super().__init__()
        require_package("tensorboardX", "train")
        from tensorboardX import SummaryWriter

        self._table, self._rows = folder / TABLE, list[dict[str, float]]()
        self._write_table()  # It makes the folder, or says why it cannot.
        # The purge makes TensorBoard drop whatever earlier runs left in this folder. With an
        # absolute path, the writer never takes the name for that of a cloud's bucket.
        self._events = self.enter_context(SummaryWriter(str(folder.absolute()), purge_step=0))
        self.add(*history)

    def add(self, *epochs: Epoch) -> None:
        for epoch in epochs:
            self._rows.append({"epoch": epoch.number} | figures(epoch))
            for name, figure in figures(epoch).items():
                self._events.add_scalar(name, figure, epoch.number)
        self._events.flush()
        self._write_table()

    def _write_table(self) -> None:
        names = dict.fromkeys(["epoch", *(name for row in self._rows for name in row)])
        writer = csv.DictWriter(text := io.StringIO(), list(names), lineterminator="\n")
        writer.writeheader()
        writer.writerows(self._rows)
        write_atomically(self._table, text.getvalue())
