"""Training one recipe with several seeds and folds, here or on a cluster."""

import base64
import hashlib
import json
import multiprocessing
import os
import statistics
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

from ._terminal import log
from .core import Network, load
from .core.display import Rows, Shown
from .core.system.files import protecting_inputs
from .data import Dataset
from .train.recipe import Recipe

if TYPE_CHECKING:
    from .train.trainer import Epoch, Trainer

_FIGURES = {"accuracy": ".2%", "balanced_accuracy": ".2%", "r2": ".4f", "rmse": ".4g"}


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


def repeat_of(network: Network, history: "list[Epoch]") -> Repeat:
    recipe, kept = network.provenance["recipe"], history[network.provenance["epoch"] - 1]
    figures = named_figures("validation", asdict(kept.validation) if kept.validation else {})
    return Repeat(recipe["seed"], recipe["data"]["fold"], network, history, figures)


def repeated(
    recipes: list[Recipe],
    like: "Trainer",
    given: tuple[Dataset, Any, Network | None],
    jobs: int,
    scheduler: str | None,
) -> list[Repeat]:
    """Train each of `recipes` on the data, validation data and start that `like` was `given`."""
    from .board.explore.jobs import run_jobs  # Here, since a single run needs no hardware.
    from .train.job import train
    from .train.trainer import Epoch

    feed, start = like.feed, given[2]
    whose = (x.tolist() for x in (feed.dataset.groups, feed.dataset.sources) if x is not None)
    facts = [feed.fingerprint, *whose, repr(feed.dataset.reading), like.objective.teacher_sha256]
    digest = hashlib.sha256(json.dumps(facts).encode() + (start.to_bytes() if start else b""))
    threads = max(1, (os.cpu_count() or 1) // jobs) if jobs > 1 and not scheduler else 0
    common, rest = f"train {digest.hexdigest()} {like.device}", (*given, str(like.device), threads)
    work = {f"{common} {recipe}": (train, recipe, *rest) for recipe in recipes}
    notes: dict[str, None] = {}

    def parse(result: Any) -> Repeat:
        notes.update(dict.fromkeys(result["notes"]))
        # In a block of its own, so that the command does not count this file among its inputs.
        with TemporaryDirectory() as folder, protecting_inputs():
            (path := Path(folder, "network")).write_bytes(base64.b64decode(result["network"]))
            network = load(path)
        return repeat_of(network, list(map(Epoch.of_record, result["history"])))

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
    from .board.explore.jobs import open_executor

    if scheduler is not None:
        with open_executor(scheduler) as cluster:
            yield cluster
    elif jobs == 1:
        yield None
    else:
        with ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn")) as pool:
            yield pool
