"""A question, both as the solvers take it and as the user wrote it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from verified_uq.formulas.graph import Node
from verified_uq.inputs.distributions import Distribution
from verified_uq.inputs.interval import Interval
from verified_uq.inputs.joint import Joint

Input: TypeAlias = Interval | Distribution | Joint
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
