"""The greatest mean on one cell: a dual polynomial, and a witness (proofs/moment-sets.md)."""

import math
from collections.abc import Sequence
from contextlib import suppress
from fractions import Fraction
from functools import cached_property, partial, reduce

import numpy as np
from flint import fmpq, fmpq_mat

from verified_uq.arithmetic.decimals import printable_ends
from verified_uq.arithmetic.intervals import Floats, Intervals
from verified_uq.arithmetic.spans import Span
from verified_uq.certified.anytime import Budget, Goal, Progress, Stop
from verified_uq.certified.evaluator import Evaluator
from verified_uq.certified.extrema import range_steps
from verified_uq.certified.hints import Proof
from verified_uq.errors import SolveError
from verified_uq.formulas import graph
from verified_uq.formulas.constants import span_of, value_of
from verified_uq.formulas.graph import ZERO, Node
from verified_uq.formulas.printing import number_text
from verified_uq.formulas.program import Facts
from verified_uq.ouq.frames import Frame, T
from verified_uq.ouq.knowledge import Knowledge
from verified_uq.ouq.programs import Program, Solution

_RESERVES = (1e-13, 1e-11, 1e-9, 1e-8, 1e-7, 1e-5, 1e-3)
_MOST_EXCHANGES, _MOST_ROUNDS, _STEEP = 12, 90, 1e7


class Side:
    """`outer` and `inner` enclose it, times the cell's mass if `knowledge` includes that."""

    def __init__(
        self, frame: Frame, knowledge: Knowledge, payoff: Node, event: bool, budget: Budget
    ) -> None:
        self._frame, self._knowledge, self._payoff, self._budget = frame, knowledge, payoff, budget
        self._space, self._event = frame.space(T), event
        self._evaluator = Evaluator(self._space.axes, [self._on_axis], Facts())
        self.outer: Fraction | float = math.inf
        self.inner: Fraction | float = -math.inf
        self.proof = partial[Proof](dict)
        whole = self._bounds(Intervals(np.array(frame.ends)[:, None]))
        self.is_flat = bool(whole.width[0] == 0)

    @cached_property
    def size(self) -> float:
        """Roughly, of the payoff."""
        values = np.abs(self._at_least(np.clip(np.linspace(-1, 1, 9), *self._frame.ends)))
        return float(values[values < 1e300].max(initial=0.0))

    @cached_property
    def _on_axis(self) -> Node:
        return graph.substitute(self._payoff, self._space.meanings)

    def _bounds(self, t: Intervals) -> Intervals:
        run = self._evaluator.natural(Intervals(t.ends[:, None]))
        return run.bounds(self._on_axis).where(
            ~run.doubted(self._on_axis), Intervals.between(-np.inf, np.inf)
        )

    def _at_least(self, points: Floats) -> Floats:
        self._budget.evaluations += len(points)
        values = np.maximum(self._bounds(Intervals.of(points)).lo, -1e300)
        for end, value in self._at_ends.items():
            values[points == end] = value
        return values

    @cached_property
    def _at_ends(self) -> dict[float, float]:
        """In exact arithmetic, which can decide a tie there."""
        ends = (end for end in self._frame.ends if math.isfinite(end))
        spans = {
            t: span_of(graph.substitute(self._payoff, {"t": graph.number(int(t))})) for t in ends
        }
        return {t: max(span.doubles()[0], -1e300) for t, span in spans.items() if span}

    @cached_property
    def _program(self) -> Program:
        (first, last), cell = self._frame.ends, self._frame.cell
        if cell.high and not self._frame.closed:  # no atom may lie on the open end
            first, last = (first, 1 - 2.0**-42) if cell.low else (2.0**-42, last)
        program = Program((first, last), self._at_least, *self._knowledge.linearised())
        if self._event:
            program.close_in_on_jumps()
        return program

    def improve(self, accuracy: float) -> None:
        """`accuracy` is absolute, for the mean given the cell."""
        needless = self.is_flat and (
            not self._frame.cell.moments or value_of(self._frame.cell.mass[0]).lo > 0
        )
        if needless or not self._knowledge.is_usable:
            self._prove([Fraction(0)], accuracy)
            return
        program = self._program
        for _ in range(_MOST_EXCHANGES):
            self._budget.check()
            solution = program.solve()
            if solution is None or np.abs(solution.coefficients).max() > _STEEP * self.size:
                solution = program.solve(elastic=True) or solution
            if solution is None or not program.exchange(solution, accuracy):
                break
        if solution is None:
            self._prove([Fraction(0)], accuracy)
            return
        coefficients = solution.coefficients.copy()
        if self._frame.ends[1] == math.inf:  # the highest power must not turn down at infinity
            coefficients = coefficients[
                : len(coefficients) - (self._frame.ends[0] < 0 and len(coefficients) % 2 == 0)
            ]
            coefficients[-1] = (
                max(coefficients[-1], 0.0) + accuracy / 4
                if len(coefficients) > 1
                else coefficients[-1]
            )
        self._prove([Fraction(repr(c)) for c in coefficients.tolist()], accuracy)
        for reserve in _RESERVES:
            if (solution := program.solve(reserve)) and (value := self._witnessed(solution)):
                self.inner = max(self.inner, (value * self._knowledge.mass).lo)
                break

    def _prove(self, coefficients: Sequence[Fraction], accuracy: float) -> None:
        polynomial = reduce(lambda total, c: total * T + c, reversed(coefficients), ZERO)
        space, found = self._frame.space(polynomial - self._payoff), Progress()
        if not space.axes:
            found = Progress.around(value_of(space.formula))
        with suppress(Stop):
            steps = range_steps(space, Goal(0.0, accuracy), self._budget) if space.axes else ()
            for count, found in enumerate(steps):
                if found.undefined:
                    raise SolveError(
                        "The formula has no value somewhere on the support of its moment set. "
                        "Narrow the support."
                    )
                self._budget.check()
                if found.minimum[1] - found.minimum[0] <= accuracy or count > _MOST_ROUNDS:
                    break
        self._budget.check()
        if not math.isfinite(floor := printable_ends(*found.minimum)[0]):
            return
        if found.extremisers and len(coefficients) > 1:
            self._program.add(
                np.array([np.linspace(*box["t"], 5) for box in found.extremisers()[0]]).ravel()
            )
        outer = self._knowledge.mean_of(
            [coefficients[0] - Fraction(repr(floor)), *coefficients[1:]]
        ).hi
        if outer < self.outer:
            self.outer, self.proof = outer, partial(_proof, coefficients, floor, found)

    def _witnessed(self, solution: Solution) -> Span | None:
        """Encloses a value that an admissible law reaches or exceeds.

        The anchors take whatever weights make the moments exact, if none of those is negative.
        """
        program = self._program
        used = (solution.weights > 0) & (program.values > -1e300)
        atoms, weights, values = (
            list(map(Fraction, column[used].tolist()))
            for column in (program.points, solution.weights, program.values)
        )
        anchors, moments = (
            list(map(Fraction, program.anchors.tolist())),
            self._knowledge.at(solution.shifts),
        )
        rests = [
            y - Span.at(sum(w * t**j for w, t in zip(weights, atoms, strict=True)))
            for j, y in enumerate(moments)
        ]
        powers = [[fmpq(*(t**j).as_integer_ratio()) for t in anchors] for j in range(len(anchors))]
        total = Span.at(sum(w * value for w, value in zip(weights, values, strict=True)))
        for row, value in zip(
            fmpq_mat(powers).inv().tolist(), self._at_least(program.anchors).tolist(), strict=True
        ):
            terms = (
                Span.at(Fraction(int(x.p), int(x.q))) * rest
                for x, rest in zip(row, rests, strict=True)
            )
            if (weight := reduce(Span.__add__, terms)).lo < 0 or value <= -1e300:
                return None
            total += weight * Span.at(Fraction(value))
        return total


def _proof(coefficients: Sequence[Fraction], floor: float, found: Progress) -> Proof:
    trees = found.proof() if found.proof else {}
    kept: Proof = {key: trees[key] for key in ("steps", "defined", "minimum") if key in trees}
    return {"polynomial": list(map(number_text, coefficients)), "floor": repr(floor), **kept}
