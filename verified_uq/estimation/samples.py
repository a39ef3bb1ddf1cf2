"""A statistic from samples, at one setting of the unknown constants."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from verified_uq.arithmetic.intervals import Floats
from verified_uq.estimation.task import Task
from verified_uq.numeric.sampling import REPLICATES, batches
from verified_uq.numeric.subset import subset_levels
from verified_uq.thresholds.settings import read_level

UNREACHED = "Stopped because subset simulation no longer came nearer to the event."


class Sampled(NamedTuple):
    value: float
    standard_error: float | None
    outcomes: Floats | None = None  # NaN where there is none
    obstacle: str | None = None


def level_of(task: Task) -> float:
    return float(read_level(task.question.problem["question"]["level"]))


def outcomes_at(task: Task, scores: Floats, setting: Floats) -> tuple[Floats, Floats]:
    """Only a statistic that can count a missing value against safety goes on without it."""
    points = task.transform(scores, setting)
    if task.question.kind in ("probability", "quantile", "cdf"):
        found, margins = task.response(points)
        return np.broadcast_to(found, len(scores)), np.broadcast_to(margins, len(scores))
    return (np.broadcast_to(task.response.values(points), len(scores)),) * 2


def statistic(task: Task, outcomes: Floats) -> float:
    """An outcome that is missing counts as a failure, or as the greatest value."""
    kind = task.question.kind
    if kind == "quantile":
        return float(
            np.quantile(np.nan_to_num(outcomes, nan=np.inf), level_of(task), method="inverted_cdf")
        )
    if kind in ("variance", "std"):
        variance = float(outcomes.var(ddof=len(outcomes) > 1))
        return math.sqrt(variance) if kind == "std" else variance
    return float(np.nan_to_num(outcomes, nan=1.0).mean())


def sampled(task: Task, design: str, count: int, setting: Floats, seed: int) -> Iterator[Sampled]:
    """After each batch, or each level of subset simulation."""
    random, width = np.random.default_rng(seed), len(task.transform.random)
    if design == "subset":

        def margins(scores: Floats) -> tuple[Floats, Floats]:
            events, own = outcomes_at(task, scores, setting)
            events = np.nan_to_num(events, nan=1.0)
            return np.where(np.isnan(own), np.where(events, np.inf, -np.inf), own), events

        for level in subset_levels(margins, width, count, random):
            yield Sampled(
                level.probability, level.standard_error, None, None if level.is_last else UNREACHED
            )
        return
    parts, values = list[Floats](), list[float]()
    for scores in batches(design, count if width else 1, width, random):
        parts.append(outcomes_at(task, scores, setting)[0])
        outcomes = np.concatenate(parts)
        value, error = statistic(task, outcomes), None
        if design != "monte_carlo":
            values.append(statistic(task, parts[-1]))
        elif task.question.kind in ("probability", "mean") and len(outcomes) > 1:
            error = float(np.nan_to_num(outcomes, nan=1.0).std(ddof=1)) / math.sqrt(len(outcomes))
        elif len(outcomes) >= 4 * REPLICATES:
            values = [statistic(task, own) for own in np.array_split(outcomes, 2 * REPLICATES)]
        if len(values) > 1 and np.isfinite(values).all():
            error = float(np.std(values, ddof=1)) / math.sqrt(len(values))
        yield Sampled(value, error, outcomes)
