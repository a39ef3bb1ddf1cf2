"""A question, both as the solvers take it and as the user wrote it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from verified_uq.formulas.graph import Node
from verified_uq.inputs.distributions import Distribution
from verified_uq.inputs.interval import Interval
from verified_uq.inputs.joint import Joint
from verified_uq.inputs.pbox import PBox

Input: TypeAlias = Interval | Distribution | PBox | Joint
KINDS = ("range", "probability", "mean", "variance", "std")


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
