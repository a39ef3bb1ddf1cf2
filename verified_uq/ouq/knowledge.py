"""What is known of the moments of t on one cell: stated, or integrated from a law."""

from collections.abc import Sequence
from contextlib import suppress
from fractions import Fraction
from functools import reduce
from typing import Protocol

import numpy as np

from verified_uq.arithmetic.intervals import Floats
from verified_uq.arithmetic.spans import Span
from verified_uq.certified.anytime import Budget, Goal, Progress, Stop
from verified_uq.certified.hints import Proof
from verified_uq.formulas import graph
from verified_uq.formulas.constants import approximately, value_of
from verified_uq.formulas.graph import ONE, ZERO
from verified_uq.formulas.parser import parse
from verified_uq.inputs.moments import Moments
from verified_uq.ouq.frames import Frame
from verified_uq.question import Question
from verified_uq.structure.parts import Solver, claimed, statement_of


class Knowledge(Protocol):
    @property
    def mass(self) -> Span:
        """The factor that `mean_of` includes."""

    @property
    def is_usable(self) -> bool: ...

    def linearised(self) -> tuple[Floats, Floats]:
        """The moments given the cell, roughly, and a column for how far each range moves them."""

    def at(self, shifts: Floats) -> list[Span]:
        """Encloses the moments given the cell, with each range at a point."""

    def mean_of(self, coefficients: Sequence[Fraction]) -> Span: ...


class Stated:
    mass, is_usable = Span.at(1), True

    def __init__(self, frame: Frame) -> None:
        self._frame, self._moments = frame, [(ONE, ONE), *frame.cell.moments]
        self._ranges = [i for i, (least, most) in enumerate(self._moments) if least is not most]

    def linearised(self) -> tuple[Floats, Floats]:
        target = np.array([y.doubles()[0] for y in self.at(np.zeros(len(self._ranges)))])
        slack = np.zeros((len(target), len(self._ranges)))
        for column, i in enumerate(self._ranges):
            radius = (self._moments[i][1] - self._moments[i][0]) / 2
            slack[i:, column] = [
                approximately(self._frame.power(j)[i] * radius) for j in range(i, len(target))
            ]
        return target, slack

    def at(self, shifts: Floats) -> list[Span]:
        shares = {
            i: (Fraction(s) + 1) / 2 for i, s in zip(self._ranges, shifts.tolist(), strict=True)
        }
        raw = [
            a + (b - a) * shares[i] if i in shares else a for i, (a, b) in enumerate(self._moments)
        ]
        sums = (sum(map(graph.multiply, self._frame.power(j), raw), ZERO) for j in range(len(raw)))
        return list(map(value_of, sums))

    def mean_of(self, coefficients: Sequence[Fraction]) -> Span:
        pairs = zip(self._frame.in_x(coefficients), self._moments, strict=False)
        return reduce(Span.__add__, (value_of(c * a).hull(value_of(c * b)) for c, (a, b) in pairs))


class Integrated:
    """Each integral is over the cell, and is found when it is first needed."""

    def __init__(
        self, given: Moments, index: int, solve: Solver, rtol: float, budget: Budget
    ) -> None:
        self._given, self._solve, self._rtol, self._budget = given, solve, rtol, budget
        (a, b), count = given.ends, len(given.cells)
        low, high = (f"(({a}) + (({b}) - ({a}))*{k}/{count})" for k in (index, index + 1))
        self._inside = f"{low} <= x {'<=' if index + 1 == count else '<'} {high}"
        self._t, self._found = f"((2*x - {low} - {high})/({high} - {low}))", list[Progress]()

    def _integral(self, order: int) -> Span:
        while len(self._found) <= order:
            power, law, found = len(self._found), self._given.law, Progress()
            text = f"{self._t}**{power} if {self._inside} else 0" if power else self._inside
            assert law
            question = Question(
                "mean" if power else "probability",
                parse(text, graph.variable),
                {"x": law},
                {"inputs": {}},
            )
            goal = (
                Goal(0.0, self._rtol * float(self.mass.hi)) if power else Goal(self._rtol, 1e-300)
            )
            with suppress(Stop):
                for found in self._solve(question, goal):
                    self._budget.check()
                    if not any(goal.unmet(found.minimum, found.maximum)):
                        break
            self._budget.check()
            if not found.gap < np.inf:
                raise Stop("Stopped because the moments of the law could not be bounded.")
            self._found.append(found)
        return Span(*(Fraction(repr(end)) for end in claimed(self._found[order])))

    @property
    def mass(self) -> Span:
        return self._integral(0)

    @property
    def is_usable(self) -> bool:
        return self.mass.lo > 0

    def linearised(self) -> tuple[Floats, Floats]:
        target = np.array([float(y.lo + y.hi) / 2 for y in self.at(np.zeros(0))])
        return target, np.zeros((len(target), 0))

    def at(self, shifts: Floats) -> list[Span]:
        return [Span.at(1), *(self._integral(j + 1) / self.mass for j in range(self._given.order))]

    def mean_of(self, coefficients: Sequence[Fraction]) -> Span:
        return reduce(
            Span.__add__, (Span.at(c) * self._integral(j) for j, c in enumerate(coefficients))
        )

    def stated(self) -> list[Proof]:
        return list(map(statement_of, self._found))
