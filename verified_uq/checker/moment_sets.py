"""The cells of a moment set, as a problem states them (proofs/moment-sets.md)."""

from functools import cmp_to_key
from itertools import pairwise
from typing import Any, NamedTuple

from flint import fmpq

from verified_uq.checker.evaluation import constant, order_of, steady_value
from verified_uq.checker.formulas import ONE, ZERO, Node, number, parse
from verified_uq.checker.laws import Reader
from verified_uq.checker.limits import listed, require, table

Pair = tuple[Node, Node]
_STATISTICS = ("mean", "variance", "std", "moments")


class Cell(NamedTuple):
    low: Node | None
    high: Node | None
    mass: Pair = (ZERO, ONE)
    moments: tuple[Pair, ...] = ()  # raw and conditional, from the first


def is_moment_set(entry: Any) -> bool:
    return isinstance(entry, dict) and not entry.keys().isdisjoint(
        ("support", "cells", "moments_of")
    )


def cells_of(entry: Any) -> list[Cell]:
    if "moments_of" in entry:
        count = int(
            table(entry, "a moment set", ["moments_of", "order"], ["cells", "unit"]).get("cells", 1)
        )
        reader = Reader(
            lambda _, text: parse(text), lambda node: steady_value(node, []), windows=False
        )
        pieces = reader.law(entry["moments_of"], "")
        ends = sorted(
            (end for p in pieces for end in (p.low, p.high) if end), key=cmp_to_key(order_of)
        )
        require(len(ends) == 2 * len(pieces) and 0 < count <= 1000, "equal cells are not possible")
        inner = (ends[0] + (ends[-1] - ends[0]) * number(fmpq(k, count)) for k in range(1, count))
        cells = [Cell(*pair) for pair in pairwise([ends[0], *inner, ends[-1]])]
    elif "cells" in entry:
        entries = listed(table(entry, "a moment set", ["cells"], ["unit"])["cells"], "cells")
        cells = [_cell(table(e, "a cell", ["support", "mass"], _STATISTICS)) for e in entries]
    else:
        cells = [_cell(table(entry, "a moment set", ["support"], [*_STATISTICS, "unit"]))]
    for cell, after in pairwise(cells):
        require(cell.high and after.low and not order_of(cell.high, after.low), "cells do not meet")
    for cell in cells:
        require(
            not (cell.low and cell.high) or order_of(cell.low, cell.high) < 0, "a cell is empty"
        )
    if any(order_of(*cell.mass) for cell in cells):
        return cells
    total = sum((cell.mass[0] for cell in cells), ZERO)
    require(abs(constant(total - ONE)).hi <= fmpq(1, 10**9), "the masses do not add up to 1")
    return [cell._replace(mass=(cell.mass[0] / total,) * 2) for cell in cells]


def _pair(given: Any, signed: bool = True) -> Pair:
    least, most = map(parse, [given] * 2 if isinstance(given, str) else listed(given, "a range", 2))
    require(order_of(least, most) <= 0 and (signed or order_of(least, ZERO) >= 0), "bad range")
    return least, most


def _cell(entry: Any) -> Cell:
    ends = zip(listed(entry["support"], "a support", 2), ("-inf", "inf"), strict=True)
    low, high = (None if text == endless else parse(text) for text, endless in ends)
    keys = [key for key in _STATISTICS if key in entry]
    require(
        keys in ([], ["moments"], ["mean"], ["mean", "variance"], ["mean", "std"]), "bad moments"
    )
    moments = list(
        map(_pair, listed(entry.get("moments", [entry[k] for k in keys[:1]]), "moments"))
    )
    if len(keys) == 2:
        require(not order_of(*moments[0]), "a spread needs one known mean")
        power, square = number(1 + (keys[1] == "std")), moments[0][0] ** number(2)
        least, most = (end**power + square for end in _pair(entry[keys[1]], signed=False))
        moments.append((least, most))
    return Cell(low, high, _pair(entry.get("mass", "1"), signed=False), tuple(moments))
