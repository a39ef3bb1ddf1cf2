"""Reading a claim, and choosing the argument that proves it."""

from typing import Any

from verified_uq.checker.boxes import Trees
from verified_uq.checker.evaluation import Program
from verified_uq.checker.facts import analyse
from verified_uq.checker.intervals import (
    INF,
    MINUS_INF,
    NONNEGATIVE,
    UNIT,
    WHOLE,
    ZERO,
    Interval,
    rational,
)
from verified_uq.checker.limits import listed, require, table
from verified_uq.checker.moments import Mean, Variance
from verified_uq.checker.probability import Probability
from verified_uq.checker.problem import Problem
from verified_uq.checker.ranges import (
    Descent,
    has_mass,
    prove_defined,
    prove_undefined,
    witness_boxes,
)
from verified_uq.checker.statistics import Measure

_STATISTICS = {"probability": Probability, "mean": Mean, "variance": Variance, "std": Variance}
_POSSIBLE = {"probability": UNIT, "variance": NONNEGATIVE, "std": NONNEGATIVE}


def read_claim(claim: Any) -> Interval:
    table(claim, "the claim", ["lower", "upper"], ["exact", "status", "cdf"])
    lower = MINUS_INF if claim["lower"] == "-inf" else rational(claim["lower"])
    bounds = Interval(lower, INF if claim["upper"] == "inf" else rational(claim["upper"]))
    require(bounds.lo <= bounds.hi, "the claim is false: its lower bound is above its upper")
    if "status" in claim:
        require(claim == {"lower": "-inf", "upper": "inf", "status": "undefined"}, "bad status")
    if "exact" in claim:
        exact = Interval.at(rational(claim["exact"]))
        require(bounds.holds(exact), "the claim is false: its bounds exclude its exact value")
        return exact
    return bounds


def prove(problem: Problem, claim: Interval, undefined: bool, proof: Any) -> None:
    kind, trees = problem.kind, Trees(proof.get("steps", []), problem.axes)
    if undefined:
        _prove_undefined(problem, proof["witness"])
    elif claim.holds(_POSSIBLE.get(kind, WHOLE)):
        return
    elif kind == "range" or (kind != "probability" and not _is_random(problem)):
        _prove_range(problem, claim, proof, trees)
    else:
        _prove_statistic(problem, claim, proof, trees)


def _is_random(problem: Problem) -> bool:
    return any(axis.random and problem.formula.axes >> axis.index & 1 for axis in problem.axes)


def _prove_undefined(problem: Problem, witness: Any) -> None:
    require(problem.kind != "probability", "a probability is never undefined")
    boxes = witness_boxes(witness, problem.whole)
    needs_mass = problem.kind != "range" and _is_random(problem)
    if needs_mass:
        positive = all(has_mass(segment) for segment in boxes[2] if segment.axis.random)
        if positive and problem.density:
            positive = Measure(boxes[2], Program([problem.density])).mass.lo > 0
        require(positive, "the witness is not shown to have any mass")
    prove_undefined(problem.formula, boxes, throughout=needs_mass)


def _prove_range(problem: Problem, claim: Interval, proof: Any, trees: Trees) -> None:
    root, whole = problem.formula, problem.whole
    facts = analyse(root, whole, almost_surely=False)
    prove_defined(root, facts, trees.leaves(proof.get("defined", "0"), whole))
    if problem.kind in ("variance", "std"):
        require(claim.holds(ZERO), "the claim is false: nothing is random, so the answer is 0")
        return
    for key, formula, level in (("minimum", root, claim.lo), ("maximum", -root, -claim.hi)):
        descent = Descent(formula, facts, whole, level, proof.get("bernstein") is True)
        descent.prove(trees, proof.get(key, "0"))


def _prove_statistic(problem: Problem, claim: Interval, proof: Any, trees: Trees) -> None:
    if problem.kind == "std":
        require(claim.hi >= 0, "the claim is false: a standard deviation is not negative")
        lo = max(claim.lo, ZERO.lo)
        claim = Interval(lo * lo, claim.hi * claim.hi)  # exactly: rounding outward would weaken it
    facts = analyse(problem.formula, problem.whole, almost_surely=True)
    statistic = _STATISTICS[problem.kind](problem.formula, facts, problem.density)
    cells = list(trees.leaves(proof.get("cells", "0"), problem.whole, random=False))
    partitions = listed(proof.get("partitions", [{}] * len(cells)), "partitions")
    require(len(partitions) == len(cells), "the partitions do not match the cells: one is missing")
    for cell, partition in zip(cells, partitions, strict=True):
        table(partition, "a partition", [], ["boxes", "shift"])
        if cell is not None:
            statistic.shift = Interval.at(rational(partition.get("shift", "0")))
            boxes = trees.leaves(partition.get("boxes", "0"), cell, random=True)
            statistic.prove([box for box in boxes if box is not None], claim)
