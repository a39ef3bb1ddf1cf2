"""A CSV or xlsx file as rows of cells, however it was saved."""

import csv
import io
import json
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import islice, zip_longest
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from verified_uq.errors import InputError, shown, unknown

LARGEST_FILE = 500_000_000
HEAD = 200  # rows in which a header is looked for
_SEPARATORS = (";", "\t", ",", "|", " ")
_HINT = re.compile(r'"?sep=(.)"?\s*$', re.IGNORECASE)

Cell: TypeAlias = str | float  # a workbook's numbers need no reading
Row: TypeAlias = tuple[int, list[Cell]]  # with its line


class Sheet(NamedTuple):
    """A workbook's sheet, or a text file as one separator would split it."""

    name: str
    separator: str | None
    rows: Callable[[], Iterator[Row]]  # without empty ones

    def head(self) -> list[Row]:
        return list(islice(self.rows(), HEAD))


def read_sheets(path: Path, sheet: str | None) -> list[Sheet]:
    try:
        if not path.is_file():
            raise InputError("there is no such file. Check the path.")
        if path.stat().st_size > LARGEST_FILE:
            raise InputError(f"it is larger than {LARGEST_FILE // 10**6} MB. Keep fewer columns.")
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"it cannot be read ({error.strerror}). Check the path.") from None
    if data.startswith(b"PK\x03\x04"):
        return _workbook(data, sheet)
    if data.startswith((b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"%PDF")):
        raise InputError("it is neither text nor a plain xlsx workbook. Save it as xlsx or CSV.")
    if sheet is not None:
        raise InputError("sheet: a text file has no sheets. Remove it.")
    text = _decoded(data)
    hint = _HINT.match(text.partition("\n")[0])
    if hint:
        text = "\n" + text.partition("\n")[2]
    separators = [hint[1]] if hint else _SEPARATORS
    return [Sheet("", own, partial(_split, text, own)) for own in separators]


def _decoded(data: bytes) -> str:
    try:
        text = data.decode(json.detect_encoding(data))
    except UnicodeDecodeError:
        text = data.decode("cp1252", "replace")
    if "\0" in (text := text.rstrip("\0\x1a")):
        raise InputError("it is not text. Save it as CSV or xlsx.")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "")


def _split(text: str, separator: str) -> Iterator[Row]:
    lines: Iterable[str] = io.StringIO(text)
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=separator != "\t")
    try:
        for row in reader:
            if any(cells := [cell.strip() for cell in row]):
                yield reader.line_num, list(cells)
    except csv.Error:
        raise InputError(
            f"line {reader.line_num}: a cell does not end. Close its quotation marks."
        ) from None


def _workbook(data: bytes, wanted: str | None) -> list[Sheet]:
    try:
        if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist()) > (
            LARGEST_FILE
        ):
            raise InputError(f"it unpacks to over {LARGEST_FILE // 10**6} MB. Save it as CSV.")
        sheets = _worksheets(data)
    except InputError:
        raise
    except Exception:  # the library raises whatever a damaged part leads it to
        raise InputError("it is no xlsx workbook, or is damaged. Save it again.") from None
    if wanted is None:
        return sheets
    if not (found := [s for s in sheets if s.name.strip().casefold() == wanted.strip().casefold()]):
        raise unknown("sheet", wanted, [sheet.name for sheet in sheets])
    return found


def _worksheets(data: bytes) -> list[Sheet]:
    import openpyxl  # slow to import

    with warnings.catch_warnings(action="ignore"):
        saved, written = (
            openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=own).worksheets
            for own in (True, False)
        )
        return [
            Sheet(values.title, None, list(_cells(values, formulas)).__iter__)
            for values, formulas in zip(saved, written, strict=True)
        ]


def _cells(values: Any, formulas: Any) -> Iterator[Row]:
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # some programs state them wrongly
    for line, (saved, written) in enumerate(zip(values.rows, formulas.values, strict=True), 1):
        cells = [_cell(*pair) for pair in zip_longest(saved, written)]
        if any(cell != "" for cell in cells):
            yield line, cells


def _cell(saved: Any, written: object) -> Cell:
    if (value := saved.value) is None:
        is_lost = written is not None and saved.data_type != "str"
        return f"{shown(written)}, a formula that was never calculated" if is_lost else ""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return str(value).strip()
