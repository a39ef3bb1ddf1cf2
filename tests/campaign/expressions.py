"""Random formulas as text, with their values in NumPy: NaN where there is none."""

import operator
from functools import partial, reduce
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
    return _comparison(random, partial(quantity, random, names, size))


def woven(random, names, is_event):
    """A chain of short terms, which share inputs in a random pattern."""
    groups = [[name] for name in names if random.random() < 0.8]
    groups += [random.sample(names, random.choice([2, 2, 3])) for _ in range(random.randint(1, 2))]
    if random.random() < 0.5:
        random.shuffle(groups)

    def chain(parts, template, function):
        return reduce(partial(_applied, template, function), parts)

    def term(group):
        factors = [quantity(random, [name], random.choice([1, 1, 1, 2])) for name in group]
        return chain(factors, *random.choice(list(_JOINS.items())))

    if is_event and random.random() < 0.4:
        parts = (_comparison(random, partial(term, group)) for group in groups)
        return chain(parts, *random.choice([("({} and {})", _both), ("({} or {})", _either)]))
    joins = [*_JOINS.items(), *list(_RARER.items())[:2], ("({} + {})", operator.add)]
    whole = partial(chain, map(term, groups), *random.choice(joins))
    return _comparison(random, whole) if is_event else whole()


def _comparison(random, make):
    symbol, relation = random.choice(list(_RELATIONS.items()))

    def compared(a, b):
        return np.where(abs(a - b) > TIE, relation(a, b), np.nan)

    return _applied(f"({{}} {symbol} {{}})", compared, make(), number(random.randint(-10, 20) / 10))


def _either(a, b):
    return 1 - _both(1 - a, 1 - b)


def _both(a, b):
    return np.where((a == 0) | (b == 0), 0.0, a * b)
