"""One cell of a moment set in its own variable t, with x = centre + scale * t."""

import math
from collections.abc import Sequence
from fractions import Fraction

from verified_uq.arithmetic.spans import Span
from verified_uq.certified.space import Space
from verified_uq.formulas import graph
from verified_uq.formulas.constants import approximately, span_of, value_of
from verified_uq.formulas.derivatives import slope
from verified_uq.formulas.domain import Domain
from verified_uq.formulas.graph import ONE, ZERO, Node
from verified_uq.formulas.program import COMPARISONS, events_in
from verified_uq.inputs.distributions import Exponential, Normal
from verified_uq.inputs.interval import Interval
from verified_uq.inputs.moments import Cell
from verified_uq.question import Input

T = graph.variable("t")


class Frame:
    """t runs from -1 to 1, from 0 to infinity, or over the whole line."""

    def __init__(self, cell: Cell, closed: bool) -> None:
        self.cell, self.closed, low, high = cell, closed, cell.low, cell.high
        moments = [approximately((a + b) / 2) for a, b in cell.moments]
        # Only the support of a law matters here.
        self._domain: Input = Exponential(rate=1) if low or high else Normal(mean=0, std=1)
        self.centre = low or high or _rounded(moments[0] if moments else 0.0)
        self.ends = (0.0 if low or high else -math.inf), math.inf
        origin = approximately(self.centre)
        sizes = [abs(m - origin) for m in moments[:1]]
        sizes += [math.sqrt(abs(m - origin * (2 * moments[0] - origin))) for m in moments[1:2]]
        self.size = _rounded(max((size for size in sizes if size < 1e300), default=0.0) or 1.0)
        self.scale = -self.size if high else self.size
        if low and high:
            self.centre, self.scale = (low + high) / 2, (high - low) / 2
            self.ends, self._domain = (-1.0, 1.0), Interval(-1, 1)

    def space(self, formula: Node) -> Space:
        return Space(formula, {"t": self._domain}, weighted=False)

    def payoff(self, formula: Node, name: str) -> Node:
        """The quantity, or the event's indicator, as a formula in t."""
        if formula.is_event:
            comparisons = (node for node in events_in(formula) if node.op in COMPARISONS)
            truths = {node: self._truth(node, name) for node in comparisons}
            fixed = {
                n: graph.compare(ONE if t else -ONE, ">", ZERO)
                for n, t in truths.items()
                if t is not None
            }
            formula = graph.choose(graph.replaced(formula, fixed), ONE, ZERO)
        return graph.substitute(formula, {name: self.centre + self.scale * T})

    def _truth(self, comparison: Node, name: str) -> bool | None:
        """Of one that is tied at an end of the cell, where intervals could not decide it."""
        part, low, high = comparison.args[0], self.cell.low, self.cell.high
        span = Span(value_of(low).lo if low else -math.inf, value_of(high).hi if high else math.inf)
        domain, jumps = Domain({name: span}), any(n.op == "choose" for n in graph.in_order([part]))
        trend = None if jumps or not domain.span(part) else domain.sign(slope(part, name))
        for end, inward, included in ((low, 1, True), (high, -1, self.closed)):
            there = span_of(graph.substitute(part, {name: end})) if end and trend else None
            if trend and there and there.exact == 0:
                inside = trend == inward
                return (
                    inside if not included or inside == (comparison.op == "nonnegative") else None
                )
        return None

    def power(self, order: int) -> list[Node]:
        """The coefficients of t**order, as a polynomial in x."""
        terms = (math.comb(order, i) * (-self.centre) ** (order - i) for i in range(order + 1))
        return [term / self.scale**order for term in terms]

    def in_x(self, coefficients: Sequence[Fraction]) -> list[Node]:
        powers = [self.power(order) for order in range(len(coefficients))]
        return [
            sum((row[i] * c for c, row in zip(coefficients[i:], powers[i:], strict=True)), ZERO)
            for i in range(len(coefficients))
        ]


def _rounded(value: float) -> Node:
    return graph.number(Fraction(f"{min(max(value, -1e300), 1e300):.15g}"))
