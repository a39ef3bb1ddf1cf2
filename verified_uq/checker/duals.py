"""Bounds over a moment set, from polynomials around the formula (proofs/moment-sets.md)."""

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any

from verified_uq.checker.boxes import Axis, Trees
from verified_uq.checker.claims import prove_range
from verified_uq.checker.derivatives import slope_along
from verified_uq.checker.evaluation import constant, order_of, steady_value
from verified_uq.checker.formulas import (
    COMPARISONS,
    EVENTS,
    ONE,
    ZERO,
    Node,
    build,
    in_order,
    number,
    parse,
    substitute,
)
from verified_uq.checker.intervals import INF, MINUS_INF, UNIT, WHOLE, End, Interval, rational
from verified_uq.checker.intervals import ZERO as NIL
from verified_uq.checker.laws import SCORE, STANDARDS, Piece, Z
from verified_uq.checker.limits import SPARE_BOXES, WORK, listed, paired, require, table
from verified_uq.checker.moment_sets import Cell, cells_of
from verified_uq.checker.parts import Check, proved
from verified_uq.checker.problem import Problem

_HALF_LINE = Piece(ZERO, None, law=STANDARDS["weibull"], shapes=(ONE,))  # for its support alone


def prove_by_duals(problem: Problem, claim: Interval, proof: Any, check: Check) -> None:
    event = problem.kind == "probability"
    if claim.holds(UNIT if event else WHOLE):
        return
    alone = len(problem.axes) == 1 and (event or problem.kind == "mean")
    require(alone, "only a probability or a mean of one moment set alone can be proved")
    entry = problem.inputs[problem.axes[0].name]
    cells, duals = cells_of(entry), table(proof["duals"], "duals", ["cells"], ["ends"])
    rows = []
    for index, (cell, hints) in enumerate(paired(cells, duals["cells"], "cells")):
        table(hints, "a cell", ["below", "above"], ["frame", "integrals"])
        centre, scale, piece = _frame(cell, hints)
        payoff = _payoff(problem.formula, cell, closed=index + 1 == len(cells))
        payoff = substitute(payoff, {0: centre + scale * Z}, quotients=False)
        sides = [_above(f, piece, hints[key]) for f, key in ((-payoff, "below"), (payoff, "above"))]
        if "moments_of" in entry:
            known = _integrals(entry, cells, index, duals["ends"], hints["integrals"], check)
        else:
            known = [Interval.at(1), *(constant(a).hull(constant(b)) for a, b in cell.moments)]
            sides = [_in_x(side, centre, scale) for side in sides]
        require(all(len(side) <= len(known) for side in sides), "a polynomial's degree is too high")
        terms = (map(Interval.__mul__, map(constant, side), known) for side in sides)
        rows.append(
            [sum(own, NIL).hi if side else INF for side, own in zip(sides, terms, strict=True)]
        )
    least, most = (
        sum(column) if "moments_of" in entry else _greatest_mean(cells, column)
        for column in zip(*rows, strict=True)
    )
    bounds = Interval(max(-least, 0), min(most, 1)) if event else Interval(-least, most)
    require(claim.holds(bounds), "the polynomials do not prove the claim")


def _frame(cell: Cell, hints: Any) -> tuple[Node, Node, Piece]:
    """x is the centre plus the scale times t, and t is in the piece's support."""
    low, high = cell.low, cell.high
    if low and high:
        return (low + high) / number(2), (high - low) / number(2), Piece(-ONE, ONE)
    centre, size = map(parse, listed(hints["frame"], "a frame", 2))
    require(constant(centre) and constant(size).lo > 0, "a frame has no size")
    return low or high or centre, -size if high else size, _HALF_LINE if low or high else SCORE


def _payoff(formula: Node, cell: Cell, closed: bool) -> Node:
    """An event's indicator, in which a comparison that is tied at an end may be a constant."""
    if formula.op not in EVENTS:
        return formula
    new: dict[Node, Node] = {}
    for node in in_order([formula], lambda node: () if node.op in COMPARISONS else node.args):
        if node.op not in COMPARISONS:
            new[node] = build(node.op, *map(new.__getitem__, node.args))
        elif (truth := _truth(node, cell, closed)) is not None:
            new[node] = build("positive", ONE if truth else -ONE)
        else:
            new[node] = node
    return build("choose", new[formula], ONE, ZERO)


def _truth(comparison: Node, cell: Cell, closed: bool) -> bool | None:
    (part,), (low, high, *_) = comparison.args, cell
    span = [Interval(constant(low).lo if low else MINUS_INF, constant(high).hi if high else INF)]
    slope = steady_value(part, span) and steady_value(slope_along(part, 0), span, jumps=True)
    for end, inward, included in ((low, True, True), (high, False, closed)):
        there = steady_value(substitute(part, {0: end}), []) if end else None
        if slope and slope.misses(NIL) and there and NIL.holds(there):
            inside = bool(slope.lo > 0) == inward
            return inside if not included or inside == (comparison.op == "nonnegative") else None
    return None


def _above(payoff: Node, piece: Piece, hints: Any) -> list[Node]:
    """The coefficients of a polynomial in t that is shown never to be below the payoff, if any."""
    if not hints:
        return []
    table(hints, "a dual", ["polynomial", "floor"], ["steps", "defined", "minimum"])
    terms = [number(rational(text)) for text in listed(hints["polynomial"], "a polynomial")[:50]]
    root = reduce(lambda total, term: total * Z + term, reversed(terms), ZERO) - payoff
    axis, floor = Axis("t", 0, [piece], False, 2), rational(hints["floor"])
    WORK.get().boxes_left = SPARE_BOXES
    prove_range(
        root,
        (axis.pieces_from(0, 1),),
        Interval(floor, INF),
        hints,
        Trees(hints.get("steps", []), [axis]),
    )
    return [terms[0] - number(floor), *terms[1:]]


def _in_x(terms: Sequence[Node], centre: Node, scale: Node) -> list[Node]:
    def share(j: int, i: int) -> Node:
        return number(math.comb(j, i)) * (-centre) ** number(j - i) / scale ** number(j)

    return [
        sum((terms[j] * share(j, i) for j in range(i, len(terms))), ZERO) for i in range(len(terms))
    ]


def _integrals(
    entry: Any, cells: Sequence[Cell], index: int, ends: Any, hints: Any, check: Check
) -> list[Interval]:
    """Of the powers of t, over the cell."""
    (a, b), count = listed(ends, "ends", 2), len(cells)
    own = cells[0].low or ZERO, cells[-1].high or ZERO
    require(not any(map(order_of, (parse(a), parse(b)), own)), "the ends are not the law's")
    require(len(hints) <= int(entry["order"]) + 1, "a moment is beyond the set's order")
    low, high = (f"(({a}) + (({b}) - ({a}))*{k}/{count})" for k in (index, index + 1))
    inside = f"{low} <= x {'<=' if index + 1 == count else '<'} {high}"
    power = f"((2*x - {low} - {high})/({high} - {low}))**{{}} if {inside} else 0"
    model = {"inputs": {"x": entry["moments_of"]}, "outputs": {}, "joint": [], "copula": []}
    questions = (
        {"mean": power.replace("{}", str(j))} if j else {"probability": inside}
        for j in range(len(hints))
    )
    return [
        proved(model | {"question": q}, own, check) for q, own in zip(questions, hints, strict=True)
    ]


def _greatest_mean(cells: Sequence[Cell], values: Sequence[End]) -> End:
    """The masses add up to 1, so any level may be taken out of every value."""
    masses = [constant(cell.mass[0]).hull(constant(cell.mass[1])) for cell in cells]
    live = [(mass, value) for mass, value in zip(masses, values, strict=True) if mass.hi > 0]
    if any(value is INF for _, value in live):
        return INF
    return min(
        sum((mass * Interval.at(value - level) for mass, value in live), Interval.at(level)).hi
        for _, level in live
    )
