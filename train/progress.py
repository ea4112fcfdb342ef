"""Showing a run's progress on standard error: a bar on a terminal, and a line an epoch."""

from collections.abc import Callable
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from .recipe import Recipe
from .trainer import Epoch, Trainer


def describe(epoch: Epoch, recipe: Recipe) -> str:
    epochs = recipe.schedule.epochs
    text = f"epoch {epoch.number:>{len(str(epochs))}}/{epochs}  loss {epoch.loss:.4f}"
    if epoch.validation:
        text += f"  validation {epoch.validation.words(recipe)}"
        if recipe.model.neuron != "relu":
            text += "  spikes a step " + " ".join(f"{n:.1f}" for n in epoch.validation.spikes)
    return text


def run_with_progress(
    trainer: Trainer, checkpoint: Path | None = None, record: Callable[[Epoch], None] | None = None
) -> None:
    epochs, batches = trainer.recipe.schedule.epochs, trainer.feed.batches
    console = Console(stderr=True, highlight=False, soft_wrap=True, force_jupyter=False)
    columns = (TextColumn("training"), BarColumn(), TaskProgressColumn(), TimeRemainingColumn())
    with Progress(
        *columns,
        console=console,
        transient=True,
        refresh_per_second=2,
        redirect_stdout=False,
        disable=not console.is_terminal,
    ) as bar:
        task = bar.add_task("", total=epochs * batches, completed=len(trainer.history) * batches)
        for epoch in trainer.run(checkpoint, lambda: bar.advance(task)):
            if record:
                record(epoch)
            if epoch.validation or not trainer.recipe.data.validates:
                console.print(describe(epoch, trainer.recipe), markup=False)
