"""Random formulas with their values from mpmath, which share no code with the package."""

import math
import operator
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import mpmath
from hypothesis import strategies as st
from mpmath import mpf

ROOT = Path(__file__).parent.parent
# What mpmath's 80 digits may have lost, relative to the size of a value or to 1.
SLACK = 1e-55


class NoValue(Exception):
    pass


class TooDelicate(Exception):
    """The oracle's own rounding could decide the answer."""


def real(value):
    return mpf(value.numerator) / value.denominator if isinstance(value, Fraction) else mpf(value)


def holds(ends, truth, slack=SLACK):
    margin = slack * max(abs(real(truth)), 1)
    return real(ends[0]) - margin <= real(truth) <= real(ends[1]) + margin


def _clear_of_zero(x):
    if abs(x) < 1e-30:
        raise TooDelicate
    return x


def _needs(margin, function):
    def guarded(x):
        if _clear_of_zero(margin(x)) < 0:
            raise NoValue
        return function(x)

    return guarded


FUNCTIONS = {
    "abs": abs,
    "cbrt": lambda x: mpmath.sign(x) * mpmath.cbrt(abs(x)),
    **{name: getattr(mpmath, name) for name in ("exp", "sin", "cos", "atan", "tanh", "erf")},
    **{name: getattr(mpmath, name) for name in ("sinh", "cosh", "tan", "sqrt", "log")},
    **{name: getattr(mpmath, name) for name in ("asin", "acos")},
}
_GUARDED = FUNCTIONS | {
    "cbrt": lambda x: FUNCTIONS["cbrt"](_clear_of_zero(x)),
    "sqrt": _needs(lambda x: x, mpmath.sqrt),
    "log": _needs(lambda x: x, mpmath.log),
    "asin": _needs(lambda x: 1 - abs(x), mpmath.asin),
    "acos": _needs(lambda x: 1 - abs(x), mpmath.acos),
}
_TOTAL = ("abs", "sin", "cos", "atan", "tanh", "erf", "exp", "cbrt")
_BINARY = {
    "({} + {})": operator.add,
    "({} - {})": operator.sub,
    "({} * {})": operator.mul,
    "min({}, {})": min,
    "max({}, {})": max,
}
_PARTIAL = {
    "({} / {})": lambda a, b: a / _clear_of_zero(b),
    "(abs({}) ** {})": lambda a, b: mpmath.exp(_modest(b * mpmath.log(abs(_clear_of_zero(a))))),
}


@dataclass(frozen=True, repr=False)
class Formula:
    text: str
    compute: object

    def __repr__(self):
        return self.text

    def at(self, point):
        """The value, None where there is none, or NaN where the oracle cannot tell."""
        try:
            return self.compute({name: real(x) for name, x in point.items()})
        except NoValue:
            return None
        except TooDelicate:
            return math.nan


def _modest(x):
    if abs(x) > 1e8:
        raise TooDelicate
    return x


def _applied(template, function, *parts):
    return Formula(
        template.format(*(part.text for part in parts)),
        lambda point: _modest(function(*(part.compute(point) for part in parts))),
    )


def _choice(then, left, right, otherwise):
    def compute(point):
        first = _clear_of_zero(left.compute(point) - right.compute(point)) > 0
        return (then if first else otherwise).compute(point)

    return Formula(f"({then.text} if {left.text} > {right.text} else {otherwise.text})", compute)


tenths = st.integers(-30, 30).map(lambda n: Fraction(n, 10))
shares = st.one_of(
    st.sampled_from([Fraction(0), Fraction(1)]), st.fractions(0, 1, max_denominator=97)
)
ranges = st.tuples(tenths, st.integers(1, 40)).map(lambda p: (p[0], p[0] + Fraction(p[1], 10)))


def formulas(names="xy", total=False, leaves=6):
    """With `total`, only formulas that have a value everywhere."""
    variables = st.sampled_from([Formula(name, operator.itemgetter(name)) for name in names])
    numbers = tenths.map(lambda n: Formula(f"({n})", lambda _: real(n)))
    calls = [(f"{name}({{}})", _GUARDED[name]) for name in (_TOTAL if total else _GUARDED)]
    calls += [(f"({{}} ** {n})", lambda x, n=n: x**n) for n in (2, 3, 4)]
    pairs = list((_BINARY if total else _BINARY | _PARTIAL).items())

    def grown(parts):
        binary = st.builds(lambda op, *a: _applied(*op, *a), st.sampled_from(pairs), parts, parts)
        unary = st.builds(lambda op, a: _applied(*op, a), st.sampled_from(calls), parts)
        return st.one_of(binary, unary, binary, st.builds(_choice, parts, parts, numbers, parts))

    return st.recursive(variables | variables | numbers, grown, max_leaves=leaves)


def numbered(count, law):
    return {f"x{k}": law for k in range(count)}


def chain(symbol, count, template="{}"):
    return f" {symbol} ".join(map(template.format, numbered(count, None)))


def enclosures(ask, formula, rounds, may_decline=False, **options):
    """Every enclosure that a solve holds in its first rounds, and the one that Ctrl-C returns."""
    seen = []

    def watch(result):
        seen.append(result)
        if len(seen) >= rounds:
            raise KeyboardInterrupt

    last = ask(formula, progress=watch, workers=1, **options)
    if may_decline and "declines" in "".join(last.notes):
        return []
    assert last.status != "error", last.notes
    return [*seen, last]


def assert_converged_on(result, minimum, maximum=None, rtol=1e-3, slack=1e-18):
    maximum = minimum if maximum is None else maximum
    assert (result.status, result.rigor in ("exact", "certified")) == ("converged", True), result
    size = max(abs(result.lower), abs(result.upper))
    for ends, truth in ((result.minimum, minimum), (result.maximum, maximum)):
        margin = slack * abs(real(truth))
        assert ends[0] - margin <= real(truth) <= ends[1] + margin, (ends, truth)
        assert ends[1] - ends[0] <= rtol * size
