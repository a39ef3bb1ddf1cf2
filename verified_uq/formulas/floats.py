"""Formulas on arrays of plain doubles, for searches and estimates. No claim rests on them."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from verified_uq.arithmetic.intervals import Floats
from verified_uq.formulas.constants import constants_in
from verified_uq.formulas.graph import Node, in_order
from verified_uq.formulas.program import COMPARISONS


@cache
def _operations() -> dict[str, Callable[..., Any]]:
    from scipy import special  # slow to import

    same = ("abs", "sqrt", "cbrt", "exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh")
    return {name: getattr(np, name) for name in same} | {
        **{"add": np.add, "sub": np.subtract, "mul": np.multiply, "div": np.divide},
        **{"neg": np.negative, "pow": np.power, "min": np.minimum, "max": np.maximum},
        **{"asin": np.arcsin, "acos": np.arccos, "atan": np.arctan},
        **{"erf": special.erf, "erfc": special.erfc, "lgamma": special.gammaln},
        "not": lambda a: 1 - a,
        "and": _both,
        "or": lambda a, b: 1 - _both(1 - a, 1 - b),
        "choose": lambda truth, a, b: np.where(truth > 0.5, a, np.where(truth <= 0.5, b, np.nan)),
    }


def _both(a: Floats, b: Floats) -> Floats:
    """One side that is false settles it, even if the other has no value."""
    return np.where((a == 0) | (b == 0), 0.0, a * b)


class FloatProgram:
    """An event is 1 or 0, and whatever has no value is NaN."""

    def __init__(self, roots: Sequence[Node]) -> None:
        self._roots = roots
        self._constants = {n: np.float64(c.doubles.middle) for n, c in constants_in(roots).items()}
        order = in_order(roots, lambda node: () if node in self._constants else node.args)
        self._order = [node for node in order if node not in self._constants]
        # Each array is freed after its last use, or a long formula would hold thousands of them.
        self._last_user = {arg: node for node in self._order for arg in node.args}
        for root in roots:
            self._last_user.pop(root, None)

    def __call__(
        self, inputs: Mapping[str, Floats], softness: Mapping[Node, float] | None = None
    ) -> list[Floats]:
        """A comparison with a `softness` passes from 0 to 1 over about that distance."""
        values: dict[Node, Any] = dict(self._constants)
        for node in self._order:
            args = [values[arg] for arg in node.args]
            for arg in {arg for arg in node.args if self._last_user.get(arg) is node}:
                del values[arg]
            if node.op == "input":
                values[node] = inputs[node.detail]
            elif node.op in COMPARISONS and softness and softness.get(node):
                values[node] = 0.5 + 0.5 * np.tanh(args[0] * (1 / softness[node]))
            elif node.op in COMPARISONS:
                values[node] = np.heaviside(args[0], float(node.op == "nonnegative"))
            elif node.op == "ipow":
                values[node] = args[0] ** node.detail
            else:
                value = _operations()[node.detail if node.op == "call" else node.op](*args)
                singular = node.op in ("div", "pow") or node.detail == "log"
                values[node] = np.where(np.isinf(value), np.nan, value) if singular else value
        return [values[root] for root in self._roots]
