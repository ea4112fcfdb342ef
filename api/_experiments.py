"""Training one recipe with several seeds and folds, here or on a cluster."""

import base64
import hashlib
import json
import logging
import multiprocessing
import os
import statistics
import threading
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

from ._terminal import log
from .board.explore.jobs import open_executor, run_jobs
from .core import Network, load
from .core.display import Rows, Shown
from .core.system.files import protecting_inputs
from .data import Dataset
from .train.recipe import Recipe

if TYPE_CHECKING:
    from .train.trainer import Epoch, Trainer

_FIGURES = {"accuracy": ".2%", "balanced_accuracy": ".2%", "r2": ".4f", "rmse": ".4g"}
# PyTorch has one random generator for each process, and a cluster's worker has several threads.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True, eq=False)
class Repeat:
    """One run of an `Experiment`.

    Attributes:
        seed: Its seed.
        fold: The fold that it held out, from 1, or 0 without folds.
        network: Its integer network.
        history: The figures of its epochs.
        figures: Those of the kept epoch on the validation data, by names such as
            `"validation_accuracy"`, and any on the test split, such as `"test_r2"`.
    """

    seed: int
    fold: int
    network: Network
    history: "list[Epoch]"
    figures: dict[str, float]

    @property
    def name(self) -> str:
        """As in "seed-2-fold-1"."""
        return f"seed-{self.seed}" + f"-fold-{self.fold}" * bool(self.fold)


@dataclass(frozen=True, eq=False, repr=False)
class Experiment(Shown):
    """Runs of one recipe that differ in their seeds and folds. It prints as a table.

    Attributes:
        runs: Every run, by seed and then by fold.
    """

    runs: list[Repeat]

    def summary(self) -> dict[str, Any]:
        """Gather the results as plain values.

        Returns:
            Each run's figures as `"runs"`, their `"mean"`, and their sample standard deviation as
            `"spread"`.
        """
        names = [x for x in self.runs[0].figures if all(x in run.figures for run in self.runs)]
        columns = {name: [run.figures[name] for run in self.runs] for name in names}
        return {
            "runs": [{"seed": run.seed, "fold": run.fold} | run.figures for run in self.runs],
            "mean": {name: statistics.fmean(each) for name, each in columns.items()},
            "spread": {name: statistics.stdev(each) for name, each in columns.items()},
        }

    def tables(self) -> list[Rows]:
        facts = self.summary()
        names = list(facts["mean"])
        lines = [(run.name.replace("-", " "), run.figures) for run in self.runs]
        lines += [("mean", facts["mean"]), ("standard deviation", facts["spread"])]
        titles = (x.replace("_accuracy", "").replace("_", " ").replace("r2", "R²") for x in names)
        rows = (
            [title, *(format(figures[x], _FIGURES[x.partition("_")[2]]) for x in names)]
            for title, figures in lines
        )
        return [[["run", *(title.replace("rmse", "RMSE") for title in titles)], *rows]]


def named_figures(split: str, found: dict[str, Any]) -> dict[str, float]:
    """Those of the first head, or of the values, with the name of their `split` in front."""
    first: Any = {k: next(iter(v), None) if isinstance(v, list) else v for k, v in found.items()}
    return {f"{split}_{name}": first[name] for name in _FIGURES if first.get(name) is not None}


def repeat_of(trainer: "Trainer") -> Repeat:
    validation, recipe = trainer.best_epoch.validation, trainer.recipe
    figures = named_figures("validation", asdict(validation) if validation else {})
    return Repeat(recipe.seed, recipe.data.fold, trainer.network(), trainer.history, figures)


def repeated(
    recipes: list[Recipe],
    like: "Trainer",
    given: tuple[Dataset, Any, Network | None],
    jobs: int,
    scheduler: str | None,
) -> list[Repeat]:
    """Train each of `recipes` on the data, validation data and start that `like` was `given`."""
    from .train.trainer import Epoch

    feed, start = like.feed, given[2]
    whose = (x.tolist() for x in (feed.dataset.groups, feed.dataset.sources) if x is not None)
    facts = [feed.fingerprint, *whose, repr(feed.dataset.reading), like.objective.teacher_sha256]
    digest = hashlib.sha256(json.dumps(facts).encode() + (start.to_bytes() if start else b""))
    common, threads = f"train {digest.hexdigest()} {like.device}", (os.cpu_count() or 1) // jobs
    work = {
        f"{common} {recipe}": (
            _train,
            recipe,
            *given,
            str(like.device),
            max(1, threads) * (jobs > 1),
        )
        for recipe in recipes
    }
    notes: dict[str, None] = {}

    def parse(result: Any) -> Repeat:
        notes.update(dict.fromkeys(result["notes"]))
        # In a block of its own, so that the command does not count this file among its inputs.
        with TemporaryDirectory() as folder, protecting_inputs():
            (path := Path(folder, "network")).write_bytes(base64.b64decode(result["network"]))
            network = load(path)
        history = list(map(Epoch.of_record, result["history"]))
        return Repeat(result["seed"], result["fold"], network, history, result["figures"])

    def advance(done: int) -> None:
        log.warning("%d of %d further runs are done.", done, len(work))

    with _executor(jobs, scheduler) as pool:
        runs, resumed = run_jobs(work, parse, pool, advance, trains=True)
    if resumed:
        log.warning(
            "%d of the further runs were finished already, and come from the cache.", resumed
        )
    for note in (note for note in notes if note not in feed.notes):
        log.warning("%s", note)
    return runs


@contextmanager
def _executor(jobs: int, scheduler: str | None) -> Iterator[Executor | None]:
    if scheduler is not None:
        with open_executor(scheduler) as cluster:
            yield cluster
    elif jobs == 1:
        yield None
    else:
        with ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn")) as pool:
            yield pool


def _train(
    recipe: Recipe,
    dataset: Dataset,
    validation: Any,
    start: Network | None,
    device: str,
    threads: int,
) -> dict[str, Any]:
    """One job. Its messages would be mixed up with the others', so it returns those that matter."""
    import torch

    from .train import trainer as training

    if threads:
        torch.set_num_threads(threads)

    def silent(_: logging.LogRecord) -> bool:
        return False

    with _ONE_AT_A_TIME:
        training.log.addFilter(silent)
        try:
            trainer = training.Trainer(recipe, dataset, device, start=start, validation=validation)
            history = [asdict(epoch) for epoch in trainer.run()]
        finally:
            training.log.removeFilter(silent)
    run = repeat_of(trainer)
    return {
        **{name: getattr(run, name) for name in ("seed", "fold", "figures")},
        "history": history,
        "network": base64.b64encode(run.network.to_bytes()).decode(),
        "notes": trainer.feed.split_notes,
    }
