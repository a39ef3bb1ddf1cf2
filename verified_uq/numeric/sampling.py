"""Seeded samples of normal scores, and what independent samples show with a stated confidence."""

import math
from collections.abc import Iterator

import numpy as np

from verified_uq.arithmetic.intervals import Floats

REPLICATES = 8
_FIRST_BATCH, _LARGEST_BATCH, _ROUNDING = 16, 1 << 17, 1e-11


def batches(design: str, count: int, width: int, random: np.random.Generator) -> Iterator[Floats]:
    """At most `count` rows in all. The batches of a design other than Monte Carlo are independent
    replicates of it, whose spread gives a standard error."""
    if design == "monte_carlo":
        drawn = 0
        while drawn < count:
            size = min(
                max(drawn, _FIRST_BATCH),
                max(count // 4, _FIRST_BATCH),
                _LARGEST_BATCH,
                count - drawn,
            )
            drawn += size
            yield random.standard_normal((size, width))
        return
    size = min(max(count // REPLICATES, 1), _LARGEST_BATCH)
    size = 1 << size.bit_length() - 1 if design == "sobol_points" else size
    for _ in range(count // size):
        yield scores(design, size, width, random)


def scores(design: str, count: int, width: int, random: np.random.Generator) -> Floats:
    from scipy.special import ndtri  # slow to import
    from scipy.stats import qmc

    if design == "monte_carlo" or not width:
        return random.standard_normal((count, width))
    if design == "latin_hypercube":
        levels = qmc.LatinHypercube(width, rng=random).random(count)
    else:
        levels = qmc.Sobol(width, bits=52, rng=random).random_base2(count.bit_length() - 1)
    return np.asarray(ndtri(levels.clip(2.0**-53, 1 - 2.0**-53)))


def clopper_pearson(
    surely: int, possibly: int, count: int, confidence: float
) -> tuple[float, float]:
    """Of `count` trials, `surely` were events, and `possibly` may have been."""
    from scipy.special import betainccinv, betaincinv

    tail = (1 - confidence) / 2
    lower = betaincinv(surely, count - surely + 1, tail) if surely else 0.0
    upper = betainccinv(possibly + 1, count - possibly, tail) if possibly < count else 1.0
    return float(lower) * (1 - _ROUNDING), min(float(upper) * (1 + _ROUNDING), 1.0)


def enough_to_show(limit: float, confidence: float) -> int:
    """The trials after which no event at all leaves Clopper and Pearson's bound below the limit."""
    return math.ceil(1.001 * math.log((1 - confidence) / 2) / math.log1p(-limit))


def order_statistics(values: Floats, level: float, confidence: float) -> tuple[float, float]:
    """Values between which the quantile lies. One that is NaN may be anything."""
    from scipy.stats import binom

    tail, count = (1 - confidence) / 2 * (1 - _ROUNDING), len(values)
    lows, highs = (
        np.sort(np.nan_to_num(values, nan=end, posinf=np.inf, neginf=-np.inf))
        for end in (-np.inf, np.inf)
    )
    first, last = int(binom.ppf(tail, count, level)), int(binom.isf(tail, count, level))
    return float(lows[first - 1]) if first else -math.inf, float(
        highs[last]
    ) if last < count else math.inf


def band_width(count: int, confidence: float) -> float:
    """Of Dvoretzky, Kiefer and Wolfowitz, with Massart's constant."""
    return math.sqrt(math.log(2 / (1 - confidence)) / (2 * count)) + _ROUNDING
