"""Bounding a moment on a box that reaches infinity (proofs/moments.md).

A tail |z| >= z0 > 0 has two gauges, log(|z|/z0) and |z|/z0 - 1, which run from 0 to infinity.
A form is a list of intervals [c, p1, p2, ...], and bounds a function.
"""

from collections.abc import Callable
from itertools import zip_longest

from flint import fmpq

from verified_uq.checker.boxes import Box, Segment
from verified_uq.checker.evaluation import Program
from verified_uq.checker.intervals import (
    INF,
    MINUS_INF,
    NONNEGATIVE,
    ONE,
    UNIT,
    WHOLE,
    ZERO,
    Interval,
)
from verified_uq.checker.statistics import Measure

Form = list[Interval]
_SLOW = fmpq(1, 64)  # log(u) <= u**_SLOW / _SLOW


def _each(combine: Callable[[Interval, Interval], Interval], a: Form, b: Form) -> Form:
    return [combine(x, y) for x, y in zip_longest(a, b, fillvalue=ZERO)]


def _scaled(form: Form, factor: Interval) -> Form:
    return [term * factor for term in form]


def _only_above(form: Form) -> Form:
    return [Interval(MINUS_INF, term.hi) for term in form]


def _either(bounds: Interval, form: Form) -> Form:
    """On each side, the plain bound if it is finite, and otherwise the form."""

    def mixed(flat: Interval, term: Interval) -> Interval:
        lo = term.lo if bounds.lo is MINUS_INF else flat.lo
        return Interval(*sorted((lo, term.hi if bounds.hi is INF else flat.hi)))

    return _each(mixed, [bounds], form)


class Growth:
    """Bounds, a form for the function, and a form for the logarithm of its size."""

    def __init__(
        self, bounds: Interval, value: Form | None = None, size: Form | None = None
    ) -> None:
        self.bounds, self.value = bounds, _either(bounds, value or [WHOLE])
        self.size = _either(abs(bounds).apply("log"), size or [WHOLE])

    def meet(self, bounds: Interval) -> "Growth":
        return Growth(self.bounds.meet(bounds), self.value, self.size)

    def hull(self, other: "Growth") -> "Growth":
        forms = (
            _each(Interval.hull, self.value, other.value),
            _each(Interval.hull, self.size, other.size),
        )
        return Growth(self.bounds.hull(other.bounds), *forms)

    def maximum(self, other: "Growth") -> "Growth":
        return self.hull(other).meet(self.bounds.maximum(other.bounds))

    def __neg__(self) -> "Growth":
        return Growth(-self.bounds, _scaled(self.value, -ONE), self.size)

    def __add__(self, other: "Growth") -> "Growth":
        size = _only_above(_each(Interval.maximum, self.size, other.size))
        size[0] += (ONE + ONE).apply("log")
        if (self.bounds * other.bounds).lo >= 0:  # terms of one sign cannot cancel
            finite = all(term.lo is not MINUS_INF for term in self.size)
            size = _each(
                lambda a, b: Interval(a.lo, b.hi), self.size if finite else other.size, size
            )
        value = _each(Interval.__add__, self.value, other.value)
        return Growth(self.bounds + other.bounds, value, size)

    def __mul__(self, other: "Growth") -> "Growth":
        a, b = (self, other) if other.bounds.bounded else (other, self)
        size = _each(Interval.__add__, a.size, b.size)
        return Growth(a.bounds * b.bounds, _scaled(a.value, b.bounds), size)

    def inverse(self) -> "Growth":
        return Growth(self.bounds.inverse(), None, _scaled(self.size, -ONE))

    def __pow__(self, exponent: int) -> "Growth":
        return Growth(self.bounds**exponent, None, _scaled(self.size, Interval.at(exponent)))

    def power(self, other: "Growth") -> "Growth":
        by_base = _scaled(other.value, abs(self.bounds).apply("log"))
        size = _scaled(self.size, other.bounds) if other.bounds.bounded else by_base
        return Growth(self.bounds.power(other.bounds), None, size)

    def apply(self, name: str) -> "Growth":
        bounds = self.bounds.apply(name)
        if name in ("sqrt", "cbrt"):
            return Growth(
                bounds, None, _scaled(self.size, Interval.at(fmpq(1, 2 + (name == "cbrt"))))
            )
        if name == "abs":
            return self.hull(-self).meet(bounds)
        if name in ("sinh", "cosh"):
            return Growth(bounds, None, _only_above(list(map(abs, self.value))))
        if name != "log":
            return Growth(bounds, None, self.value if name == "exp" else None)
        # Each gauge is at most a power of |z|/z0.
        terms, size = list(map(abs, self.size)), [ZERO] * len(self.size)
        for k in range(1, len(terms), 2):
            size[k] = Interval.at(1 if terms[k + 1].hi > 0 else _SLOW if terms[k].hi > 0 else 0)
            terms[k] *= Interval.at(1 / _SLOW)
        size[0] = sum(terms, ZERO).apply("log")
        return Growth(bounds, self.size, _only_above(size))


def absolute_moment(program: Program, box: Box, measure: Measure, power: int) -> Interval:
    """Encloses the integral of |formula|**power over the box."""
    tails = [s for s in measure.random if s.curve and not s.z.bounded and s.z.misses(ZERO)]
    inputs = [Growth(segment.bounds) for segment in box]
    for k, segment in enumerate(tails):
        assert segment.curve
        edge, before = _edge(segment), [ZERO] * 2 * k
        z = Growth(
            segment.z, [edge, *before, ZERO, edge], [abs(edge).apply("log"), *before, ONE, ZERO]
        )
        x = segment.axis.evaluate(segment.curve.value, z, Growth)
        inputs[segment.axis.index] = x.meet(segment.bounds)
    size = program.run(inputs, Growth).values[program.order[-1]].size
    if any(term.hi is INF for term in size):
        return NONNEGATIVE
    form = [Interval.at(term.hi * power) for term in size] + [ZERO] * 2 * len(tails)
    total = form[0].apply("exp") * (abs(measure.density.bounds) if measure.density else ONE)
    for segment in measure.random:
        p, q = form[2 * tails.index(segment) + 1 :][:2] if segment in tails else (ZERO, ZERO)
        total *= _weight(segment, p, q) if p.hi > 0 or q.hi > 0 else segment.mass
    return total * UNIT


def _edge(tail: Segment) -> Interval:
    return Interval.at(tail.z.lo if tail.z.lo > 0 else tail.z.hi)


def _weight(tail: Segment, p: Interval, q: Interval) -> Interval:
    """Bounds the integral of (|z|/z0)**p exp(q (|z|/z0 - 1)) times the density, over the tail."""
    curve, edge = tail.curve, _edge(tail)
    assert curve
    assert curve.law
    slope, elasticity = (
        tail.axis.evaluate(curve.formula(text), tail.z) for text in curve.law.decay
    )
    # Per unit of |z|/z0, the integrand falls at least exponentially, or as a power below -1.
    rate = (-(slope * edge + q + p.maximum(ZERO))).lo
    rate = max(rate, (-(elasticity + p + ONE)).lo) if q.hi <= 0 else rate
    if not rate > 0:
        return NONNEGATIVE
    start: Interval = tail.axis.evaluate(curve.density * curve.weight, edge)
    return abs(start * edge) * Interval.at(1 / rate)
