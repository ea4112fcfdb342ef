"""Which of a table's columns hold the labels, and what those are."""

import re
from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....core import InputError
from ....core.options import option
from ...parts import Role
from ..guards import check_size
from ..names import LABEL_NAMES, is_missing, key, listed, natural
from .casting import TOLD, Cast
from .columns import FEW_CLASSES, TELLING_ROWS, Column, setting, spell

_FEWEST_ROW_NAMES = 5
_LABEL_WORDS = LABEL_NAMES - {"y", "digit", "category"}


def cast_named_labels(cast: Cast) -> None:
    """By their name. A folder's files have their folder's class, so theirs are left out."""
    if cast.of(Role.LABEL) or cast.reading.label_column:
        return
    names = set(LABEL_NAMES)
    if {"x", "z"} & {column.key for column in cast.columns} and len(cast.columns) > 2:
        names.remove("y")  # It is a coordinate.
    found = [column for column in cast.suspects if column.key in names]
    if cast.table.files:
        found = [column for column in found if column.is_discrete]
        cast.give(found, Role.UNUSED, "its folder gives a file's class")
        return
    if len(found) > 1:
        raise InputError(
            f"it has the columns {' and '.join(c.name for c in found)}. {_ask_which()}"
        )
    family = [column for column in cast.open if set(column.name_words[:1]) & LABEL_NAMES]
    if found:
        cast.give(found, Role.LABEL, "its name")
    elif _is_one_hot(family):
        cast.give(family, Role.LABEL, "their names, and each row has one 1")
    elif cast.reading.answers == "values":
        cast.give((c for c in family if c.name_words[0] in names), Role.LABEL, "their names")


def guess_labels(cast: Cast, stepped: bool) -> None:
    """By their contents, if just one column looks like labels."""
    reading, wanted = cast.reading, key(cast.reading.label_column or "")
    if wanted in ("first", "last"):
        if not (columns := [c for c in cast.columns if cast.role(c) in (None, Role.INPUT)]):
            raise InputError(f"it has no column left for the labels. {_ask_which()}")
        cast.give([columns[0 if wanted == "first" else -1]], Role.LABEL, TOLD)
    if cast.of(Role.LABEL) or wanted or cast.table.files or cast.rest is Role.UNUSED:
        return
    if reading.answers == "values":  # Nothing tells them from the inputs.
        if reading.outputs is None:
            raise InputError(
                "no column is named as the values to predict are, such as target or y. Name it "
                f"with {option('label_column')}, or several with "
                f"{option('roles', {'COLUMN': 'label', 'OTHER': 'label'})}."
            )
        return
    suspects = [column for column in cast.suspects if not (stepped and column.named_group)]
    if reading.columns and cast.of(Role.INPUT):
        # Labels under a name of their own were found by it, so a spare column is something else.
        spare = [] if reading.label_name else [c for c in suspects if c.is_discrete]
        found = spare if len(spare) == 1 else [c for c in spare if c.looks_like_classes]
    elif cast.is_counted and not any(column.is_text for column in suspects):
        found = []
    else:
        found = _candidates(cast, suspects)
    if len(found) > 1:
        raise InputError(_question(cast, found))
    cast.give(found, Role.LABEL, "it alone looks like labels")


def _candidates(cast: Cast, suspects: list[Column]) -> list[Column]:
    columns, outputs = cast.open, cast.reading.outputs
    stems = Counter(column.stem for column in columns)
    if not suspects or (len(stems) == 1 and "" not in stems):
        return []
    ends = [column for column in dict.fromkeys((columns[0], columns[-1])) if column in suspects]
    if cast.rest is Role.INPUT:
        return _likely(ends, outputs)
    if not cast.reading.classes and cast.table.count >= TELLING_ROWS:  # One word is a remark.
        ends = [column for column in ends if not column.is_text or column.distinct > 1]
    classes = [column for column in suspects if column.looks_like_classes]
    if cast.is_counted:  # The numbers are all inputs.
        classes, ends = ([c for c in each if c.is_text] for each in (classes, ends))
    # Among many such columns, as pixels and scores are, small whole numbers are no sign of labels.
    if any(map(cast.is_numbered, columns)) or len(classes) > max(3, 0.75 * len(columns)):
        alone = [c for c in suspects if stems[c.stem] == 1] if len(stems) < len(columns) / 2 else []
        own = [column for column in classes if column.words or column in alone]
        return own or _likely(alone if len(alone) == 1 else ends, outputs)
    classes = [column for column in classes if not column.named_group] or classes
    if ids := cast.of(Role.SAMPLE):  # A sample mostly has one class.
        between = np.any([column.changes for column in ids], axis=0)
        classes = [column for column in classes if not np.any(column.changes & ~between)] or classes
    if len(classes) != 1 or classes[0] in ends:
        return classes or _likely(ends, outputs)
    # In the middle of a table, such a column is more often an input than not.
    if others := _likely(ends, outputs):
        return sorted([*classes, *others], key=columns.index)
    place = columns.index(classes[0])
    is_first = all(c.is_text or c.is_whole for c in columns[:place])  # But for names and ids.
    if classes[0].is_text and (is_first or all(c.is_text for c in columns[place:])):
        return classes
    raise InputError(
        f"{classes[0]} could hold the labels, or be an input. Say which with "
        f"{option('label_column')} {classes[0].spelt}, or name another column, or none."
    )


def _likely(ends: list[Column], classes: int | None) -> list[Column]:
    """Labels are names, or small whole numbers. A corner pixel is mostly 0, or takes any value."""
    # Where no two rows share a name, those are the rows' own names.
    text = [
        column for column in ends if column.is_text and column.is_filled and not column.is_dates
    ]
    if named := [c for c in text if c.distinct < max(c.table.count, _FEWEST_ROW_NAMES)]:
        return named
    whole = [
        column
        for column in ends
        if column.is_whole
        and np.nanmin(column.values) >= -1
        and np.nanmax(column.values) <= (classes or max(FEW_CLASSES, column.distinct))
        and not (column.counts and column.distinct == column.table.count >= TELLING_ROWS)
    ]
    return [column for column in whole if np.mean(column.values != 0) >= 0.25] or whole


def _question(cast: Cast, found: list[Column]) -> str:
    if _is_one_hot(found):
        return (
            f"{spell(found)} could be one-hot labels. If they are, add {setting(found, 'label')}. "
            f"Otherwise name the labels with {option('label_column')}, which may be none."
        )
    if found == [cast.open[0], cast.open[-1]]:
        return f"either its first or its last column could hold the labels. {_ask_which()}"
    return f"any of {spell(found)} could hold the labels. {_ask_which()}"


def _is_one_hot(columns: list[Column]) -> bool:
    if len(columns) < 2 or not all(np.isin(column.values, (0, 1)).all() for column in columns):
        return False
    return bool(np.all(sum(column.values.astype(np.int64) for column in columns) == 1))


def looks_like_the_labels(cast: Cast, column: Column) -> bool:
    """Whether an input would give the answer away: it has the labels' name, or is them again."""
    if not column.looks_like_classes or cast.is_numbered(column):
        return False
    if _LABEL_WORDS & set(column.name_words) and key(cast.reading.label_column or "") != "none":
        return column.key not in LABEL_NAMES or cast.table.count >= TELLING_ROWS
    labels = cast.of(Role.LABEL)
    if len(labels) != 1 or cast.table.count < TELLING_ROWS or labels[0].distinct != column.distinct:
        return False
    return len(np.unique(labels[0].codes * column.distinct + column.codes)) == column.distinct


def in_output_order(cast: Cast) -> list[Column]:
    """The columns of labels as the network has them, if it knows them all by name."""
    columns, known = cast.of(Role.LABEL), [key(name) for name in cast.reading.output_names or ()]
    if sorted(column.key for column in columns) != sorted(known):
        return columns
    return sorted(columns, key=lambda column: known.index(column.key))


def labels_of(cast: Cast, *, gaps: bool = False) -> NDArray[Any] | None:
    """For each row: a number or a name, or a number for each head. With `gaps`, maybe none."""
    columns, are_values = in_output_order(cast), cast.reading.answers == "values"
    if not columns:
        if not cast.table.files and (not cast.of(Role.X) or cast.of(Role.UNUSED)):
            cast.notes.append(f"No column is taken as labels; {option('label_column')} names one.")
        return None
    if len(columns) == 1:
        name = f" ({columns[0].name})" if columns[0].name else ""
        cast.notes.append(
            f"Column {columns[0].index + 1}{name} is taken as the labels; "
            f"{option('label_column')} changes that."
        )
        return _numbers(columns[0], gaps) if are_values else _cells(columns[0], gaps)
    values = np.stack([_numbers(column, gaps) for column in columns], axis=1)
    names = [column.name or str(column.index + 1) for column in columns]
    if are_values or not _is_one_hot(columns):
        each = "output" if are_values else "head"
        cast.notes.append(f"The columns {listed(names)} are the labels, one for each {each}.")
        return values
    cast.notes.append(f"The columns {listed(names)} are taken as one-hot labels.")
    marked = values.argmax(axis=1)
    if len({column.stem for column in columns}) == 1:  # They differ only in their numbers.
        ranks = sorted(range(len(names)), key=lambda n: natural(names[n]))
        return np.argsort(ranks)[marked]
    starts, rests = zip(*(re.split(r"[\W_]+|$", name, maxsplit=1) for name in names), strict=True)
    return np.array(rests if len(set(starts)) == 1 and all(rests) else names)[marked]


def _numbers(column: Column, gaps: bool) -> NDArray[Any]:
    """With `gaps`, a cell that is empty or says NaN is NaN."""
    if not gaps or column.values.dtype.kind != "f":
        return column.check_numbers()
    blank = np.isnan(column.values)
    blank[[row for row, word in column.words.items() if not is_missing(word)]] = False
    column.check_numbers(np.where(blank, 0, column.values))
    return column.values


def _cells(column: Column, gaps: bool) -> NDArray[Any]:
    named = len(column.words) == column.table.count and any(column.words.values())
    if not named and not column.is_mixed:
        return _numbers(column, gaps)
    if not gaps:
        column.check_filled("a label")
    for row, word in column.words.items():
        if word and is_missing(word) and not word.isalpha():  # "None" and "NA" are classes to some.
            column.table.refuse(row, column.index, f"holds {word!r}", "a label")
    cells = column.cells()
    check_size(4 * len(cells) * max(map(len, cells)), "its labels", "Shorten the longest name.")
    return np.array(cells)


def _ask_which() -> str:
    return (
        f"Say which it is with {option('label_column', 'first')}, last or none, or with its name "
        "or number."
    )
