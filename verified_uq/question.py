"""A question, both as the solvers take it and as the user wrote it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any, TypeAlias

from verified_uq.errors import InputError, shown
from verified_uq.formulas.graph import Node
from verified_uq.inputs.copula import Copula
from verified_uq.inputs.distributions import Distribution
from verified_uq.inputs.interval import Interval
from verified_uq.inputs.joint import Joint
from verified_uq.inputs.moments import Moments
from verified_uq.inputs.pbox import PBox
from verified_uq.inputs.pieces import Plain

Input: TypeAlias = Interval | Distribution | PBox | Joint | Plain | Moments
KINDS = ("range", "probability", "mean", "variance", "std", "quantile", "cdf")


@dataclass(frozen=True)
class Question:
    kind: str
    formula: Node
    inputs: Mapping[str, Input]
    # The inputs, outputs and question that matter, as text (docs/certificates.md).
    problem: Mapping[str, Any]
    assumptions: Sequence[str] = ()
    name: str | None = None
    symbols: Mapping[str, Any] = field(default_factory=dict)  # the user's, from SymPy
    copulas: Sequence[Copula] = ()

    def ties(self) -> list[dict[str, dict[str, Node]]]:
        """The factor of each copula that matters. Supports, and so ranges, do not depend on one."""
        # As the text names them: a checker need not notice that x - x drops out.
        named = self.problem.get("inputs", ())
        factors = (copula.factor(named) for copula in self.copulas if self.kind != "range")
        return [rows for rows in factors if len(rows) > 1]


def raised(mean: Question, order: object) -> Question:
    """A raw moment is the mean of a power."""
    if isinstance(order, bool) or not isinstance(order, Integral) or not 0 < int(order) <= 1000:
        fault = "a moment needs one" if order is None else f"{shown(order)} is not an order"
        raise InputError(f"order: {fault}. Give a whole number from 1 to 1000.")
    text = f"({mean.problem['question']['mean']})**{order}"
    problem = {**mean.problem, "question": {"mean": text}}
    return replace(mean, formula=mean.formula ** int(order), problem=problem)
