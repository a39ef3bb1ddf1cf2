"""Random inputs of every kind, each with laws that it allows, as quantile functions from SciPy."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from scipy import stats
from sets import focal, moments

import verified_uq as vuq


class Drawn(NamedTuple):
    given: object
    members: list  # each takes levels to values
    kind: str  # "fixed", "unknown", "law", "pbox" or "set"


def _tenths(random, low, high):
    return random.randint(round(10 * low), round(10 * high)) / 10


def _gumbel(location, scale):
    return stats.gumbel_r(location, scale)


def _lognormal(mean, std):
    spread = math.log1p((std / mean) ** 2)
    return stats.lognorm(math.sqrt(spread), 0, mean * math.exp(-spread / 2))


# Each family's twin in SciPy, and the range from which each parameter is drawn.
FAMILIES = {
    vuq.Normal: (lambda mean, std: stats.norm(mean, std), {"mean": (-1, 2), "std": (0.1, 1.2)}),
    vuq.LogNormal: (_lognormal, {"mean": (0.5, 2), "std": (0.1, 0.6)}),
    vuq.Uniform: (
        lambda lower, upper: stats.uniform(lower, upper - lower),
        {"lower": (-2, 0.4), "upper": (1, 3)},
    ),
    vuq.Triangular: (
        lambda lower, mode, upper: stats.triang(
            (mode - lower) / (upper - lower), lower, upper - lower
        ),
        {"lower": (-2, -0.5), "mode": (0, 0.5), "upper": (1, 2)},
    ),
    vuq.Beta: (lambda alpha, beta: stats.beta(alpha, beta), {"alpha": (0.5, 4), "beta": (0.5, 4)}),
    vuq.Gamma: (
        lambda shape, scale: stats.gamma(shape, 0, scale),
        {"shape": (0.6, 5), "scale": (0.1, 0.6)},
    ),
    vuq.Exponential: (lambda rate: stats.expon(0, 1 / rate), {"rate": (0.8, 4)}),
    vuq.Weibull: (
        lambda shape, scale: stats.weibull_min(shape, 0, scale),
        {"shape": (0.8, 4), "scale": (0.4, 2)},
    ),
    vuq.Gumbel: (_gumbel, {"location": (-1, 1), "scale": (0.1, 0.8)}),
    vuq.StudentT: (lambda df, scale: stats.t(df, 0, scale), {"df": (1, 12), "scale": (0.2, 1)}),
}


def _within(law, cut):
    low, high = law.cdf(cut) if cut else (0, 1)
    return lambda u: law.ppf(low + (high - low) * u)


def _family(random, unknowns=0, bounded=False, **keys):
    family = random.choice(list(FAMILIES))
    twin, ranges = FAMILIES[family]
    low = {key: _tenths(random, *ends) for key, ends in ranges.items()}
    high = low | {
        key: round(low[key] + 0.4, 1) for key in random.sample(list(low), min(unknowns, len(low)))
    }
    cut = None
    if bounded or random.random() < 0.25:
        cut = [
            round(float(twin(**low).ppf(level)), 2) + side
            for level, side in ((0.1, -0.013), (0.97, 0.017))
        ]
    stated = {key: own if own == high[key] else [own, high[key]] for key, own in low.items()}
    settings = [low, high, {key: random.uniform(own, high[key]) for key, own in low.items()}]
    members = [_within(twin(**own), cut) for own in settings[: 3 if unknowns else 1]]
    return family(**stated, truncate=cut, **keys), members


def _atoms(random):
    return sorted(_tenths(random, -1.9, 1.9) for _ in range(random.choice([2, 4])))


def _equally(values):
    return lambda u: np.array(values)[(u * len(values)).astype(int)]


def constant(random):
    return Drawn(value := _tenths(random, -2, 2), [_equally([value])], "fixed")


def interval(random):
    low = _tenths(random, -2, 1)
    high = round(low + _tenths(random, 0.1, 2), 1)
    members = [_equally([x]) for x in (low, high, random.uniform(low, high))]
    return Drawn(vuq.Interval(low, high), members, "unknown")


def law(random):
    return Drawn(*_family(random), "law")


def discrete(random):
    return Drawn(vuq.Discrete(values=(values := _atoms(random))), [_equally(values)], "law")


def mixture(random):
    first, second = law(random), random.choice([law, discrete])(random)

    def member(u):
        return np.where(
            u < 0.25, first.members[0]((4 * u) % 1), second.members[0](((4 * u - 1) / 3) % 1)
        )

    # Its member is not monotone in the level, so it stays out of Gaussian copulas.
    return Drawn(
        vuq.Mixture(components=[(0.25, first.given), (0.75, second.given)]), [member], "mixture"
    )


def fitted(random):
    values = np.array([*_atoms(random), 2.5])
    return Drawn(
        vuq.Data(values, fit="normal"), [stats.norm(values.mean(), values.std()).ppf], "fit"
    )


def pbox(random):
    return Drawn(*_family(random, random.choice([1, 1, 2])), "pbox")


def envelope(random):
    given, (first, second, _) = _family(random, 1, envelope=True)
    return Drawn(given, [first, second, lambda u: (first(u) + second(u)) / 2], "set")


def moment_set(random):
    values = _atoms(random)
    support = random.choice([[-2, 2], [-2, 2], [-2, "inf"], ["-inf", "inf"]])
    known = moments([Fraction(str(x)) for x in values], random.randint(1 + (support != [-2, 2]), 3))
    return Drawn(vuq.Moments(support=support, moments=known), [_equally(values)], "set")


def moments_of(random):
    given, members = _family(random, bounded=True)
    return Drawn(
        vuq.Moments(moments_of=given, cells=random.randint(1, 3), order=random.randint(0, 2)),
        members,
        "set",
    )


def focal_set(random):
    lows = _atoms(random)
    highs = [round(x + _tenths(random, 0, 1.5), 1) for x in lows]
    elements = [(a, b, 1 / len(lows)) for a, b in zip(lows, highs, strict=True)]
    inside = [random.uniform(a, b) for a, b, _ in elements]
    return Drawn(focal(*elements), list(map(_equally, (lows, highs, inside))), "set")


def band(random):
    values = _atoms(random) * 4
    return Drawn(
        vuq.Data(values, confidence=0.9, support=[-2, 2]), [_equally(sorted(values))], "set"
    )


KNOWN = [law] * 6 + [discrete, mixture, fitted, constant]
ANY = KNOWN + [interval] * 3 + [pbox] * 3 + [envelope, moment_set, moments_of, focal_set, band]
