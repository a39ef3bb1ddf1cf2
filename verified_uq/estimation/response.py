"""A question's formula at points, calling its black boxes where it has any."""

from collections.abc import Mapping
from concurrent.futures import Executor

import numpy as np

from verified_uq.arithmetic.intervals import Floats
from verified_uq.certified.anytime import Budget
from verified_uq.errors import SolveError, printable
from verified_uq.formulas import graph
from verified_uq.formulas.floats import CarefulProgram
from verified_uq.formulas.graph import Node
from verified_uq.formulas.program import COMPARISONS, events_in
from verified_uq.question import Question
from verified_uq.simulators.calls import Caller, Ledger
from verified_uq.simulators.journal import Journal

_HOPELESS = 8


class Response:
    def __init__(
        self,
        question: Question,
        budget: Budget,
        ledger: Ledger,
        executor: Executor | None,
        journal: Journal | None,
    ) -> None:
        self._question, self._budget, self._ledger = question, budget, ledger
        # A black box may give few values too.
        has_atoms = bool(question.simulated) or any(map(question.has_atoms, question.variables))
        self._callers = {
            name: (
                CarefulProgram(list(arguments.values()), has_atoms),
                Caller(name, box, list(arguments), ledger, executor, journal),
            )
            for name, (box, arguments) in question.simulated.items()
        }
        self._program = CarefulProgram([question.formula, _margin(question.formula)], has_atoms)
        self._points, self._has_worked = 0, False
        self.undefined: str | None = None  # a point at which the formula itself has no value

    def __call__(self, points: Mapping[str, Floats]) -> tuple[Floats, Floats]:
        """The formula, or an event's indicator; and how far past its edge the event is.

        Each is NaN where there is no value, or where a call that matters failed.
        """
        shape = np.broadcast_shapes((1,), *(own.shape for own in points.values()))
        values, failed = dict(points), np.zeros(shape, dtype=np.bool_)
        for name, (program, caller) in self._callers.items():
            rows = np.reshape(
                [np.broadcast_to(own, shape) for own in program(values)], (-1, failed.size)
            ).T
            usable, outputs = np.isfinite(rows).all(axis=1), np.full(failed.size, np.nan)
            outputs[usable] = caller(rows[usable])
            values[name] = outputs.reshape(shape)
            failed |= (usable & np.isnan(outputs)).reshape(shape)
        if not self._callers:
            self._budget.check()
            self._budget.evaluations += failed.size
        found, margins = (np.broadcast_to(own, shape) for own in self._program(values))
        found = np.where(np.isinf(found), np.nan, found)
        if self.undefined is None and len(places := np.argwhere(np.isnan(found) & ~failed)):
            own = {
                name: np.broadcast_to(points[name], shape)[tuple(places[0])]
                for name in self._question.variables
            }
            at = ", ".join(f"{name} = {float(x)!r}" for name, x in own.items())
            self.undefined = printable(f"The formula has no finite value at {at}.")
        self._points, self._has_worked = (
            self._points + failed.size,
            self._has_worked or not failed.all(),
        )
        if self._points >= _HOPELESS and not self._has_worked:
            raise SolveError("Every call has failed. Mend the simulator.")
        return found, margins

    @property
    def has_guessed(self) -> bool:
        """Whether a comparison was too close for doubles to judge."""
        programs = self._program, *(program for program, _ in self._callers.values())
        return any(program.has_guessed for program in programs)

    def values(self, points: Mapping[str, Floats]) -> Floats:
        """For solvers that can do without none of them."""
        if np.isnan(found := self(points)[0]).any():
            raise SolveError(
                "No estimate can leave out a point without a value. "
                "Mend the model there, or narrow its inputs."
            )
        return found


def _margin(root: Node) -> Node:
    """Above zero in the event, and below it outside."""
    margins: dict[Node, Node] = {}
    for node in events_in(root) if root.is_event else ():
        if node.op in COMPARISONS or node.op == "not":
            margins[node] = -margins[node.args[0]] if node.op == "not" else node.args[0]
        else:
            join = graph.minimum if node.op == "and" else graph.maximum
            margins[node] = join(*(margins[arg] for arg in node.args))
    return margins.get(root, root)
