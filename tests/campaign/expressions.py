"""Random formulas as text, with their values in NumPy: NaN where there is none."""

import operator
from typing import NamedTuple

import numpy as np
from scipy import special

TOTAL = {
    name: getattr(np, name) for name in ("abs", "cbrt", "exp", "sin", "cos", "sinh", "cosh", "tanh")
}
TOTAL |= {"atan": np.arctan, "erf": special.erf}
PARTIAL = {"sqrt": np.sqrt, "log": np.log, "tan": np.tan, "asin": np.arcsin, "acos": np.arccos}
_JOINS = {"({} + {})": operator.add, "({} - {})": operator.sub, "({}*{})": operator.mul}
_RARER = {"min({}, {})": np.minimum, "max({}, {})": np.maximum, "({}/{})": np.divide}
_RELATIONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
TIE = 1e-9


class Formula(NamedTuple):
    text: str
    at: object  # of a dictionary of arrays


def _applied(template, function, *parts):
    def at(points):
        values = function(*(part.at(points) for part in parts))
        return np.where(np.isfinite(values), values, np.nan)

    return Formula(template.format(*(part.text for part in parts)), at)


def number(value):
    return Formula(f"({value})", lambda _: np.float64(value))


def quantity(random, names, size):
    if size <= 1:
        name = random.choice(names)
        leaf = Formula(name, operator.itemgetter(name))
        return leaf if random.random() < 0.85 else number(random.randint(-20, 20) / 10)
    kind, cut = random.random(), random.randint(1, size - 1)
    if kind < 0.55:
        joins = _JOINS if kind < 0.42 else _RARER
        parts = (quantity(random, names, own) for own in (cut, size - cut))
        return _applied(*random.choice(list(joins.items())), *parts)
    inner = quantity(random, names, size - 1)
    if kind < 0.68:
        power = random.choice([2, 2, 3, 4, -1, -2, 0.5, 1.5])
        return _applied(f"({{}}**{power})", lambda x: x ** float(power), inner)
    if kind < 0.71:
        return _applied(
            "((1 + abs({}))**sin({}))",
            lambda a, b: (1 + abs(a)) ** np.sin(b),
            inner,
            quantity(random, names, 1),
        )
    if kind < 0.77:
        test, other = event(random, names, cut), quantity(random, names, 1)

        def chosen(truth, a, b):
            return np.where(truth == 1, a, np.where(truth == 0, b, np.nan))

        return _applied("({1} if {0} else {2})", chosen, test, inner, other)
    name, function = random.choice(list((TOTAL if kind < 0.92 else PARTIAL).items()))
    if name in PARTIAL and random.random() < 0.7:
        inner = _applied("(0.6 + sin({})/3)", lambda x: 0.6 + np.sin(x) / 3, inner)
    return _applied(f"{name}({{}})", function, inner)


def event(random, names, size):
    """1 or 0. It is NaN at a tie too, which doubles cannot judge."""
    if size > 2 and random.random() < 0.3:
        cut = random.randint(1, size - 1)
        a, b = (event(random, names, own) for own in (cut, size - cut))
        if random.random() < 0.5:
            return _applied("({} and {})", _both, a, b)
        return _applied("({} or not {})", lambda p, q: 1 - _both(1 - p, q), a, b)
    symbol, relation = random.choice(list(_RELATIONS.items()))

    def compared(a, b):
        return np.where(abs(a - b) > TIE, relation(a, b), np.nan)

    parts = quantity(random, names, size), number(random.randint(-10, 20) / 10)
    return _applied(f"({{}} {symbol} {{}})", compared, *parts)


def _both(a, b):
    return np.where((a == 0) | (b == 0), 0.0, a * b)
