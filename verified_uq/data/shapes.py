"""Laws that follow the data's own shape: the data themselves, kernels, and normal mixtures."""

import math
import warnings
from fractions import Fraction
from typing import Any

import numpy as np

from verified_uq.arithmetic.intervals import Floats
from verified_uq.errors import InputError

_MOST_KERNELS, _MOST_ATOMS, _REACH = 128, 2000, 6


def rounded(value: float, scale: float) -> float:
    """To the digits that mean something beside `scale`."""
    return round(float(value), 8 - math.floor(math.log10(scale)))


def empirical(values: Floats) -> dict[str, Any]:
    atoms, counts = np.unique(values, return_counts=True)
    if len(atoms) > _MOST_ATOMS:
        raise InputError(f'there are over {_MOST_ATOMS:,} different values. Use fit = "kde".')
    weights = [Fraction(count, len(values)) for count in counts.tolist()]
    return {"distribution": "discrete", "values": atoms.tolist(), "weights": weights}


def silverman(values: Floats) -> float:
    quartiles = float(np.ptp(np.quantile(values, [0.25, 0.75]))) / 1.34
    spread = min(float(values.std(ddof=1)), quartiles or math.inf)
    return float(f"{0.9 * spread * len(values) ** -0.2:.4g}")


def kernels(values: Floats, bandwidth: float, low: float, high: float) -> dict[str, Any]:
    """Normal ones, mirrored at the ends. Where there are many, near neighbours share one."""
    centres, counts = np.unique(values, return_counts=True)
    width = bandwidth / 4
    while len(centres) > _MOST_KERNELS:
        _, bins, counts = np.unique(values // width, return_inverse=True, return_counts=True)
        centres, width = np.bincount(bins, values) / counts, width * 1.25
    own = list(zip(centres.tolist(), counts.tolist(), strict=True))
    own += [
        (2 * end - centre, count)
        for end in (low, high)
        for centre, count in own
        if abs(centre - end) < _REACH * bandwidth
    ]
    total = sum(count for _, count in own)
    return _normals([(Fraction(count, total), centre, bandwidth) for centre, count in own])


def normal_mixture(values: Floats, count: int) -> dict[str, Any]:
    from sklearn.mixture import GaussianMixture  # slow to import

    if len(np.unique(values)) < 3 * count:
        raise InputError("there are too few different values. Give fewer components.")
    centre, spread = values.mean(), values.std()
    with warnings.catch_warnings(action="ignore"):
        found = GaussianMixture(count, tol=1e-7, max_iter=500, n_init=4, random_state=0)
        found.fit((np.sort(values)[:, None] - centre) / spread)
    shares = [max(round(1e9 * weight), 1) for weight in found.weights_]
    means, stds = centre + spread * found.means_.ravel(), spread * found.covariances_.ravel() ** 0.5
    return _normals(
        [(Fraction(shares[k], sum(shares)), means[k], stds[k]) for k in means.argsort()]
    )


def _normals(parts: list[tuple[Fraction, float, float]]) -> dict[str, Any]:
    components = [
        {"weight": w, "distribution": "normal", "mean": rounded(m, s), "std": rounded(s, s)}
        for w, m, s in parts
    ]
    return {"distribution": "mixture", "components": components}
