"""The quantiles, the CDF and the density of a law, roughly."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from verified_uq.arithmetic.intervals import Floats
from verified_uq.formulas.constants import approximately, nearest
from verified_uq.inputs.pieces import Atom, Curve, Weighted

_SCIPY = {"Normal": "norm", "Uniform": "uniform", "Triangular": "triang", "Beta": "beta"}
_SCIPY |= {"Gamma": "gamma", "Weibull": "weibull_min", "Gumbel": "gumbel_r", "StudentT": "t"}


class _Rough:
    """A curve in doubles."""

    def __init__(self, curve: Curve) -> None:
        from scipy import stats  # slow to import

        self._curve, law = curve, curve.coordinate.law
        self._law: Any = getattr(stats, _SCIPY[type(law).__name__])(*map(approximately, law.shapes))
        self._location, self._scale = approximately(curve.location), approximately(curve.scale)
        start, stop = curve.coordinate.ends
        ends = [approximately(start) if start else -np.inf, approximately(stop) if stop else np.inf]
        self._below, self._above = self._law.cdf(ends), self._law.sf(ends)
        self._mass = (
            self._below[1] - self._below[0]
            if self._below[0] < 0.5
            else self._above[0] - self._above[1]
        )

    def quantile(self, levels: Floats, complements: Floats) -> Floats:
        below = self._below[0] + levels * self._mass
        above = self._above[1] + complements * self._mass
        lower, z = below < above, np.empty(np.shape(levels))
        z[lower], z[~lower] = self._law.ppf(below[lower]), self._law.isf(above[~lower])
        x, curve = self._location + self._scale * z, self._curve
        return np.clip(
            np.exp(x) if curve.exponential else x,
            approximately(curve.low) if curve.low else -np.inf,
            approximately(curve.high) if curve.high else np.inf,
        )

    def cdf(self, x: Floats) -> Floats:
        x = np.log(np.maximum(x, 1e-320)) if self._curve.exponential else x
        z = (x - self._location) / self._scale
        if self._below[0] < 0.5:
            return np.asarray(np.clip((self._law.cdf(z) - self._below[0]) / self._mass, 0, 1))
        return np.asarray(np.clip((self._above[0] - self._law.sf(z)) / self._mass, 0, 1))

    def density(self, x: Floats) -> Floats:
        curve = self._curve
        inside = (x >= (approximately(curve.low) if curve.low else -np.inf)) & (
            x <= (approximately(curve.high) if curve.high else np.inf)
        )
        x = np.maximum(x, 1e-300) if curve.exponential else x
        z = ((np.log(x) if curve.exponential else x) - self._location) / self._scale
        stretch = self._scale * self._mass * (x if curve.exponential else 1)
        return np.where(inside, self._law.pdf(z) / stretch, 0.0)


_rough = lru_cache(maxsize=1024)(_Rough)


def quantiles(
    pieces: Sequence[Weighted], levels: Floats, complements: Floats | None = None
) -> Floats:
    """`complements` are one minus the levels, for the digits of an upper tail."""
    complements = 1 - levels if complements is None else complements
    curves = [(approximately(w), _rough(p)) for w, p in pieces if isinstance(p, Curve)]
    atoms = sorted((nearest(p.value), approximately(w)) for w, p in pieces if isinstance(p, Atom))
    values, running = np.array([x for x, _ in atoms]), np.cumsum([0.0, *(w for _, w in atoms)])
    if not curves:
        return np.asarray(values[np.searchsorted(running[1:-1], levels)])
    own = [curve.quantile(levels, complements) for _, curve in curves]
    if len(pieces) == 1:
        return np.asarray(own[0])
    lo = np.minimum(np.min(own, axis=0), values.min(initial=np.inf))
    hi = np.maximum(np.max(own, axis=0), values.max(initial=-np.inf))
    lo = lo - 1e-9 * np.abs(lo) - 1e-300
    for _ in range(70):
        middle = lo / 2 + hi / 2
        below = running[np.searchsorted(values, middle, "right")]
        reached = sum((w * curve.cdf(middle) for w, curve in curves), below) >= levels
        lo, hi = np.where(reached, lo, middle), np.where(reached, middle, hi)
    passed = np.searchsorted(values, hi, "right")
    on_atom = passed > np.searchsorted(values, lo, "right")
    return np.asarray(np.where(on_atom, np.append(values, 0.0)[passed - 1], hi))


def density(pieces: Sequence[Weighted], x: Floats) -> Floats:
    """Of its curves."""
    curves = (approximately(w) * _rough(p).density(x) for w, p in pieces if isinstance(p, Curve))
    return sum(curves, np.zeros(np.shape(x)))


def cumulative(pieces: Sequence[Weighted], x: Floats) -> Floats:
    parts = (
        approximately(w)
        * (_rough(p).cdf(x) if isinstance(p, Curve) else x >= approximately(p.value))
        for w, p in pieces
    )
    return np.asarray(np.sum(list(parts), axis=0))
