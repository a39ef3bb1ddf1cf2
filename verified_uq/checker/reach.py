"""Where a variable can be, given its normal score (proofs/copula.md)."""

from collections.abc import Sequence
from functools import reduce

from verified_uq.checker.boxes import Axis
from verified_uq.checker.formulas import ONE, ZERO, Node, axes_of, build, number, parse, substitute
from verified_uq.checker.intervals import SIGNS, Interval
from verified_uq.checker.laws import STANDARDS, Piece

# A standard law exceeds this size, on each side, less often than the score s exceeds its own.
# c is minus the logarithm of the mass that truncation keeps, and of any share that is asked for.
_REACH = {
    STANDARDS["normal"]: "3*abs(s)/2 + 2 + c",
    STANDARDS["gumbel"]: "abs(s)^2 + 2 + c",
    STANDARDS["gamma"]: "2*(abs(s)^2 + 2 + c + a)",
    STANDARDS["weibull"]: "(abs(s)^2 + 2 + c)^(1/a)",
}


def _standard_reach(piece: Piece, score: Node, margin: Node) -> Node | None:
    if piece.law not in _REACH:
        return None
    return parse(_REACH[piece.law], s=score, c=margin - piece.total, a=(*piece.shapes, ONE)[0])


def somewhere(bounds: Interval) -> Node:
    """A new node each time, since two of these need not be equal."""
    return build("within", detail=Interval(bounds.lo, bounds.hi))


def _place(axis: Axis, score: Node, margin: Node) -> Node:
    support, places = axis.pieces_from(0, len(axis.pieces)).bounds, []
    for piece in axis.pieces:
        if piece.support.bounded or not (size := _standard_reach(piece, score, margin)):
            places.append(somewhere(piece.support))
            continue
        x = substitute(piece.value, {0: size * somewhere(SIGNS)})
        x = (
            build("max", x, piece.low)
            if piece.low and not (piece.exponential and piece.low is ZERO)
            else x
        )
        places.append(-build("max", -x, -piece.high) if piece.high else x)
    either = (build("positive", somewhere(SIGNS)) for _ in places)
    mixed = reduce(lambda a, b: build("choose", next(either), a, b), places)
    return somewhere(support) if support.bounded else mixed


def reach_of(whole: Node, axes: Sequence[Axis], score: Node) -> Node:
    """The formula on a box that its inputs leave less often than the score is exceeded."""
    margin = build("log", number(2 * whole.axes.bit_count() or 1))
    return substitute(whole, {k: _place(axes[k], score, margin) for k in axes_of(whole.axes)})
