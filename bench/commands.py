"""Running Spikeloom's verbs, and training, as the measurements of shipped networks do."""

import contextlib
import io
import json
from pathlib import Path

from spikeloom.cli.main import main as spikeloom
from spikeloom.core import ToolError, load
from spikeloom.data import load_dataset
from spikeloom.train.progress import run_with_progress
from spikeloom.train.recipe import load_recipe
from spikeloom.train.trainer import Trainer
from spikeloom.train.tuning import reading_for

from .reproduce.measure import Figures
from .reproduce.runner import training_figures


def command(*words: object) -> Figures:
    """What a verb prints with --json. A mismatch, or timing that is not met, stops the run."""
    with contextlib.redirect_stdout(io.StringIO()) as out:
        status = spikeloom([*map(str, words), "--json"])
    if status:
        raise ToolError(f"`spikeloom {' '.join(map(str, words))}` failed")
    return dict(json.loads(out.getvalue()))


def train(source: str | Path, data: str | Path, path: Path, start: Path | None = None) -> Figures:
    """The checkpoint is kept beside `path`, so a run that is stopped, or repeated, carries on."""
    recipe, network = load_recipe(source), load(start) if start else None
    reading = reading_for(recipe, network) if network else recipe.data.reading
    trainer = Trainer(recipe, load_dataset(data, "train", reading), start=network)
    if (checkpoint := path.with_suffix(".checkpoint")).exists():
        trainer.resume(checkpoint)
    run_with_progress(trainer, checkpoint)
    trainer.network().save(path)
    return training_figures(trainer)
