"""Sampling inside a search over the unknown constants (docs/simulators.md)."""

import math
from collections.abc import Iterator
from itertools import product

import numpy as np

from verified_uq.arithmetic.intervals import Floats
from verified_uq.estimation.by_rules import UNSETTLED, tolerance_of
from verified_uq.estimation.by_samples import (
    cdf_estimate,
    grid_for,
    sample_size,
    shares_below,
)
from verified_uq.estimation.samples import Sampled, outcomes_at, sampled, statistic
from verified_uq.estimation.task import Guess, Guesses, Task
from verified_uq.numeric.bayesian import Extremes
from verified_uq.numeric.sampling import scores
from verified_uq.result import Estimate

MOST_VERTICES = 1 << 12
_SCOUTS, _OUTER_SAMPLES = 16, 100  # the search's samples are one part in so many of the last


def searched_steps(task: Task, design: str, method: str) -> Guesses:
    """Few samples, the same at every setting, guide the search. New ones measure its two ends."""
    count, width = len(task.transform.unknown), len(task.transform.random)
    points, size = task.points, sample_size(task, "sobol_points" if design == "subset" else design)
    most = 15 + 5 * count
    few = max(points // (2 * most) if points else min(size // _SCOUTS, 8192), 8)
    most, size = (
        (max(min(most, points // (2 * few)), 1), max(points // 4, 1)) if points else (most, size)
    )
    common = scores("sobol_points" if design == "subset" else design, few, width, task.random)
    found: dict[bytes, float] = {}

    def guide(setting: Floats) -> float:
        outcomes, margins = outcomes_at(task, common, setting)
        found[setting.tobytes()] = value = statistic(task, outcomes)
        return (
            _reliability(value, margins)
            if task.question.kind == "probability"
            else min(value, 1e150)
        )

    search = Extremes(guide, count, 5 * tolerance_of(task), task.random, caution=1.0)
    for _ in search.steps(min(2 * count + 2, max(most // 2, 1)), most):
        yield Guess(Estimate(min(found.values()), max(found.values()), method))
    settings, seed = [search.best(sign) for sign in (-1, 1)], int(task.random.integers(1 << 62))
    ends = [Sampled(found[own.tobytes()], None) for own in settings]

    def guess() -> Guess:
        errors = [end.standard_error for end in ends if end.standard_error is not None]
        low, high = sorted(end.value for end in ends)
        obstacle = ends[1].obstacle or (None if search.is_settled else UNSETTLED)
        return Guess(
            Estimate(low, high, method, max(errors, default=None)), task.places(*settings), obstacle
        )

    for side in (1, 0):
        own = design
        # A rare event that matters is the greatest one.
        if (
            method == "bgo"
            and side
            and task.question.kind == "probability"
            and ends[1].value * few < 2
        ):
            own = "subset"
        level = max(size // 6, 20) if points else sample_size(task, "subset")
        for end in sampled(task, own, level if own == "subset" else size, settings[side], seed):
            if end.outcomes is None or len(end.outcomes) >= min(few, size):
                ends[side] = end
                yield guess()


def _reliability(chance: float, margins: Floats) -> float:
    """The chance as a normal score. Beyond the samples' reach, the margins extend it."""
    from scipy.special import ndtri  # slow to import

    least, margins = 2 / len(margins), margins[np.isfinite(margins)]
    score = float(ndtri(min(max(chance, least), 1 - least)))
    if least <= chance <= 1 - least or len(margins) < 8:
        return score
    edge, inward = np.quantile(margins, [1 - least, 0.5] if chance < least else [least, 0.5])
    beyond = edge / (abs(edge - inward) or abs(edge) or 1.0) * abs(score)
    return score + math.asinh(min(beyond, 0.0) if chance < least else max(beyond, 0.0))


def settings_for(task: Task, method: str) -> Floats:
    count, points = len(task.transform.unknown), task.points
    corners = (
        np.array(list(product((0.0, 1.0), repeat=count)))
        if 1 << count <= MOST_VERTICES
        else np.zeros((0, count))
    )
    if method == "vertex":
        return corners
    if method == "double_loop":
        outer = points if not task.transform.random else points and math.isqrt(points)
        return task.random.random(
            (outer or _OUTER_SAMPLES * (1 if task.transform.random else 10), count)
        )
    return np.vstack(
        [np.full(count, 0.5), task.random.permutation(corners)[:8], task.random.random((4, count))]
    )


def looped_steps(task: Task, design: str, method: str) -> Guesses:
    """The same samples at every corner of the unknown constants, or at random settings of them."""
    settings, kind = settings_for(task, method), task.question.kind
    size = (
        max(task.points // len(settings), 1)
        if task.points
        else max(sample_size(task, design) // (16 if len(settings) > 16 else 2), 256)
    )
    ends, curves = list[Sampled](), list[Floats]()
    for index, found in enumerate(_at_each(task, design, size, settings)):
        ends.append(found._replace(outcomes=None))
        order = np.argsort([end.value for end in ends])[[0, -1]]
        errors = [error for k in order if (error := ends[k].standard_error) is not None]
        estimate = Estimate(
            ends[order[0]].value, ends[order[1]].value, method, max(errors, default=None)
        )
        if kind == "cdf" and found.outcomes is not None:
            curves.append(found.outcomes)
            points = grid_for(task, np.concatenate(curves))
            shares = np.array([shares_below(own, points) for own in curves])
            yield Guess(
                cdf_estimate(method, points, shares[:, 0].min(axis=0), shares[:, 1].max(axis=0))
            )
        else:
            yield Guess(
                estimate, task.places(*settings[order]) if index + 1 == len(settings) else ()
            )


def _at_each(task: Task, design: str, size: int, settings: Floats) -> Iterator[Sampled]:
    if task.transform.random:
        for setting in settings:
            *_, last = sampled(task, design, size, setting, task.options.seed)
            yield last
        return
    for part in np.array_split(settings, len(settings) // 64 + 1):  # for workers to share
        rows = [task.transform.values(setting) for setting in part]
        outcomes = task.response.values(
            {name: np.array([row[name] for row in rows]) for name in rows[0]}
        )
        for own in np.broadcast_to(outcomes, len(rows)):
            yield Sampled(statistic(task, own[None]), None, own[None])
