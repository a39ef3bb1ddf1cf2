"""Each family with its CDF, mean and variance in closed form, by mpmath."""

from functools import partial
from typing import NamedTuple

import mpmath as mp
from mpmath import mpf

import verified_uq as vuq


class Case(NamedTuple):
    law: object
    cdf: object
    mean: object
    variance: object


def _student(x):
    tail = mp.betainc(2.5, 0.5, 0, 5 / (5 + x * x), regularized=True) / 2
    return tail if x < 0 else 1 - tail


def _unit(x):
    return min(max(x, 0), 1)


with mp.workdps(80):
    _LOG_VARIANCE, _SCALE = mp.log(mpf(17) / 16), mp.sqrt(6) / mp.pi / 2
    CASES = {
        "normal": Case(vuq.Normal(mean=1, std=2), lambda x: mp.ncdf(x, 1, 2), 1, 4),
        "lognormal": Case(
            vuq.LogNormal(mean=1, std=0.25),
            lambda x: mp.ncdf(mp.log(max(x, 0)), -_LOG_VARIANCE / 2, mp.sqrt(_LOG_VARIANCE)),
            1,
            mpf(1) / 16,
        ),
        "uniform": Case(vuq.Uniform(lower=-1, upper=2), lambda x: _unit((x + 1) / 3), 0.5, 0.75),
        "triangular": Case(
            vuq.Triangular(lower=0, mode=1, upper=3),
            lambda x: max(x, 0) ** 2 / 3 if x < 1 else 1 - max(3 - x, 0) ** 2 / 6,
            mpf(4) / 3,
            mpf(7) / 18,
        ),
        "beta": Case(
            vuq.Beta(alpha=0.5, beta=2.5, lower=0, upper=3),
            lambda x: mp.betainc(0.5, 2.5, 0, _unit(x / 3), regularized=True),
            0.5,
            mpf(5) / 16,
        ),
        "gamma": Case(
            vuq.Gamma(mean=3, variance=6),
            lambda x: mp.gammainc(1.5, 0, max(x, 0) / 2, regularized=True),
            3,
            6,
        ),
        "exponential": Case(
            vuq.Exponential(rate=2, location=-1),
            lambda x: -mp.expm1(-2 * max(x + 1, 0)),
            -0.5,
            0.25,
        ),
        "weibull": Case(
            vuq.Weibull(shape=0.5, scale=2), lambda x: -mp.expm1(-mp.sqrt(max(x, 0) / 2)), 4, 80
        ),
        "gumbel": Case(
            vuq.Gumbel(mean=1, std=0.5),
            lambda x: mp.exp(-mp.exp(-(x - 1) / _SCALE - mp.euler)),
            1,
            0.25,
        ),
        "student_t": Case(vuq.StudentT(df=5, location=1), lambda x: _student(x - 1), 1, mpf(5) / 3),
        "discrete": Case(
            vuq.Discrete(values=[2, 0.5, 1], weights=[0.25, 0.5, 0.25]),
            lambda x: (2 * (x >= 0.5) + (x >= 1) + (x >= 2)) / mpf(4),
            1,
            0.375,
        ),
        "mixture": Case(
            vuq.Mixture(
                components=[(0.75, vuq.Normal(mean=0, std=1)), (0.25, vuq.Discrete(values=[2]))]
            ),
            lambda x: (3 * mp.ncdf(x) + (x >= 2)) / 4,
            0.5,
            1.5,
        ),
        "truncated": Case(
            vuq.Normal(mean=0, std=1, truncate=[0, "inf"]),
            lambda x: 2 * mp.ncdf(max(x, 0)) - 1,
            mp.sqrt(2 / mp.pi),
            1 - 2 / mp.pi,
        ),
    }


class Family(NamedTuple):
    law: object
    member: object  # (s, t) in the unit square -> a law of the family


def _family(make, **sides):
    def member(*shares):
        picks = zip(sides.items(), shares, strict=False)
        return make(**{name: lo + share * (hi - lo) for (name, (lo, hi)), share in picks})

    return Family(make(**sides), member)


PBOXES = {
    "normal": _family(vuq.Normal, mean=(0, 1), std=(1, 2)),
    "lognormal": _family(vuq.LogNormal, mean=(2, 3), std=(1, 2)),
    "uniform": _family(vuq.Uniform, lower=(-1, 0), upper=(1, 3)),
    "triangular": _family(partial(vuq.Triangular, lower=0), mode=(0, 1), upper=(1, 2)),
    "beta": _family(partial(vuq.Beta, upper=2), alpha=(1, 3), beta=(2, 3)),
    "gamma": _family(vuq.Gamma, shape=(2, 3), scale=(1, 2)),
    "exponential": _family(vuq.Exponential, rate=(1, 2), location=(0, 1)),
    "weibull": _family(vuq.Weibull, shape=(1, 3), scale=(1, 2)),
    "gumbel": _family(vuq.Gumbel, mean=(0, 1), std=(1, 2)),
    "student_t": _family(vuq.StudentT, df=(5, 9), scale=(1, 2)),
    "truncated": _family(partial(vuq.Normal, truncate=[0, 3]), mean=(1, 2), std=(1, 2)),
    "mixture": _family(
        lambda a, b: vuq.Mixture(
            components=[(0.25, vuq.Discrete(values=[a, 2])), (0.75, vuq.Normal(mean=b, std=1))]
        ),
        a=(0, 1),
        b=(1, 2),
    ),
}
