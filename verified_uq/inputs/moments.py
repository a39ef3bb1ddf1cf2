"""A moment set: every law with a given support, masses and moments (proofs/moment-sets.md)."""

from collections.abc import Mapping
from fractions import Fraction
from functools import cmp_to_key
from itertools import pairwise
from numbers import Integral
from typing import Any, NamedTuple, TypeAlias

from verified_uq.errors import InputError, located, shown, unknown
from verified_uq.formulas.constants import order_of, value_of
from verified_uq.formulas.graph import ONE, ZERO, Node
from verified_uq.formulas.printing import full_text
from verified_uq.formulas.reading import constant_text, infinite_sign, read_constant
from verified_uq.inputs.distributions import Distribution, as_distribution, from_table
from verified_uq.inputs.feasibility import check_moments
from verified_uq.inputs.interval import (
    Interval,
    Limit,
    labelled,
    read_interval,
    read_list,
    read_pair,
    read_unit,
)
from verified_uq.inputs.pieces import Atom

Pair: TypeAlias = tuple[Node, Node]
_STATISTICS = ("mean", "variance", "std", "moments")
_MOST_CELLS, _HIGHEST_ORDER = 256, 10
_MASS_SLACK = Fraction(1, 10**9)


class Cell(NamedTuple):
    """From `low` to before `high`; the last cell has its upper end too."""

    low: Limit
    high: Limit
    mass: Pair = (ZERO, ONE)
    moments: tuple[Pair, ...] = ()  # raw and conditional, from the first


class Moments:
    """Any law on a `support` with a `mean`, and a `variance` or `std`; or with raw `moments`.

    Or any law with given `cells`, each a table of those keys and a `mass`. Or any with the masses
    and `moments_of` a distribution, up to an `order`, on a number of equal `cells`.
    """

    def __init__(self, /, *positional: object, unit: str | None = None, **given: Any) -> None:
        if positional:
            raise InputError("a moment set takes keywords. Write Moments(support=[a, b], ...).")
        self.law: Distribution | None = None
        if "moments_of" in given:
            _check_keys(given, ("moments_of", "cells", "order"))
            table = self._read_law(given)
        elif "cells" in given:
            _check_keys(given, ("cells",))
            table = self._read_cells(given["cells"])
        else:
            _check_keys(given, ("support", *_STATISTICS))
            cell, table = _read_cell(given, last=True)
            self.cells = [cell]
        self.table = labelled(table, read_unit(unit))

    def _read_law(self, given: Mapping[str, Any]) -> dict[str, Any]:
        with located("moments_of"):
            stated = given["moments_of"]
            law = (
                from_table(stated)
                if isinstance(stated, Mapping) and "distribution" in stated
                else as_distribution(stated)
            )
            if law is None or law.names or law.ranges:
                raise InputError("it is not a distribution with known parameters. Give one.")
            pairs = [
                (p.value, p.value) if isinstance(p, Atom) else (p.low, p.high)
                for _, p in law.pieces
            ]
            ends = sorted((end for pair in pairs for end in pair if end), key=cmp_to_key(order_of))
            if len(ends) < 2 * len(pairs) or not order_of(ends[0], ends[-1]):
                raise InputError("equal cells need a support of finite width. Truncate the law.")
        count = _whole(given, "cells", 1, _MOST_CELLS)
        self.law, self.order = law, _whole(given, "order", 0, _HIGHEST_ORDER)
        self.ends = full_text(ends[0]), full_text(ends[-1])
        inner = (ends[0] + (ends[-1] - ends[0]) * k / count for k in range(1, count))
        self.cells = [Cell(*pair) for pair in pairwise([ends[0], *inner, ends[-1]])]
        return {"moments_of": law.table, "cells": str(count), "order": str(self.order)}

    def _read_cells(self, given: object) -> dict[str, Any]:
        with located("cells"):
            entries = read_list(given, "List them, or give moments_of beside their number.")
            if len(entries) > _MOST_CELLS:
                raise InputError(f"there are more than {_MOST_CELLS}. Join some.")
        self.cells, tables = [], []
        for index, entry in enumerate(entries, start=1):
            with located(f"cells[{index}]"):
                if not isinstance(entry, Mapping) or "mass" not in entry:
                    raise InputError("it needs a support and a mass. Give both, in a table.")
                _check_keys(entry, ("support", "mass", *_STATISTICS))
                cell, table = _read_cell(entry, last=index == len(entries))
                if self.cells and not (
                    cell.low and (end := self.cells[-1].high) and not order_of(end, cell.low)
                ):
                    raise InputError(
                        "it does not start where the last one ends. "
                        "Put them in order, and give a gap a cell of mass 0."
                    )
            self.cells.append(cell)
            tables.append(table)
        least, most = (sum((cell.mass[side] for cell in self.cells), ZERO) for side in (0, 1))
        fixed = all(cell.mass[0] is cell.mass[1] for cell in self.cells)
        slack = _MASS_SLACK if fixed else 0
        if value_of(least).lo > 1 + slack or value_of(most).hi < 1 - slack:
            raise InputError("cells: their masses cannot add up to 1. Correct them.")
        if fixed:
            self.cells = [cell._replace(mass=(cell.mass[0] / least,) * 2) for cell in self.cells]
        return {"cells": tables}

    def __repr__(self) -> str:
        return f"Moments({', '.join(f'{key}={value}' for key, value in self.table.items())})"


def _check_keys(given: Mapping[str, Any], known: tuple[str, ...]) -> None:
    for key in given:
        if key not in known:
            raise unknown("key", key, known)


def _whole(given: Mapping[str, Any], key: str, least: int, most: int) -> int:
    value = given.get(key, 1 if key == "cells" else None)
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        fault = "it is missing" if value is None else f"{shown(value)} is out of place"
        raise InputError(f"{key}: {fault}. Give a whole number from {least} to {most}.")
    return int(value)


def _read_range(value: object) -> tuple[Pair, Any]:
    """A number or a pair, and its text."""
    if isinstance(value, list | tuple | Interval):
        ends = read_interval(value)
        return (ends.lower, ends.lower if ends.is_point else ends.upper), ends.table["interval"]
    return (read_constant(value),) * 2, constant_text(value)


def _read_cell(given: Mapping[str, Any], last: bool) -> tuple[Cell, dict[str, Any]]:
    if "support" not in given:
        raise InputError("it needs a support. Give support = [a, b], where an end may be inf.")
    with located("support"):
        stated = given["support"]
        ends = read_pair(stated.table["interval"] if isinstance(stated, Interval) else stated)
        low, high = (None if infinite_sign(end) else read_constant(end) for end in ends)
        reversed_ = infinite_sign(ends[0]) > 0 or infinite_sign(ends[1]) < 0
        if reversed_ or (low and high and order_of(low, high) >= 0):
            raise InputError("the lower end is not below the upper. Swap them, or use a constant.")
    table: dict[str, Any] = {"support": list(map(constant_text, ends))}
    found: dict[str, Pair] = {"mass": (ONE, ONE)}
    for key in ("mass", "mean", "variance", "std"):
        if key in given:
            with located(key):
                found[key], table[key] = _read_range(given[key])
                if key != "mean" and order_of(found[key][0], ZERO) < 0:
                    raise InputError("it is negative. Give zero or more.")
    if "moments" in given:
        with located("moments"):
            entries = [
                _read_range(entry) for entry in read_list(given["moments"], "Write [E X, E X**2].")
            ]
            if found.keys() - {"mass"} or len(entries) > _HIGHEST_ORDER:
                raise InputError(
                    f"give at most {_HIGHEST_ORDER}, and no mean or spread beside them."
                )
        moments, table["moments"] = [pair for pair, _ in entries], [text for _, text in entries]
    else:
        moments = _from_spread(found)
    check_moments(low, high, moments, closed=last)
    return Cell(low, high, found["mass"], tuple(moments)), table


def _from_spread(found: Mapping[str, Pair]) -> list[Pair]:
    mean, spreads = found.get("mean"), found.keys() & {"variance", "std"}
    if not spreads:
        return [mean] if mean else []
    if len(spreads) > 1 or not mean or mean[0] is not mean[1]:
        raise InputError(
            "a spread needs one known mean, and is given once. Otherwise give moments, as ranges."
        )
    ends = found.get("variance") or tuple(end**2 for end in found["std"])
    return [mean, (ends[0] + mean[0] ** 2, ends[1] + mean[0] ** 2)]
