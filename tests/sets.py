"""Sets of laws that hold a given discrete law, and exact statistics under such laws."""

import math
from fractions import Fraction
from itertools import product

from hypothesis import strategies as st
from oracle import real

import verified_uq as vuq

atoms = st.lists(st.integers(-10, 10).map(lambda k: Fraction(k, 5)), min_size=1, max_size=4)


def moments(values, order):
    return [sum(x**k for x in values) / len(values) for k in range(1, order + 1)]


def focal(*elements):
    return vuq.Moments(focal=[{"interval": [a, b], "mass": mass} for a, b, mass in elements])


def _cells(values, order, blur):
    cells = []
    for ends, own in (
        ([-2, 0], [x for x in values if x < 0]),
        ([0, 2], [x for x in values if x >= 0]),
    ):
        mass = Fraction(len(own), len(values))
        cells.append({"support": ends, "mass": [max(mass - blur, 0), mass + blur]})
        cells[-1] |= {"moments": moments(own, order)} if own and order else {}
    return vuq.Moments(cells=cells)


def _loose_mean(values):
    mean, square = moments(values, 2)
    return vuq.Moments(
        support=[-2, 2], mean=[mean - Fraction(1, 4), mean], variance=square - mean**2
    )


_HOLDERS = {
    "support": lambda values: vuq.Moments(support=[-2, 2]),
    "mean": lambda values: vuq.Moments(support=[-2, 2], moments=moments(values, 1)),
    "three": lambda values: vuq.Moments(support=[-2, 2], moments=moments(values, 3)),
    "unbounded": lambda values: vuq.Moments(support=["-inf", "inf"], moments=moments(values, 2)),
    "half": lambda values: vuq.Moments(support=["-inf", 2], moments=moments(values, 2)),
    "ranges": lambda values: vuq.Moments(
        support=[-2, 2], moments=[[m, m + Fraction(1, 9)] for m in moments(values, 2)]
    ),
    "loose mean": _loose_mean,
    "cells": lambda values: _cells(values, 1, 0),
    "masses": lambda values: _cells(values, 0, Fraction(1, 10)),
    "moments_of": lambda values: (
        vuq.Moments(moments_of=vuq.Discrete(values=values), cells=2, order=1)
        if len(set(values)) > 1
        else values[0]
    ),
    "focal": lambda values: focal(
        *((x - Fraction(k, 3), x, Fraction(1, len(values))) for k, x in enumerate(values))
    ),
    "known": lambda values: vuq.Discrete(values=values),
    "envelope": lambda values: vuq.Discrete(
        values=[[x, x + Fraction(1, 2)] for x in values], envelope=True
    ),
}
held = st.builds(
    lambda kind, values: (_HOLDERS[kind](values), values), st.sampled_from(list(_HOLDERS)), atoms
)


def outcomes(formula, names, points):
    """None if the oracle cannot tell one of them."""
    values = [formula.at(dict(zip(names, point, strict=True))) for point in points]
    return None if any(value is not None and math.isnan(value) for value in values) else values


def independent(*laws):
    return list(product(*laws))


def statistic(kind, values):
    """Of equally likely values. For a probability of being positive, the least and the most."""
    if kind == "probability":
        surely = sum(value is not None and value > 1e-40 for value in values)
        possibly = sum(value is None or value > -1e-40 for value in values)
        return real(Fraction(surely, len(values))), real(Fraction(possibly, len(values)))
    mean = sum(values) / len(values)
    return (mean if kind == "mean" else sum((x - mean) ** 2 for x in values) / len(values),) * 2
