"""Which questions about moment sets can be answered, and how."""

from dataclasses import replace

from verified_uq.certified.anytime import Budget, Goal, Steps
from verified_uq.errors import SolveError
from verified_uq.inputs.interval import Interval
from verified_uq.inputs.moments import Moments
from verified_uq.ouq.single import single_steps
from verified_uq.question import Question
from verified_uq.structure.parts import Solver


def _named(question: Question) -> list[str]:
    """As the text names them: a checker need not notice that x - x drops out."""
    return [name for name in question.problem.get("inputs", ()) if name in question.inputs]


def moment_sets(question: Question) -> dict[str, Moments]:
    return {n: given for n in _named(question) if isinstance(given := question.inputs[n], Moments)}


def over_supports(question: Question) -> Question:
    inputs = dict(question.inputs)
    for name, given in moment_sets(question).items():
        if not (given.cells[0].low and given.cells[-1].high):
            raise SolveError(f"The support of {name} is unbounded. Bound it, to ask for a range.")
        inputs[name] = Interval(given.cells[0].low, given.cells[-1].high)
    return replace(question, inputs=inputs)


def duality_steps(
    question: Question, method: str, solve: Solver, goal: Goal, budget: Budget
) -> Steps:
    sets, named = moment_sets(question), _named(question)
    if not sets or method not in ("auto", "duality"):
        reason = "an input is a moment set" if sets else "it is for statistics of a moment set"
        raise SolveError(f"The method {method} declines: {reason}. Leave method out.")
    alone = len(named) == 1 and not question.problem.get("joint")
    if not alone or question.kind not in ("probability", "mean"):
        raise SolveError(
            "With a moment set, this version bounds a probability, a mean, a quantile or a CDF in "
            "that input alone. Fix the other inputs, or ask for one of those."
        )
    return single_steps(question, named[0], solve, goal, budget)
