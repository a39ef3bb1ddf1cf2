"""Running a numeric solver within its budget, and writing a result that claims no bounds."""

import math
from contextlib import suppress
from dataclasses import replace

from verified_uq.arithmetic.decimals import rounded_text
from verified_uq.certified.anytime import Budget, Goal, Stop
from verified_uq.errors import SolveError
from verified_uq.formulas.floats import FloatProgram
from verified_uq.numeric.canonical import SAMPLES
from verified_uq.options import Options
from verified_uq.ouq.jin_sun import Search, why_not_search
from verified_uq.ouq.nested import Nested
from verified_uq.ouq.setting import Setting
from verified_uq.planner import INTERRUPTED, working
from verified_uq.question import Question
from verified_uq.result import Estimate, Result
from verified_uq.routes import solver_for_parts

_METHOD, _WORK, _SEARCH_SHARE = "canonical_moments", 3_000_000, 0.85


def estimate(question: Question, options: Options, spent: float = 0.0) -> Result:
    result = Result(
        status="converged",
        rigor="estimate",
        method=_METHOD,
        verdict="undecided" if options.limit else None,
        assumptions=list(question.assumptions),
    )
    budget, notes = Budget(), list[str]()
    try:
        if reason := why_not_search(question):
            raise SolveError(f"The method {_METHOD} declines: {reason}. Leave method out.")
        with working(options) as budget:
            budget.started -= spent
            setting = Setting(
                question, Nested(solver_for_parts(budget), Goal(options.rtol, options.atol), budget)
            )
            program = FloatProgram(setting.roots)
            search = Search(
                setting.everything(), lambda values: program(values)[0], SAMPLES, options.seed
            )
            try:
                for _ in search.steps(_WORK):
                    result = _with_values(result, search)
                    if options.progress:
                        options.progress(
                            replace(result, status="budget", seconds=round(budget.elapsed, 3))
                        )
                    replace(
                        budget,
                        started=budget.started - (1 - _SEARCH_SHARE) * min(budget.seconds, 20),
                    ).check()
            except Stop as stop:
                notes.append(str(stop))
            search.reassess(100 * SAMPLES)
            result = _with_values(result, search)
            with suppress(Stop):
                result = _with_witnesses(result, search, setting) if result.estimate else result
    except Stop as stop:
        notes.append(str(stop))
    except KeyboardInterrupt:
        notes.append(INTERRUPTED)
    except SolveError as error:
        return replace(result, status="error", rigor=None, estimate=None, notes=[str(error)])
    if not result.estimate:
        nothing = "The search found no laws that have the moments and give the formula a value."
        return replace(result, status="error", rigor=None, notes=[nothing, *notes])
    status = "budget" if notes else result.status
    return replace(
        result, status=status, notes=[*result.notes, *notes], seconds=round(budget.elapsed, 3)
    )


def _with_values(result: Result, search: Search) -> Result:
    found = all(map(math.isfinite, search.values))
    values = Estimate(search.values[0], search.values[1], _METHOD) if found else None
    return replace(result, estimate=values, evaluations=search.objective.evaluations)


def _with_witnesses(result: Result, search: Search, setting: Setting) -> Result:
    laws, notes = {}, []
    for side, (end, words) in enumerate((("minimum", "at most"), ("maximum", "at least"))):
        sign, scenario = 2 * side - 1, search.scenario(setting, side)
        if scenario and math.isfinite(value := sign * scenario.means(sign)[0]):
            laws[end] = scenario.described()
            notes.append(
                f"Proved by a witness: the {end} is {words} {rounded_text(value, 6, up=not side)}."
            )
    return replace(result, witnesses=laws or None, notes=notes)
