"""Where a column is in a sheet: its header, and the rows under it that are measurements."""

import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from verified_uq.data.numerals import MISSING, is_number
from verified_uq.data.sheets import Cell, Row, Sheet
from verified_uq.errors import InputError, printable, shown, unknown

_SUMMARY = re.compile(
    r"(?i)((grand |sub)?totals?|sum|summe|gesamt|mean|average|avg|mittelwert|moyenne|median|"
    r"std|stdev|std\.? dev\.?|standard deviation|variance|minimum|maximum|count)( values?)?\s*:?"
)
_SHORT_SUMMARY = re.compile(r"(?i)(min|max|sd|s\.d\.|cov|cv)\.?\s*:?")  # in the first cell only
_UNIT = re.compile(
    r"[-–—]?|units?|[(\[].*[)\]]|(?!n/a$|N/A$)[^#]*[/·²³°%^‰].*|[kMGmcdnuµμ]?(N|Pa|m|g|s|J|W|Hz|K|V|A|rad|Nm|t|l|L)"
    r"|deg[CF]?|[pk]si|lbf?|kips?|in|ft|h|min|bar|percent|rpm|ppm|cycles|days|years|mm[23]|m[23]"
)


class Header(NamedTuple):
    sheet: Sheet
    line: int
    cells: list[Cell]
    index_: int
    closeness: int


def _folded(name: str) -> str:
    return re.sub(r"[\s_\-'\"]+", "", unicodedata.normalize("NFKC", name).casefold().lstrip("#"))


def _without_unit(name: str) -> str:
    return _folded(re.sub(r"\s*(\([^()]*\)|\[[^\[\]]*\]|, [^,;]{1,8})$", "", name))


_LIKENESSES: Sequence[Callable[[str], str]] = (str, _folded, _without_unit)


def _text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:g}"


def _headers(sheet: Sheet, name: str) -> Iterator[Header]:
    """The first row with that name above numbers, and otherwise the first with it at all."""
    head, found = sheet.head(), []
    for place, (line, cells) in enumerate(head):
        for closeness, like in enumerate(_LIKENESSES):
            wanted = name if like is str else _folded(name)
            if own := [k for k, cell in enumerate(cells) if like(_text(cell)) == wanted]:
                below = (c for _, row in head[place + 1 : place + 3] for c in row[own[0] :][:1])
                is_top = any(map(is_number, below)) and not all(map(is_number, cells[1:] or ["x"]))
                found.append((is_top, [Header(sheet, line, cells, k, closeness) for k in own]))
                break
    if found:
        yield from max(found, key=lambda own: (own[0], len(own[1][0].cells)))[1]


def find_header(sheets: list[Sheet], name: str | None, decimal: object) -> Header:
    found = [own for sheet in sheets for own in _headers(sheet, name)] if name else []
    if not found:
        return _only_column(sheets, name)
    if found[0].sheet.separator:
        best = _separated(found, decimal)
        found = [own for own in found if own.sheet is best]
    if len(names := dict.fromkeys(own.sheet.name for own in found)) > 1:
        raise InputError(
            f"the sheets {printable(', '.join(names))} all have that column. Give sheet."
        )
    if len(found) > 1:
        raise InputError(f"line {found[0].line}: two columns are called {shown(name)}. Rename one.")
    return found[0]


def _separated(found: list[Header], decimal: object) -> Sheet:
    """Names hold spaces and commas too, so those separate only where nothing else does."""
    whole, by_commas = found[0], [own for own in found if own.sheet.separator == ","]
    if len(whole.cells) == 1 and by_commas and len(by_commas[0].cells) == 2 and decimal != ".":
        rows = [str(row[0]) for line, row in whole.sheet.head() if line > whole.line]
        if ", " in str(whole.cells[0]) and all(
            re.fullmatch(r"[-+]?\d+(,\d+)?", own) for own in rows
        ):
            if decimal is None:
                raise InputError(
                    f"line {whole.line}: this could be two columns, or one with decimal commas. "
                    'Give decimal = "." or decimal = ",".'
                )
            return whole.sheet
    ranks = {" ": 0, ",": 1}
    return max(
        found,
        key=lambda h: (ranks.get(str(h.sheet.separator), 1 + (len(h.cells) > 1)), len(h.cells)),
    ).sheet


def _only_column(sheets: list[Sheet], name: str | None) -> Header:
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
        return Header(sheet, line, cells, 0, 0)
    names = max((_names(own) for _, own in tables if _.separator != " "), key=len, default=[])
    if name is None:
        raise InputError(f"column: it is missing. Give one of: {printable(', '.join(names))}.")
    if not names:
        raise InputError(f"no header names a column {shown(name)}. Add a header line.")
    raise unknown("column", name, names)


def _names(head: list[Row]) -> list[str]:
    first = next((k for k, (_, row) in enumerate(head) if any(map(is_number, row))), 0)
    return [_text(cell) for cell in head[first - 1][1] if cell != ""] if first else []


def cells_under(header: Header) -> Iterator[tuple[int, Cell]]:
    index, width, has_begun, widest = header.index_, len(header.cells), False, 0
    remark: tuple[int, Cell] | None = None
    for line, row in header.sheet.rows():
        cell = row[index] if index < len(row) else ""
        is_comment = str(row[0]).startswith("# ") and not is_number(cell)
        if line <= header.line or row == header.cells or is_comment:
            continue
        if not has_begun:
            has_begun = True
            if all(isinstance(own, str) and _UNIT.fullmatch(own) for own in row):
                continue
        if isinstance(cell, str) and width > 1 == sum(map(bool, row)) and _is_wording(row):
            remark = remark or ((line, cell) if cell else None)  # only the table's end may have one
            continue
        if remark:
            yield remark
        _check(line, row, header)
        widest = max(widest, len(row))
        yield line, cell
    if header.sheet.separator and 0 < widest < width and header.cells[-1]:
        raise InputError(
            f"line {header.line}: the header has {width} cells, but no row has over {widest}. "
            "Put a name in quotes if it holds the separator."
        )


def _is_wording(row: list[Cell]) -> bool:
    """Words alone. A mark of a missing value is none, and nor is a reading such as <0.5."""
    texts = [cell for cell in row if isinstance(cell, str) and not is_number(cell)]
    words = [cell for cell in texts if cell.casefold() not in MISSING]
    return (
        len(texts) == len(row)
        and bool(words)
        and not any(c[0] in "<>≤≥~=0123456789" for c in words)
    )


def _check(line: int, row: list[Cell], header: Header) -> None:
    width, separator = len(header.cells), header.sheet.separator
    for place, cell in enumerate(row):
        if isinstance(cell, float) or cell[:1].isdigit():
            continue
        if _SUMMARY.fullmatch(cell) or (not place and _SHORT_SUMMARY.fullmatch(cell)):
            raise InputError(f"line {line}: {shown(cell)} is no measurement. Remove that row.")
    if not separator:
        return
    swallowed = (own for cell in row for own in str(cell).split("\n")[1:])
    if any(own.count(separator) >= width - 1 and re.search(r"\d", own) for own in swallowed):
        raise InputError(f"line {line}: a cell that ends here holds other rows. Close its quotes.")
    if any(cell != "" for cell in row[width:]):
        raise InputError(
            f"line {line} has {len(row)} cells, but the header has {width}. "
            "If commas are decimal signs, separate the cells with semicolons."
        )
    if len(row) < width and separator == " ":
        raise InputError(f"line {line} lacks a cell, and spaces do not show which. Write NA there.")
