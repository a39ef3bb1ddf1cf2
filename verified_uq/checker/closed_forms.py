"""A moment or a probability as a formula in the unknown constants (proofs/closed-forms.md)."""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cache, cmp_to_key
from itertools import pairwise

from verified_uq.checker.algebra import Algebra, Monomial, Sum, as_node, exactly, total
from verified_uq.checker.formulas import COMPARISONS, ONE, ZERO, Node, build, number, parse
from verified_uq.checker.laws import EULER, STANDARDS, Piece
from verified_uq.checker.limits import CertificateError, require, spend
from verified_uq.checker.problem import Problem

Test = Callable[[Sequence[Node]], bool]  # whether an event holds above just these thresholds
_NO_RULE = "no rule gives the closed form"


def _whole(p: Node) -> int | None:
    return (
        int(p.detail.p) if p.op == "number" and p.detail.q == 1 and 0 <= p.detail <= 200 else None
    )


class ClosedForm:
    def __init__(self, problem: Problem) -> None:
        self._laws = problem.laws
        positive = {
            x for x, law in self._laws.items() if all(_is_positive(piece, problem) for piece in law)
        }
        self._algebra = Algebra(
            problem.span, sum(x.axes for x in self._laws), positive, len(problem.axes)
        )
        self._factor = cache(self._of_factor)
        self._core: tuple[Sum, list[Piece]] = {}, []
        self._thresholds: list[Node] = []

    def moment(self, formula: Node, variance: bool) -> Node:
        algebra, terms = self._algebra, self._algebra.expand(formula)
        if not variance:
            return algebra.parts(self._mean(terms))[0]
        terms = {m: c for m, c in terms.items() if any(g.axes & algebra.random for g, _ in m)}
        mean, square = self._mean(terms), self._mean(algebra.times(terms, terms))
        return algebra.parts(
            total([*square.items(), *((m, -c) for m, c in algebra.times(mean, mean).items())])
        )[0]

    def _mean(self, terms: Sum) -> Sum:
        found: list[tuple[Monomial, Fraction]] = []
        for monomial, c in terms.items():
            owners = {g.axes & self._algebra.random for g, _ in monomial} - {0}
            term = {Monomial(e for e in monomial if not e[0].axes & self._algebra.random): c}
            for owner in owners:
                require(owner.bit_count() == 1, _NO_RULE)
                x = build("input", detail=owner.bit_length() - 1)
                term = self._algebra.times(
                    term, self._factor(x, Monomial(e for e in monomial if e[0].axes & owner))
                )
            found += term.items()
        return total(found)

    def _of_factor(self, x: Node, monomial: Monomial) -> Sum:
        """E[x**p exp(t x)]."""
        parts = {x: ZERO, build("log", x): ZERO}
        for g, k in monomial:
            inside = Monomial({(build("log", x), 1)}) if g is x else self._algebra.logarithms[g]
            ((random, power),) = (entry for entry in inside if entry[0].axes & x.axes)
            require(power == 1 and random in parts, _NO_RULE)
            parts[random] += as_node({inside - {(random, 1)}: Fraction(k)})
        t, p = (as_node(self._algebra.expand(part)) for part in parts.values())
        return self._algebra.expand(
            sum((piece.weight * self._rule(piece, p, t) for piece in self._laws[x]), ZERO)
        )

    def _rule(self, piece: Piece, p: Node, t: Node) -> Node:
        n, location, scale = _whole(p), piece.location, piece.scale
        if piece.law is None and piece.low:
            return (
                piece.inside(piece.low, ONE)
                * piece.low**p
                * (ONE if t is ZERO else build("exp", t * piece.low))
            )
        if piece.law is STANDARDS["uniform"] and piece.low and piece.high:
            return (
                self._integral(
                    self._clipped(piece, piece.low), self._clipped(piece, piece.high), p, t
                )
                / scale
            )
        require(not any(piece.window), _NO_RULE)
        if piece.law is STANDARDS["normal"] and (t is ZERO if piece.exponential else n is not None):
            rate, before, moment = p if piece.exponential else t, ZERO, ONE
            for k in range(0 if piece.exponential else n or 0):  # the weight only moves the mean
                before, moment = (
                    moment,
                    (location + rate * scale * scale) * moment + number(k) * scale * scale * before,
                )
            return moment * parse("exp(t*m + t*t*s*s/2)", t=rate, m=location, s=scale)
        require(
            t is ZERO and not piece.exponential and (n is not None or location is ZERO), _NO_RULE
        )
        if n is None:
            return scale**p * self._standard(piece, p)
        terms = (
            math.prod([scale] * k + [location] * (n - k), start=number(math.comb(n, k)))
            * self._standard(piece, number(k))
            for k in range(n + 1)
        )
        return sum(terms, ZERO)

    def _standard(self, piece: Piece, p: Node) -> Node:
        """E[z**p]."""
        family, (a, b, *_), n = (
            next(k for k, law in STANDARDS.items() if law is piece.law),
            (*piece.shapes, ONE, ONE),
            _whole(p),
        )
        if family in ("gamma", "weibull", "beta"):
            moment = self._rising(ONE, p / a) if family == "weibull" else self._rising(a, p)
            return moment * self._rising(a + b + p, -p) if family == "beta" else moment
        if n is None or family not in ("triangular", "student_t", "gumbel"):
            raise CertificateError(_NO_RULE)
        if family == "triangular":
            return sum((math.prod([a] * j, start=ONE) for j in range(n + 1)), ZERO) / number(
                math.comb(n + 2, 2)
            )
        if family == "student_t":
            require(self._algebra.sign(a - p) == 1, _NO_RULE)
            return math.prod(
                (a * number(j - 1) / (a - number(j)) for j in range(2, n + 1, 2)),
                start=number(1 - n % 2),
            )
        cumulants, moments = (
            [
                EULER,
                *(build("zeta", number(j + 1)) * number(math.factorial(j)) for j in range(1, n)),
            ],
            [ONE],
        )
        for m in range(n):
            moments.append(
                sum(
                    (number(math.comb(m, j)) * cumulants[j] * moments[m - j] for j in range(m + 1)),
                    ZERO,
                )
            )
        return moments[n]

    def _integral(self, low: Node, high: Node, p: Node, t: Node) -> Node:
        """Of x**p exp(t x). Unless p is one of 0, 1, 2, ..., x is never negative."""
        if t is ZERO and (q := p + ONE) is ZERO:
            return build("log", high) - build("log", low)
        if t is ZERO:
            require(self._algebra.sign(q) == 1 or self._algebra.sign(low) == 1, _NO_RULE)
            return (high**q - (ZERO if low is ZERO else low**q)) / q
        require(_whole(p) is not None, _NO_RULE)
        found = ZERO
        for k in map(number, range((_whole(p) or 0) + 1)):  # by parts
            found = parse(
                "(b^k * exp(t*b) - a^k * exp(t*a) - k*i) / t", a=low, b=high, k=k, t=t, i=found
            )
        return found

    def _rising(self, start: Node, step: Node) -> Node:
        """Gamma(start + step) / Gamma(start)."""
        start, stop, step = (as_node(self._algebra.expand(x)) for x in (start, start + step, step))
        require(self._algebra.sign(start) == self._algebra.sign(stop) == 1, _NO_RULE)
        if (count := _whole(step)) is not None:
            return math.prod((start + number(k) for k in range(count)), start=ONE)
        if (count := _whole(-step)) is not None:
            return math.prod((ONE / (stop + number(k)) for k in range(count)), start=ONE)
        return build("exp", build("lgamma", stop) - build("lgamma", start))

    def _clipped(self, piece: Piece, x: Node) -> Node:
        clipped = piece.clipped(x)
        same = (end for end in (x, *piece.window) if end and self._algebra.sign(end - clipped) == 0)
        low, high = (self._algebra.span(x - end) if end else None for end in piece.window)
        inside = (not piece.window[0] or (low and low.lo >= 0)) and (
            not piece.window[1] or (high and high.hi <= 0)
        )
        return x if inside else next(same, clipped)

    def probability(self, event: Node) -> Node:
        holds = self._event(event)
        cuts = sorted(dict.fromkeys(self._thresholds), key=cmp_to_key(self._order))
        truths = [False, *(holds(cuts[:k]) for k in range(len(cuts) + 1)), False]
        turns = [
            end for end, (a, b) in zip([None, *cuts, None], pairwise(truths), strict=True) if a != b
        ]
        chance = ZERO
        for ends in zip(turns[::2], turns[1::2], strict=True):
            for piece in self._core[1]:
                low, high = (
                    self._clipped(piece, x) if x else limit
                    for x, limit in zip(ends, piece.window, strict=True)
                )
                chance += piece.weight * piece.chance(low, high, self._algebra.span)
        return chance

    def _order(self, a: Node, b: Node) -> int:
        gap = self._algebra.span(as_node(self._algebra.expand(b - a)))
        require(gap and (gap.lo >= 0 or gap.hi <= 0), _NO_RULE)
        return -1 if gap and gap.lo >= 0 else 1

    def _event(self, node: Node) -> Test:
        if node.op in COMPARISONS:
            return self._above(node.args[0], ZERO)
        parts = list(map(self._event, node.args))
        return lambda passed: all(part(passed) for part in parts) != (node.op == "not")

    def _above(self, node: Node, level: Node, rising: bool = True) -> Test:
        """node > level, or its opposite. No step is constant on a stretch, so ties have no mass."""
        spend()
        require(len(self._thresholds) < 1000 and self._algebra.span(level), _NO_RULE)
        test = self._on_core(node, level) or self._undone(node, level)
        return lambda passed: spend() or test(passed) == rising  # type: ignore[func-returns-value]

    def _undone(self, node: Node, level: Node) -> Test:
        op, sign = node.op, self._algebra.sign
        (inner,) = (arg for arg in node.args if arg.axes & self._algebra.random)
        other = node.args[-1] if inner is node.args[0] else node.args[0]
        if op in ("add", "neg", "cbrt"):
            return self._above(
                inner,
                level - other if op == "add" else -level if op == "neg" else level ** number(3),
                op != "neg",
            )
        if op == "mul":
            require(sign(other), _NO_RULE)
            return self._above(inner, level / other, sign(other) == 1)
        if op in ("log", "sqrt", "pow"):  # the argument must be a sum of positive terms
            terms = self._algebra.expand(node.args[0]).items()
            require(
                inner is node.args[0] and [self._algebra.one_term({m: c}, {1}) for m, c in terms],
                _NO_RULE,
            )
        if op == "log":
            return self._above(inner, build("exp", level))
        power = {"pow": other, "sqrt": ONE / number(2), "abs": ONE, "exp": ONE, "inverse": ONE}.get(
            op
        ) or exactly(node.detail)
        side, span = sign(level), self._algebra.span(level)
        if op == "inverse" or (op == "ipow" and node.detail % 2):
            require(side is not None, _NO_RULE)
            if op == "ipow" or not side:
                return self._above(
                    inner, number(side) * (number(side) * level) ** (ONE / power) if side else ZERO
                )
            positive, beyond = self._above(inner, ZERO), self._above(inner, ONE / level)
            return lambda p: (positive(p) != beyond(p)) == (side == 1)
        require(op in ("pow", "sqrt", "abs", "exp", "ipow") and sign(power), _NO_RULE)
        if span and span.hi <= 0:
            self._above(inner, ZERO)  # so that it has a value, and is 0 with no mass
            return lambda _: True
        require(side == 1, _NO_RULE)
        root = build("log", level) if op == "exp" else level ** (ONE / power)
        beyond = self._above(inner, root, sign(power) == 1)
        below = self._above(inner, -root, False) if op in ("abs", "ipow") else None
        return lambda p: beyond(p) or bool(below and below(p))

    def _on_core(self, node: Node, level: Node) -> Test | None:
        """If it is linear in one input, in normal inputs, or in a product of lognormal ones."""
        algebra, slopes = self._algebra, dict[Monomial, Node]()
        try:
            terms = algebra.expand(node)
        except CertificateError:
            return None
        for monomial, c in terms.items():
            random = Monomial(entry for entry in monomial if entry[0].axes & algebra.random)
            slopes[random] = slopes.get(random, ZERO) + as_node({monomial - random: c})
        offset, nodes = (
            slopes.pop(Monomial(), ZERO),
            {as_node({m: Fraction(1)}): a for m, a in slopes.items()},
        )
        if len(slopes) == 1:
            ((random, slope),), (x,) = slopes.items(), nodes
            core = {random: Fraction(1)}
            law = self._laws.get(x) or (
                len(random) > 1 and self._normal({g: exactly(k) for g, k in random}, True)
            )
        else:
            moving = {m: c for m, c in terms.items() if any(g.axes & algebra.random for g, _ in m)}
            first = (
                moving[min(moving, key=lambda m: sorted(g.serial for g, _ in m))]
                if moving
                else Fraction(1)
            )
            slope, core = exactly(first), {m: c / first for m, c in moving.items()}
            law = self._normal({x: a / slope for x, a in nodes.items()}, False)
        if not law:
            return None
        require(
            self._core[0] in ({}, core) and all(piece.law for piece in law) and algebra.sign(slope),
            _NO_RULE,
        )
        self._core, rising, threshold = (
            (core, law),
            algebra.sign(slope) == 1,
            (level - offset) / slope,
        )
        require(algebra.span(threshold), _NO_RULE)
        self._thresholds.append(threshold)
        return lambda passed: (threshold in passed) == rising

    def _normal(self, slopes: dict[Node, Node], exponential: bool) -> list[Piece]:
        mean = variance = ZERO
        for x, slope in slopes.items():
            piece, *others = self._laws.get(x) or [Piece(None, None)]
            if (
                others
                or any(piece.window)
                or (piece.law, piece.exponential) != (STANDARDS["normal"], exponential)
            ):
                return []
            mean, variance = (
                mean + slope * piece.location,
                variance + (slope * piece.scale) ** number(2),
            )
        normal = Piece(
            None, None, ONE, STANDARDS["normal"], (), mean, build("sqrt", variance), exponential
        )
        return [normal] if self._algebra.sign(variance) == 1 else []


def _is_positive(piece: Piece, problem: Problem) -> bool:
    lows = (problem.span(low) for low in (piece.low, piece.window[0] if piece.law else None) if low)
    return any(low and (low.lo >= 0 if piece.law else low.lo > 0) for low in lows)
