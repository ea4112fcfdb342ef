"""Labels as users hold them: classes or values, for each sample or for each step."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...core import InputError, limits
from ...core.model.reading import Reading
from ...core.options import option
from ...core.words import counted
from ..dataset import Dataset
from ..ragged import running
from ..scoring import UNLABELLED, is_labelled
from .names import key
from .numbers import check_numbers, is_binary

_MOST_HEADS = 4  # More labels than this, and as many as there are steps, belong to the steps.
_IGNORED = -100  # As PyTorch's losses mark a step without a label.


def labelled(dataset: Dataset, labels: Any) -> Dataset:
    """`labels` are numbers, names, one-hot rows or a column for each head, output or step."""
    if labels is None:
        return dataset
    labels = np.atleast_1d(labels)
    by_step = labels.ndim == 3 and dataset.has_steps and labels.shape[:2] == dataset.shape[:2]
    if len(labels) != len(dataset) or (labels.ndim > 2 and not by_step):
        raise InputError(
            f"it has {len(dataset):,} samples but labels of shape {list(labels.shape)}. "
            f"Give one label for each sample{', or for each step' * dataset.has_steps}."
        )
    answers = dataset.reading.answers
    if answers is None and labels.dtype.kind == "f" and np.any(labels[np.isfinite(labels)] % 1):
        answers = "values"
    return _with_values(dataset, labels) if answers == "values" else _with_classes(dataset, labels)


def as_values(dataset: Dataset) -> Dataset:
    """For data that was read without knowing that its whole numbers are values."""
    if dataset.labels is None or dataset.has_values:
        return dataset
    if dataset.reading.classes:
        raise InputError(f"{dataset.name}: its labels name classes. For values, give numbers.")
    values = np.where(is_labelled(dataset.targets), dataset.targets, np.nan)
    return dataset.changed(labels=values, reading=dataset.reading.changed(answers="values"))


def _with_values(dataset: Dataset, labels: NDArray[Any]) -> Dataset:
    reading = dataset.reading
    try:
        values = labels.astype(
            np.float64, casting="unsafe" if labels.dtype.kind in "SU" else "same_kind"
        )
    except (TypeError, ValueError):
        raise InputError(
            "its labels are not numbers, and the network's answers are values. Give numbers, or "
            "train for classes."
        ) from None
    if values.ndim == 2 and reading.outputs in (None, 1) and _has_one_a_step(values, dataset):
        values = values[..., None]
    per_step = values.ndim == 3
    values = values if per_step else values.reshape(len(values), -1)
    if np.any(wrong := np.isinf(values) if per_step else ~np.isfinite(values)):
        raise InputError(
            f"sample {np.nonzero(wrong)[0][0]} has the label {values[wrong][0]:g}. Give it a "
            "number, or leave it out."
        )
    if reading.outputs not in (None, values.shape[-1]):
        raise InputError(
            f"its labels have {counted(values.shape[-1], 'value')} each, and the network gives "
            f"{reading.outputs}. Give the labels that it was trained for."
        )
    limits.whole_number(
        "the number of values in a label", values.shape[-1], 1, limits.MAX_LAYER_SIZE
    )
    each = "step" if per_step else "sample"
    note = f"The labels are values, {values.shape[-1]:,} for each {each}."
    reading = reading.changed(answers="values")
    dataset = dataset.changed(labels=values, labels_per_step=per_step, reading=reading)
    return dataset.noting([note, *_unlabelled_notes(dataset)])


def _with_classes(dataset: Dataset, labels: NDArray[Any]) -> Dataset:
    reading, notes = dataset.reading, list[str]()
    if labels.dtype.kind in "iuf" and labels.size == len(labels):
        labels = _as_names(labels, reading)
    if labels.dtype.kind in "SU":
        text = np.strings.decode(labels, "utf-8", "replace") if labels.dtype.kind == "S" else labels
        stepped = text.ndim == 3 or (text.ndim == 2 and _has_one_a_step(text, dataset))
        named = text != "" if stepped else np.ones(text.shape, np.bool_)
        numbers, classes = _number_names(text[named].tolist(), reading, notes)
        labels, reading = np.full(text.shape, np.nan), reading.changed(classes=classes)
        labels[named] = numbers
    elif labels.dtype.kind != "f":
        _check_numbers(labels)
    by_step = labels.ndim == 3
    if by_step:
        labels = _of_steps(labels, dataset, notes)
    labels = labels.reshape(len(labels), -1).astype(np.float64)
    per_step = by_step or (_has_one_a_step(labels, dataset) and not _is_one_hot(labels))
    if per_step:
        labels = _without_gaps(labels, dataset)
    _check_numbers(labels)
    lowest = UNLABELLED if per_step else 0
    if np.any(wrong := (labels < lowest) | (labels % 1 != 0) | (labels >= limits.MAX_LAYER_SIZE)):
        fix = "Number the classes 0, 1, 2 and so on, or give them names."
        if labels[wrong][0] < 0 and not labels[wrong][0] % 1:
            fix = f"If that marks a sample without a class, leave it out. Otherwise: {fix}"
        elif reading.outputs is None:
            fix = f'If it is a quantity to predict, set loss.kind = "mse". Otherwise: {fix}'
        elif labels[wrong][0] % 1:
            fix = "The network tells classes apart, and predicts no quantity. Give it classes."
        raise InputError(
            f"sample {wrong.any(axis=1).argmax()} has the label {labels[wrong][0]:g}. {fix}"
        )
    if per_step:
        notes.append("There is a label for each step.")
    elif _is_one_hot(labels):
        notes.append("The labels are one-hot.")
        labels = labels.argmax(axis=1)[:, None]
    dataset = dataset.changed(labels=labels.astype(np.int64), labels_per_step=per_step)
    return dataset.changed(reading=reading).noting(notes + _unlabelled_notes(dataset))


def _check_numbers(labels: NDArray[Any]) -> None:
    try:
        check_numbers(labels)
    except InputError as error:
        raise InputError(f"in its labels, {error}") from None


def _without_gaps(labels: NDArray[np.float64], dataset: Dataset) -> NDArray[np.float64]:
    """The steps' classes, with `UNLABELLED` for each way of saying that a step has none."""
    given = np.ones(labels.shape, np.bool_)
    if dataset.lengths is not None:
        given = running(dataset.lengths, dataset.shape[1])
    if np.array_equal(np.unique(labels[given]), (-1, 1)):
        raise InputError(
            "its steps have the labels -1 and 1, and -1 could be a class or the lack of one. "
            f"Number the classes 0 and 1, or give steps without a class the label {_IGNORED}."
        )
    labels = np.where(np.isnan(labels) | (labels == _IGNORED), UNLABELLED, labels)
    return np.where(given, labels, 0)


def _unlabelled_notes(dataset: Dataset) -> list[str]:
    known = np.asarray(is_labelled(dataset.label_rows).any(axis=1))
    if not known.any():
        raise InputError(f"no step has a label. Add some, or {option('label_column', 'none')}.")
    if known.all() or dataset.reading.before is not None:
        return []
    count = f"{np.count_nonzero(~known):,} of {len(known):,} steps"
    return [f"{count} have no label, and count for neither the loss nor the score."]


def _as_names(labels: NDArray[Any], reading: Reading) -> NDArray[Any]:
    """Numbers as text, if they name classes rather than number them, as -1 and 1 do."""
    found = np.unique(labels)
    if len(found) > len(classes := reading.classes or ("-1", "1")):
        return labels
    names = [f"{number:.15g}" for number in found.tolist()]
    if not set(names) <= set(classes) or (not reading.classes and len(names) < 2):
        return labels
    return np.array(names)[np.searchsorted(found, labels)]


def _is_one_hot(labels: NDArray[Any]) -> bool:
    return bool(labels.shape[1] > 1 and labels.max() == 1 and np.all(labels.sum(axis=1) == 1))


def _has_one_a_step(labels: NDArray[Any], dataset: Dataset) -> bool:
    if not dataset.has_steps or labels.shape[1] != dataset.shape[1]:
        return False
    return labels.shape[1] > (_MOST_HEADS if dataset.is_spikes else 2)


def _of_steps(labels: NDArray[Any], dataset: Dataset, notes: list[str]) -> NDArray[Any]:
    """[samples, steps], from one-hot [samples, steps, classes]."""
    if labels.shape[2] == 1:
        return labels[..., 0]
    marks = labels.sum(axis=2)
    if not is_binary(labels) or marks.max() > 1:
        raise InputError(
            f"its labels have the shape {list(labels.shape)} but are not one-hot. "
            'Give each step one class or, for values, set loss.kind = "mse".'
        )
    if dataset.lengths is not None:
        marks = marks[running(dataset.lengths, dataset.shape[1])]
    if blank := np.count_nonzero(marks == 0):
        notes.append(
            f"{blank:,} of {marks.size:,} steps have no class marked, and count as class 0."
        )
    return np.asarray(labels.argmax(axis=2))


def is_number(text: str) -> bool:
    return re.fullmatch(r"[0-9]{1,9}", text) is not None


def in_order(names: Iterable[str]) -> tuple[str, ...]:
    """As torchvision's ImageFolder numbers its classes."""
    return tuple(sorted(set(map(_normal, names))))


def _normal(name: str) -> str:
    return unicodedata.normalize("NFKC", name).strip()  # macOS takes accents apart in file names.


def _number_names(
    names: Sequence[str], reading: Reading, notes: list[str]
) -> tuple[NDArray[np.int64], tuple[str, ...] | None]:
    names, classes = list(map(_normal, names)), reading.classes
    if any("\ufffd" in name for name in names):
        raise InputError("its labels are in an unknown encoding. Save it as UTF-8.")
    if all(map(is_number, names)) and not set(names) & set(classes or ()):
        return np.array(names).astype(np.int64), None
    if classes is None:
        classes = in_order(names)
        alike: dict[str, str] = {}
        for name in classes:
            other = alike.setdefault(key(name).rstrip("."), name)
            if other != name and len(name) > 1:
                raise InputError(
                    f"the classes {other!r} and {name!r} look like one. Rename either."
                )
        if reading.outputs not in (None, len(classes)):
            raise InputError(
                f"it names {len(classes)} classes and the network has {reading.outputs}, so their "
                "numbers cannot be told. Name each class by its number."
            )
        shown = ", ".join(f"{n} {name}" for n, name in enumerate(classes[:12]))
        notes.append(f"Classes are numbered by name: {shown}{', ...' * (len(classes) > 12)}")
    numbers = {name: number for number, name in enumerate(classes)}
    # "A" and "a" may be two classes; otherwise case and spacing do not count.
    for name in set(names) - set(numbers):
        if len(same := [n for n, known in enumerate(classes) if key(known) == key(name)]) == 1:
            numbers[name] = same[0]
    if unknown := [name for name in names if name not in numbers]:
        raise InputError(
            f"the class {unknown[0]!r} is not one of the network's: {', '.join(classes)}. "
            "Rename it, or leave it out."
        )
    return np.array([numbers[name] for name in names]), classes
