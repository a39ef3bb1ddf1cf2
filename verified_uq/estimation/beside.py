"""An estimate to stand beside an enclosure that has stayed wide."""

import math
from dataclasses import replace

from verified_uq.certified.anytime import Goal
from verified_uq.estimation.running import estimate
from verified_uq.options import Options
from verified_uq.planner import INTERRUPTED
from verified_uq.question import Question
from verified_uq.result import Estimate, Result

_WIDE, _FEW_EVENTS = 0.02, 0.1  # a share of the answer; a relative standard error
_LEAST_SECONDS, _SHARE, _MOST_SECONDS = 0.5, 0.1, 5.0


def with_estimate(question: Question, options: Options, result: Result) -> Result:
    """A range has points, and a set of laws has witnesses, that say as much already."""
    least, greatest = result.minimum, result.maximum
    if not (least and greatest and result.status == "budget") or INTERRUPTED in result.notes:
        return result
    if question.kind in ("range", "cdf") or question.is_imprecise():
        return result
    if (
        not any(Goal(max(options.rtol, _WIDE), options.atol).unmet(least, greatest))
        or max(map(abs, (*least, *greatest))) < 1e-300
    ):
        return result
    _load_libraries()
    seconds = _seconds(options)
    chosen = Options(options.rtol, options.atol, seconds / 2, seed=options.seed)
    found = estimate(
        question,
        replace(chosen, method="auto" if question.kind != "probability" else "sobol_points"),
    )
    spent, guess = found.seconds, found.estimate
    if (
        guess
        and question.kind == "probability"
        and (guess.standard_error or math.inf) > _FEW_EVENTS * guess.maximum
    ):
        found = estimate(question, replace(chosen, method="subset", seconds=seconds - spent))
        spent, guess = (
            spent + found.seconds,
            found.estimate if found.estimate and found.estimate.maximum else guess,
        )
    if guess is None or any(note.startswith("The formula has no") for note in found.notes):
        return result
    low, high = (
        min(max(x, a), b) for x, (a, b) in ((guess.minimum, least), (guess.maximum, greatest))
    )
    notes = [*result.notes, *[INTERRUPTED] * (INTERRUPTED in found.notes)]
    held = Estimate(low, high, guess.method, guess.standard_error)
    return replace(result, estimate=held, notes=notes, seconds=round(result.seconds + spent, 3))


def with_estimated_indices(question: Question, options: Options, result: Result) -> Result:
    widths = [hi - lo for own in (result.indices or {}).values() for lo, hi in own.values()]
    if result.status != "budget" or INTERRUPTED in result.notes or max(widths, default=0) <= _WIDE:
        return result
    _load_libraries()
    found = estimate(question, Options(seconds=_seconds(options), seed=options.seed))
    notes = [*result.notes, *[INTERRUPTED] * (INTERRUPTED in found.notes)]
    return replace(
        result,
        estimate=found.estimate,
        notes=notes,
        seconds=round(result.seconds + found.seconds, 3),
    )


def _seconds(options: Options) -> float:
    return min(_LEAST_SECONDS + _SHARE * options.seconds, _MOST_SECONDS)


def _load_libraries() -> None:
    """Before the clock starts, as for the kernels."""
    import scipy.stats  # noqa: F401
