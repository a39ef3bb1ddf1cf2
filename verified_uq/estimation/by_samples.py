"""Statistics of inputs whose laws are all known, by sampling (proofs/sampling.md)."""

from dataclasses import replace

import numpy as np

from verified_uq.arithmetic.intervals import Floats
from verified_uq.estimation.samples import level_of, sampled
from verified_uq.estimation.task import Guess, Guesses, Task
from verified_uq.formulas.constants import approximately
from verified_uq.numeric.sampling import (
    band_width,
    clopper_pearson,
    enough_to_show,
    order_statistics,
)
from verified_uq.result import Cdf, Estimate
from verified_uq.thresholds.settings import read_points

FEW_EVENTS = 10
_COSTLY, _VECTORISED, _FORMULA, _MOST_FOR_A_LIMIT = 2048, 1 << 17, 1 << 20, 10
_GRID, _BLUR = 41, 1e-12
_TIED = "There are no bounds, because a comparison was too close to a tie for doubles to judge."
_RARE = "Few samples were in the event. For a rare one, the method subset gives a closer estimate."


def sample_size(task: Task, design: str) -> int:
    """It is fixed before any is drawn. For subset simulation, it is that of one level."""
    usual = _COSTLY if task.is_costly else _VECTORISED if task.question.simulated else _FORMULA
    if design == "subset":
        return max(task.points // 8, 20) if task.points else 1000 if task.is_costly else usual // 16
    limit = approximately(task.options.limit) if task.options.limit else 0.0
    if task.question.kind == "probability" and design == "monte_carlo" and 1e-12 < limit < 1:
        needed = enough_to_show(limit, task.options.confidence)
        usual = max(usual, needed) if needed <= _MOST_FOR_A_LIMIT * usual else usual
    return task.points or usual


def grid_for(task: Task, outcomes: Floats) -> Floats:
    if stated := task.question.problem["question"].get("points"):
        return np.array(list(map(float, read_points(stated))))
    known = outcomes[~np.isnan(outcomes)]
    levels = np.linspace(0, 1, _GRID)
    return (
        np.unique(np.quantile(known, levels, method="inverted_cdf")) if len(known) else np.zeros(1)
    )


def shares_below(outcomes: Floats, points: Floats) -> tuple[Floats, Floats]:
    """Without the outcomes that are missing, and with them."""
    surely = np.searchsorted(np.sort(outcomes), points, "right") / len(outcomes)
    return surely, surely + np.isnan(outcomes).mean()


def cdf_estimate(method: str, points: Floats, lower: Floats, upper: Floats) -> Estimate:
    return Estimate(
        float(lower[0]),
        float(upper[-1]),
        method,
        None,
        Cdf(points.tolist(), lower.tolist(), upper.tolist()),
    )


def sampling_steps(task: Task, design: str) -> Guesses:
    count, guess, outcomes = sample_size(task, design), None, None
    for value, error, outcomes, obstacle in sampled(
        task, design, count, np.zeros(0), task.options.seed
    ):
        estimate = Estimate(value, value, design, error)
        if task.question.kind == "cdf" and outcomes is not None:
            points = grid_for(task, outcomes)
            estimate = cdf_estimate(design, points, *shares_below(outcomes, points))
        yield (guess := Guess(estimate, obstacle=obstacle))
    if guess and outcomes is not None:
        if task.question.kind == "probability" and np.nansum(outcomes) < FEW_EVENTS:
            guess = replace(guess, notes=(_RARE,))
        # Only now is the number of samples one that nothing about them has influenced.
        is_exact = design == "monte_carlo" and task.transform.is_exact and task.transform.random
        if is_exact and task.response.has_guessed:
            guess, is_exact = replace(guess, notes=(*guess.notes, _TIED)), False
        yield _with_confidence(task, guess, outcomes) if is_exact else guess


def _with_confidence(task: Task, guess: Guess, outcomes: Floats) -> Guess:
    kind, confidence, count = task.question.kind, task.options.confidence, len(outcomes)
    if kind == "probability":
        surely = int(np.nansum(outcomes))
        return replace(
            guess,
            bounds=clopper_pearson(
                surely, surely + int(np.isnan(outcomes).sum()), count, confidence
            ),
        )
    blur = _BLUR * np.abs(outcomes)  # an atom may have been rounded across a point
    if kind == "quantile":
        ends = (
            order_statistics(outcomes + side * blur, level_of(task), confidence) for side in (-1, 1)
        )
        return replace(guess, bounds=(next(ends)[0], next(ends)[1]))
    if cdf := guess.estimate.cdf:
        width = band_width(count, confidence)
        points, blur = np.array(cdf.points), blur * ~np.isin(outcomes, cdf.points)
        lower = (shares_below(outcomes + blur, points)[0] - width).clip(0, 1).tolist()
        upper = (shares_below(outcomes - blur, points)[1] + width).clip(0, 1).tolist()
        return replace(guess, bounds=(lower[0], upper[-1]), cdf=Cdf(cdf.points, lower, upper))
    return guess
