"""A network's answers beside their labels: as columns, as figures and as tables."""

import csv
import io
import os
import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._workload import Workload
from .core import write_atomically
from .core.display import Rows
from .core.model.overview import output_names
from .core.model.reading import SCORED
from .core.words import plural
from .data.ragged import running
from .data.readers.names import listed
from .data.scoring import ClassQuality, ValueQuality, is_labelled, paired

FEW = 20  # Samples whose answers are listed.
CLASSES_SHOWN = 30


@dataclass(frozen=True, eq=False)
class Answers:
    """`predictions` and `scores` are as in a `Run`. Only values, and the AUC, need the scores."""

    work: Workload
    predictions: NDArray[np.int64]
    scores: NDArray[np.int64] | None = None

    @property
    def are_values(self) -> bool:
        return self.work.network.readout.gives_values

    @cached_property
    def given(self) -> NDArray[Any]:
        """Each output's value, or else each head's winner."""
        if not self.are_values:
            return self.predictions
        assert self.scores is not None
        return self.work.network.readout.values(self.scores)

    def _paired(self, answers: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
        return paired(answers, self.work.dataset.targets, self.work.dataset.lengths)

    @cached_property
    def heads(self) -> list[ClassQuality]:
        """Of each head that has labels."""
        if self.work.dataset.labels is None or self.are_values:
            return []
        answers, labels = self._paired(self.predictions)
        scores = None if self.scores is None else self._paired(self.scores)[0]
        spans = zip(answers.T, labels.T, self.work.network.readout.spans, strict=False)
        return [
            ClassQuality.of(own, truth, b - a, None if scores is None else scores[:, a:b])
            for own, truth, (a, b) in spans
        ]

    @cached_property
    def quality(self) -> ClassQuality | ValueQuality | None:
        """Of the values, or of the first head. Without labels it is None."""
        if self.are_values and self.work.dataset.labels is not None:
            return ValueQuality.of(*self._paired(self.given))
        return next(iter(self.heads), None)

    @property
    def labelled(self) -> tuple[NDArray[Any], NDArray[Any]]:
        """The first head's or output's answers that have a label, and those labels."""
        answers, labels = (each[:, 0] for each in self._paired(self.given))
        return answers[known := is_labelled(labels)], labels[known]

    @property
    def confusion(self) -> NDArray[np.int64] | None:
        if not self.heads:
            return None
        (answers, labels), size = self.labelled, len(self.heads[0].support)
        cells = labels.astype(np.int64) * size + answers
        return np.bincount(cells, minlength=size * size).reshape(size, size)

    def columns(self) -> dict[str, Any]:
        """An entry for each answer: its place, and each head's or output's answer and label."""
        dataset = self.work.dataset
        given: Any = np.ones(self.predictions.shape[:-1], bool)
        if given.ndim > 1 and dataset.lengths is not None:
            given = running(dataset.lengths, given.shape[1])
        places = np.nonzero(given)
        columns = dict(zip(("sample", "step"), places, strict=False))
        parts = {"prediction": self.given}
        parts |= {} if dataset.labels is None else {"label": dataset.targets}
        for name, values in parts.items():
            for n, column in enumerate(values[places[: values.ndim - 1]].T):
                columns[name + f"_{n}" * (n > 0)] = column
        return columns

    def write(self, path: str | os.PathLike[str], scores: bool | None = None) -> None:
        """CSV with `columns`, then any names, and with `scores` also the groups and the scores."""
        found, dataset = self.columns(), self.work.dataset
        if scores is None:  # Scripts rely on the columns that an earlier release's network gave.
            scores = self.are_values or SCORED in self.work.network.provenance
        columns = {name: values.tolist() for name, values in found.items()}
        for name in ("prediction", "label") if dataset.reading.classes else ():
            if name in found and not self.are_values:
                columns[f"{name}_name"] = list(map(_cell, self.work.answers(found[name])))
        for name in (name for name in columns if name.startswith("label")):
            for row in np.flatnonzero(~is_labelled(found[name.removesuffix("_name")])):
                columns[name][row] = ""
        if dataset.starts is not None:
            columns["start"] = [f"{start:.16g}" for start in dataset.starts[found["sample"]]]
        for name, texts in (
            ("file", dataset.files or None),
            ("group", dataset.groups if scores else None),
        ):
            if texts is not None:
                columns[name] = [_cell(str(texts[n])) for n in columns["sample"]]
        if scores and self.scores is not None:
            places = tuple(found[name] for name in ("sample", "step") if name in found)
            columns |= {f"score_{n}": x.tolist() for n, x in enumerate(self.scores[places].T)}
        writer = csv.writer(text := io.StringIO(), lineterminator="\n")
        writer.writerow(columns)
        writer.writerows(zip(*columns.values(), strict=True))
        write_atomically(path, text.getvalue())

    def summary(self) -> dict[str, Any]:
        """What was answered, and how well."""
        work, quality = self.work, self.quality
        is_listed = work.dataset.labels is None or len(self.predictions) <= FEW
        figures: dict[str, Any] = dict.fromkeys(("balanced_accuracy", "auc", "r2", "rmse", "nrmse"))
        if isinstance(quality, ValueQuality):
            figures |= quality.means | {"outputs": self._each()}
        elif quality:
            figures |= {"balanced_accuracy": quality.balanced_accuracy, "auc": quality.auc}
            figures["classes"] = self._each()
        shown = self.given if self.are_values else self.predictions[..., 0]
        return {
            "data": work.dataset.name,
            "kind": work.dataset.kind,
            "encoder": work.encoder,
            "samples": work.spikes.shape[0],
            "steps": work.spikes.shape[1],
            "accuracy": self.heads[0].accuracy if self.heads else None,
            "head_accuracies": [head.accuracy for head in self.heads],
            "notes": list(work.dataset.notes),
            "predictions": shown.tolist() if is_listed else None,
        } | figures

    def _each(self) -> list[dict[str, Any]]:
        """The figures of each class or output."""
        names = output_names(self.work.network)
        if isinstance(self.quality, ClassQuality):
            names = self.work.answers(np.arange(len(self.quality.support)))
        lists = {k: v for k, v in vars(self.quality).items() if isinstance(v, list)}
        return [{"name": x} | {k: v[n] for k, v in lists.items()} for n, x in enumerate(names)]

    def rows(self, rest: str = "") -> list[tuple[str, str]]:
        """The answers, if they are few or all that there is to tell, and the main figures.

        `rest` says where to find the answers that are not listed.
        """
        rows, quality = [], self.quality
        if quality is None or self.predictions[..., 0].size == 1:
            columns = self.columns()
            own = np.stack([v[:FEW] for k, v in columns.items() if k.startswith("prediction")], 1)
            words = self.work.answers(own[:, 0]) if not self.are_values else map(_values, own)
            count = len(columns["sample"])
            more = f" ... {rest}".rstrip() * (count > FEW)
            rows.append((plural("prediction", count), " ".join(words) + more))
        if isinstance(quality, ValueQuality):
            means = quality.means
            return [
                *rows,
                ("R²", _shown(means["r2"], ".4f")),
                ("RMSE", _shown(means["rmse"], ".4g")),
            ]
        accuracy = ", ".join(f"{head.accuracy:.2%}" for head in self.heads)
        rows.append(("R²" if self.are_values else "accuracy", accuracy or "no labels"))
        if quality and sum(quality.support) > 1:
            rows.append(("balanced accuracy", f"{quality.balanced_accuracy:.2%}"))
            rows += [] if quality.auc is None else [("AUC", f"{quality.auc:.4f}")]
        return rows

    def table(self) -> Rows:
        """The figures of each output or class. Of many classes, those that are found least."""
        if (quality := self.quality) is None or self.predictions[..., 0].size == 1:
            return []
        if isinstance(quality, ValueQuality):
            forms = {"r2": ".4f", "rmse": ".4g", "nrmse": ".4f"}
            titles, found = ["output", "R²", "RMSE", "NRMSE"], self._each()
        else:
            forms = {"support": ",", "recall": ".2%", "precision": ".2%", "f1": ".2%"}
            titles = ["class", "labels", "recall", "precision", "F1"]
            found = [x for x in self._each() if x["f1"] is not None]
            if len(found) > CLASSES_SHOWN:
                titles[0] = "worst classes"
                found = sorted(found, key=lambda x: x["f1"])[:CLASSES_SHOWN]
        return [titles, *([x["name"], *(_shown(x[k], f) for k, f in forms.items())] for x in found)]

    def warnings(self) -> list[str]:
        """That accuracy hides a class which is never found."""
        if not isinstance(quality := self.quality, ClassQuality) or quality.accuracy <= 0.5:
            return []
        pairs = enumerate(zip(quality.support, quality.recall, strict=True))
        missed = np.array([n for n, (count, recall) in pairs if count >= 5 and not recall], int)
        if not len(missed):
            return []
        names = listed(self.work.answers(missed))
        return [f"Warning: the network never finds the class{'es' * (len(missed) > 1)} {names}."]


def _values(row: NDArray[Any]) -> str:
    return ",".join(f"{value:.6g}" for value in row)


def _shown(figure: float | None, form: str) -> str:
    return "-" if figure is None else format(figure, form)


def _cell(name: str) -> str:
    """A spreadsheet would run a cell that starts like a formula; after an apostrophe it is text."""
    return f"'{name}" if re.match(r"[=@\t\r]|[-+](?![\d.]+$)", name) else name
