"""Safe, failed and undecided boxes in the inputs' own coordinates (proofs/paving.md)."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from verified_uq.arithmetic.intervals import Flags, Floats, Integers, Intervals
from verified_uq.arithmetic.monomials import affordable_order, basis
from verified_uq.arithmetic.spans import Span
from verified_uq.certified.anytime import Budget, Stop
from verified_uq.certified.evaluator import Evaluator, doubt_causes
from verified_uq.certified.space import Unknown
from verified_uq.formulas.analysis import with_thresholds_inside
from verified_uq.formulas.constants import approximately
from verified_uq.formulas.graph import Node, call
from verified_uq.formulas.program import COMPARISONS, Facts, events_in
from verified_uq.inputs.distributions import Uniform
from verified_uq.inputs.interval import Interval
from verified_uq.inputs.joint import Joint
from verified_uq.inputs.law import Distribution
from verified_uq.inputs.pieces import Curve, split_mass, support_of
from verified_uq.question import Input


@dataclass(frozen=True, eq=False)
class Paving:
    """Closed boxes that tile `domain`. Each array is indexed [box, input, lower or upper end].

    The failure event is false at every point of a `safe` box, and true at every point of a `failed`
    one. `undecided_weight` is a rough figure for what is left; `Model.weigh` gives proved bounds.
    """

    names: tuple[str, ...]
    domain: Floats = field(repr=False)
    safe: Floats = field(repr=False)
    failed: Floats = field(repr=False)
    undecided: Floats = field(repr=False)
    undecided_weight: float
    constants: Mapping[str, Node] = field(repr=False)


class _Side:
    """One input: its range, and heuristics for where to cut it and how much each part matters."""

    def __init__(self, name: str, given: Input) -> None:
        self._centre, self._scale = 0.0, 1.0
        self.lo: float
        self.hi: float
        if isinstance(given, Distribution):
            span, pieces = support_of(given.pieces), given.pieces
            self._split = cache(lambda x: [pair[1] for pair in split_mass(pieces, x, x == self.hi)])
            for _, curve in pieces:
                if isinstance(curve, Curve):
                    self._centre, self._scale = _centre_and_scale(curve)
        else:
            assert isinstance(given, Joint | Interval)
            span = (given.support[name] if isinstance(given, Joint) else given).span
        self._random = isinstance(given, Distribution) and not isinstance(given, Uniform)
        self.lo, self.hi = span.doubles()
        self.axis = Unknown(name, Span.between(self.lo, self.lo), Span.between(self.hi, self.hi))

    def cuts(self, ends: Intervals) -> Floats:
        up = np.maximum(ends.lo + np.maximum(ends.lo - self._centre, self._scale), self._centre)
        down = np.minimum(ends.hi - np.maximum(self._centre - ends.hi, self._scale), self._centre)
        outward = np.where(ends.lo > -np.inf, up, np.where(ends.hi < np.inf, down, self._centre))
        return np.where(ends.bounded, ends.middle, outward)

    def weights(self, ends: Intervals) -> Floats:
        if self.lo == self.hi:
            return np.ones(ends.shape)
        if not self._random:
            return ends.width / (self.hi - self.lo)
        points, inverse = np.unique(ends.ends, return_inverse=True)
        split = [self._split(float(x)) for x in points]
        below, above = np.reshape(split, (-1, 2)).T[:, inverse.reshape(ends.ends.shape)]
        weights: Floats = np.where(below[0] < 0.5, below[1] - below[0], above[0] - above[1])
        return np.maximum(weights, 0.0)


def _centre_and_scale(curve: Curve) -> tuple[float, float]:
    if curve.exponential:
        return (approximately(call("exp", curve.location)),) * 2
    scale = approximately(curve.scale)
    return approximately(curve.location) + scale * curve.coordinate.law.centre, scale


def pave(
    event: Node,
    inputs: Mapping[str, Input],
    constants: Mapping[str, Node],
    target: float,
    budget: Budget,
) -> Paving:
    sides = [_Side(name, given) for name, given in inputs.items() if name in event.inputs]
    event, count = with_thresholds_inside(event), len(sides)
    evaluator = Evaluator([side.axis for side in sides], [event], Facts())
    monomials = basis(count, tuple(range(count)), affordable_order(count, 2, 70))
    comparisons = [node for node in events_in(event) if node.op in COMPARISONS]

    def judge(boxes: Intervals) -> tuple[Flags, Flags, Integers, Floats]:
        run = evaluator.taylor(boxes, monomials)
        scores = doubt_causes(run, event)
        for node in comparisons:
            scores += run.values[node.args[0]].shares() * ~np.logical_or(*run.truth[node])
        cuts = np.array([side.cuts(boxes[row]) for row, side in enumerate(sides)])
        scores *= (boxes.lo < cuts) & (cuts < boxes.hi) & ~run.void(event)
        axis = scores.argmax(axis=0)
        cut = np.where(scores.max(axis=0) > 0, cuts[axis, np.arange(len(axis))], np.nan)
        return *run.truth[event], axis, cut

    domain = np.array([[side.lo, side.hi] for side in sides])
    new = Intervals(domain.T[..., None].copy())
    safe, failed, waiting = [new.ends[..., :0]], [new.ends[..., :0]], new.ends[..., :0]
    steps, weight = np.zeros((3, 0)), 1.0  # each waiting box's axis, cut and weight
    with suppress(Stop, KeyboardInterrupt):
        state = list(safe), list(failed), new.ends, weight
        while True:
            parts = budget.evaluate(lambda part: judge(new[:, part]), new.shape[1], 4096)  # noqa: B023
            true, false, axis, cut = map(np.concatenate, zip(*parts, strict=True))
            safe.append(new.ends[..., false])
            failed.append(new.ends[..., true])
            rest = ~(true | false)
            weights = math.prod(side.weights(new[row, rest]) for row, side in enumerate(sides))
            waiting = np.concatenate([waiting, new.ends[..., rest]], axis=2)
            steps = np.concatenate([steps, [axis[rest], cut[rest], weights]], axis=1)
            state = list(safe), list(failed), waiting, float(steps[2].sum())

            workable = np.where(np.isnan(steps[1]), 0.0, steps[2])
            if workable.sum() <= max(target - (state[3] - workable.sum()), target / 10, 1e-300):
                break
            budget.check()
            budget.reserve(4 * sum(part.nbytes for part in [*safe, *failed, waiting]))
            shares = workable / workable.sum()
            chosen = shares > 0.4 * (shares**2).sum()
            lower, upper = waiting[..., chosen], waiting[..., chosen]
            at = steps[0, chosen].astype(np.int64), np.arange(chosen.sum())
            lower[1][at] = upper[0][at] = steps[1, chosen]
            new = Intervals(np.concatenate([lower, upper], axis=2))
            waiting, steps = waiting[..., ~chosen], steps[:, ~chosen]
    safe_boxes, failed_boxes = (np.concatenate(parts, axis=2).T for parts in state[:2])
    names = tuple(side.axis.name for side in sides)
    return Paving(names, domain, safe_boxes, failed_boxes, state[2].T, state[3], constants)
