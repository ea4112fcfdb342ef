"""Excel's .xlsx files. A formula gives the value that was last saved for it; none is ever run."""

import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

from ...core import InputError
from ...core.system.files import mark_input
from ..dataset import MAX_BYTES
from .cells import SNIFFED_ROWS, Row, Table, trimmed, usual_width
from .names import of_split, split_of, unused

SHEETS = (".xlsx", ".xlsm")
_DAMAGE = (zipfile.BadZipFile, zlib.error, ParseError, EOFError, KeyError, ValueError, TypeError)


def read_sheet(path: Path, split: str) -> Table:
    """The first sheet of numbers, or the one that is named for `split`."""
    import openpyxl

    try:
        with mark_input(path).open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They are about styles and extensions.
            if sum(member.file_size for member in zipfile.ZipFile(file).infolist()) > MAX_BYTES:
                raise InputError(f"it holds over {MAX_BYTES:,} bytes. Save the table as CSV.")
            with closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book:
                return _table({sheet.title: sheet for sheet in book.worksheets}, split)
    except InputError:
        raise
    except (*_DAMAGE, OSError) as error:
        raise InputError(
            f"it is damaged, protected by a password, or no .xlsx file ({error}). Save it again, "
            "or as CSV."
        ) from None


def _table(sheets: dict[str, Any], split: str) -> Table:
    starts = {name: list(islice(_rows(sheet), SNIFFED_ROWS)) for name, sheet in sheets.items()}
    numeric = [name for name, start in starts.items() if min(usual_width(start)[:2]) > 1]
    if not numeric:
        raise InputError("no sheet has rows of numbers. Give a row a sample, and a cell a value.")
    name = of_split(numeric, split)[0]
    # A table need not start in the first column. One that is empty throughout is left out later.
    table = Table(starts[name], "row")
    for row in _rows(sheets[name]):
        table.add_row(*row)
    if len(sheets) > 1:
        spare = (n for n in sheets if n != name and starts[n] and split_of(n) in (None, split))
        table.notes += [f"The sheet {name} is read.", *unused(spare, "sheet")]
    return table.finished()


def _rows(sheet: Any) -> Iterator[Row]:
    """Those that are not blank, with every cell as the text that a CSV file would have."""
    sheet.reset_dimensions()  # Some programs state them wrongly.
    widest = 0
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        if cells := trimmed([_text(value) for value in values]):
            widest = max(widest, len(cells))
            yield number, cells + [""] * (widest - len(cells))


def _text(value: object) -> str:
    # With an exponent, no number can be mistaken for one with a thousands separator.
    return f"{value:.17e}" if isinstance(value, float) else "" if value is None else str(value)
