"""Running Spikeloom's commands, and training, as the measurements of shipped networks do."""

import contextlib
import hashlib
import io
import json
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from spikeloom.cli.main import main as spikeloom
from spikeloom.core import ToolError, load, write_atomically
from spikeloom.data import load_dataset
from spikeloom.train.progress import run_with_progress
from spikeloom.train.recipe import Recipe, load_recipe
from spikeloom.train.trainer import Trainer
from spikeloom.train.tuning import reading_for

from .reproduce import records
from .reproduce.measure import Figures
from .reproduce.runner import laid_out, training_figures
from .reproduce.tables import markdown_table


def command(*words: object) -> Figures:
    """What a command prints with --json. A mismatch, or timing that is not met, stops the run."""
    with contextlib.redirect_stdout(io.StringIO()) as out:
        status = spikeloom([*map(str, words), "--json"])
    if status:
        raise ToolError(f"`spikeloom {' '.join(map(str, words))}` failed")
    return dict(json.loads(out.getvalue()))


def print_table(rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, whose first row is its titles."""
    titles, *rest = rows
    print(markdown_table(titles, rest), flush=True)


def train(
    source: str | Path | Recipe,
    data: str | Path,
    path: Path,
    start: Path | None = None,
    **options: Any,
) -> Figures:
    """The checkpoint is kept beside `path`, so a run that is stopped, or repeated, carries on."""
    recipe = source if isinstance(source, Recipe) else load_recipe(source)
    network = load(start) if start else None
    reading = reading_for(recipe, network) if network else recipe.reading
    trainer = Trainer(
        recipe, load_dataset(data, "train", reading.changed(**options)), start=network
    )
    if (checkpoint := path.with_suffix(".checkpoint")).exists():
        trainer.resume(checkpoint)
    run_with_progress(trainer, checkpoint)
    trainer.network().save(path)
    return training_figures(trainer)


def retrain(name: str, folder: Path, test: Callable[[Path], Figures], *, record: bool) -> Path:
    """Train a shipped MNIST recipe into `folder`, and write its figures beside the network.

    With `record`, both replace the shipped ones.
    """
    folder.mkdir(parents=True, exist_ok=True)
    training = train(name, "mnist", path := folder / f"{name}.safetensors")
    identity = {"name": name, "network_sha256": hashlib.sha256(path.read_bytes()).hexdigest()}
    found = {"sizes": load(path).sizes, "training": training, "test": test(path)}
    write_atomically(path.with_suffix(".json"), laid_out(identity | found))
    if record:
        records.publish(folder, [name])
    return path
