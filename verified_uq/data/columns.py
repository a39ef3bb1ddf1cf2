"""One column of measurements, from a file or from an array."""

import os
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from verified_uq.arithmetic.intervals import Floats
from verified_uq.data.numerals import MISSING, decimal_sign, is_number, read_number
from verified_uq.data.sheets import Cell, Row, Sheet, read_sheets
from verified_uq.errors import InputError, located, printable, shown, unknown

_SUMMARY = re.compile(
    r"(?i)(grand |sub)?(totals?|sum|summe|gesamt|mean|average|avg|mittelwert|moyenne|median|"
    r"std|stdev|std\.? dev\.?|standard deviation|variance|minimum|maximum|count)\s*:?"
)


_UNIT = re.compile(r".{0,4}|percent|.*[^\w\s].*|\w{1,3}( \w{1,3})+")


class Column(NamedTuple):
    cells: Floats  # NaN in a row that has none
    origin: str  # in words
    table: object = None  # the same for columns whose rows belong together; None for an array
    place: object = None  # the same for the same measurements

    @property
    def values(self) -> Floats:
        return self.cells[~np.isnan(self.cells)]

    def __str__(self) -> str:
        empty = int(np.isnan(self.cells).sum())
        rows = f" ({empty:,} more {'row has' if empty == 1 else 'rows have'} none)" * bool(empty)
        return f"{len(self.cells) - empty:,} values{self.origin}{rows}"


class _Header(NamedTuple):
    sheet: Sheet
    line: int
    cells: list[Cell]
    index_: int
    closeness: int


def read_column(
    source: Any, column: object = None, sheet: object = None, decimal: object = None
) -> Column:
    for key, value in (("column", column), ("sheet", sheet)):
        if not isinstance(value, str | None):
            raise InputError(f"{key}: {shown(value)} is not a name. Put it in quotes.")
    if decimal not in (None, ".", ","):
        raise InputError(f'decimal: {shown(decimal)} is no decimal sign. Give "." or ",".')
    if not isinstance(source, str | os.PathLike):
        return _from_array(source, column)
    path = Path(source)
    with located(printable(path.name)):
        header = _header(read_sheets(path, sheet), column)  # type: ignore[arg-type]
        cells = list(_cells_under(header))
        others = (c for line, row in header.sheet.head() if line > header.line for c in row)
        sign = str(decimal or decimal_sign(cells, others, header.sheet.separator))
        values = np.empty(len(cells))
        for index, (line, cell) in enumerate(cells):
            try:
                values[index] = read_number(cell, sign)
            except InputError as error:
                raise InputError(f"line {line}: {error}") from None
        if np.isnan(values).all():
            raise InputError("the column has no numbers. Check its name.")
    table = path.resolve(), header.sheet.name, header.line
    origin = f" of {column}" * bool(column) + f" in {path.name}"
    return Column(values, printable(origin), table, (table, header.index_))


def _from_array(source: Any, column: object) -> Column:
    if isinstance(source, Mapping) or hasattr(source, "columns"):
        if column not in source:
            raise unknown("column", column, map(str, source))
        source = source[column]
    elif column is not None:
        raise InputError("column: an array has no named columns. Remove it.")
    try:
        values = np.array(np.ma.filled(source, np.nan))
        if values.dtype.kind not in "iufO" or values.ndim != 1 or not len(values):
            raise TypeError
        values = values.astype(float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"{shown(source)} is not a list of numbers. Give one, or a CSV or xlsx file."
        ) from None
    for index in np.flatnonzero(~np.isfinite(values))[:1]:
        raise InputError(f"entry {index + 1} is not a finite number. Correct it, or remove it.")
    return Column(values, "", None, object())


def _folded(name: str) -> str:
    return re.sub(r"[\s_\-'\"]+", "", unicodedata.normalize("NFKC", name).casefold().lstrip("#"))


def _without_unit(name: str) -> str:
    return _folded(re.sub(r"\s*(\([^()]*\)|\[[^\[\]]*\])$", "", name))


_LIKENESSES: Sequence[Callable[[str], str]] = (str, _folded, _without_unit)


def _text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:g}"


def _headers(sheet: Sheet, name: str) -> Iterator[_Header]:
    """The first row with that name above numbers, and otherwise the first with it at all."""
    head, found = sheet.head(), []
    for place, (line, cells) in enumerate(head):
        for closeness, like in enumerate(_LIKENESSES):
            wanted = name if like is str else _folded(name)
            if own := [k for k, cell in enumerate(cells) if like(_text(cell)) == wanted]:
                below = (c for _, row in head[place + 1 : place + 3] for c in row[own[0] :][:1])
                is_top = any(map(is_number, below)) and not all(map(is_number, cells[1:] or ["x"]))
                found.append((is_top, [_Header(sheet, line, cells, k, closeness) for k in own]))
                break
    if found:
        yield from max(found, key=lambda own: (own[0], len(own[1][0].cells)))[1]


def _header(sheets: list[Sheet], name: str | None) -> _Header:
    found = [own for sheet in sheets for own in _headers(sheet, name)] if name else []
    if not found:
        return _only_column(sheets, name)
    if found[0].sheet.separator:
        # Spaces separate only where nothing else does, since names hold them too.
        best = max(found, key=lambda h: (h.sheet.separator != " ", len(h.cells))).sheet
        if len(found[0].cells) == 1 and found[0].closeness == 2 and found[-1].closeness < 2:
            best = found[0].sheet
        found = [own for own in found if own.sheet is best]
    if len(names := dict.fromkeys(own.sheet.name for own in found)) > 1:
        raise InputError(
            f"the sheets {printable(', '.join(names))} all have that column. Give sheet."
        )
    if len(found) > 1:
        raise InputError(f"line {found[0].line}: two columns are called {shown(name)}. Rename one.")
    return found[0]


def _only_column(sheets: list[Sheet], name: str | None) -> _Header:
    """Where no name is given, the table must have just one."""
    tables = [(sheet, head) for sheet in sheets if (head := sheet.head())]
    if not tables:
        raise InputError("it is empty. Check the path.")
    sheet, head = tables[0]
    first = next((k for k, (_, row) in enumerate(head) if any(map(is_number, row))), len(head))
    line, cells = head[first - 1] if first else (0, list[Cell]([""]))
    is_alone = (sheet.separator or len(tables) == 1) and all(len(row) == 1 for _, row in head)
    if name is None and is_alone and first < len(head) and "," not in _text(cells[0]):
        if any("," in _text(row[0]) for _, row in head[first:]) and not first:
            raise InputError("its commas could part columns or decimals. Add a header line.")
        return _Header(sheet, line, cells, 0, 0)
    names = max((_names(own) for _, own in tables if _.separator != " "), key=len, default=[])
    if name is None:
        raise InputError(f"column: it is missing. Give one of: {printable(', '.join(names))}.")
    if not names:
        raise InputError(f"no header names a column {shown(name)}. Add a header line.")
    raise unknown("column", name, names)


def _names(head: list[Row]) -> list[str]:
    first = next((k for k, (_, row) in enumerate(head) if any(map(is_number, row))), 0)
    return [_text(cell) for cell in head[first - 1][1] if cell != ""] if first else []


def _cells_under(header: _Header) -> Iterator[tuple[int, Cell]]:
    index, width, has_begun = header.index_, len(header.cells), False
    remark: tuple[int, Cell] | None = None
    for line, row in header.sheet.rows():
        if line <= header.line or row == header.cells or str(row[0]).startswith("# "):
            continue
        cell = row[index] if index < len(row) else ""
        if isinstance(cell, str) and not cell[:1].isdigit() and _is_wording(row):
            # Units may stand under the header, and remarks under the table.
            if has_begun and cell.casefold() not in MISSING:
                remark = remark or (line, cell)
            if (has_begun and width > 1 == sum(map(bool, row))) or (
                not has_begun and _UNIT.fullmatch(cell)
            ):
                continue
        elif not has_begun and all(str(own).casefold() in MISSING for own in row):
            continue
        if remark:
            yield remark
        if header.sheet.separator and len(row) != width:
            _check_width(line, row, header)
        for label in (own for own in row if isinstance(own, str) and _SUMMARY.fullmatch(own)):
            raise InputError(f"line {line}: {shown(label)} is no measurement. Remove that row.")
        has_begun = True
        yield line, cell


def _is_wording(row: list[Cell]) -> bool:
    """Words alone. A mark of a missing value is none, and nor is a reading such as <0.5."""
    texts = [cell for cell in row if isinstance(cell, str) and not is_number(cell)]
    words = [cell for cell in texts if cell.casefold() not in MISSING]
    return (
        len(texts) == len(row)
        and bool(words)
        and not any(c[0] in "<>≤≥~=0123456789" for c in words)
    )


def _check_width(line: int, row: list[Cell], header: _Header) -> None:
    width = len(header.cells)
    if any(cell != "" for cell in row[width:]):
        raise InputError(
            f"line {line} has {len(row)} cells, but the header has {width}. "
            "If commas are decimal signs, separate the cells with semicolons."
        )
    if len(row) < width and header.sheet.separator == " ":
        raise InputError(f"line {line} lacks a cell, and spaces do not show which. Write NA there.")
