import itertools
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from verified_uq.arithmetic.halfspace import share_below


def share(slopes, level, tilt, slack=0.0):
    columns = (np.array(row, dtype=float)[:, None] for row in (slopes, tilt))
    slopes, tilt = columns
    tied = np.zeros(len(slopes), dtype=bool)
    return share_below(slopes, np.array([level]), tilt, np.full(tilt.shape, slack), tied)[0][0]


def exact_share(a, b, level, p, q):
    """P(a s + b t < level) under the density (1 + p s)(1 + q t) / 4, by Simpson's rule."""
    a, b, level, p, q = map(Fraction, (a, b, level, p, q))

    def inner(s):
        t = min(max((level - a * s) / b, -1), 1)
        below = (t + 1) / 2 + q * (t * t - 1) / 4
        return (1 + p * s) / 2 * (below if b > 0 else 1 - below)

    cuts = sorted({-1, 1, *(min(max((level + side * b) / a, -1), 1) for side in (1, -1))})
    pieces = itertools.pairwise(cuts)
    return (
        sum((inner(u) + 4 * inner(Fraction(u + v) / 2) + inner(v)) * (v - u) for u, v in pieces) / 6
    )


slopes = st.floats(1e-9, 3) | st.floats(-3, -1e-9)
tilts = st.floats(-0.9, 0.9)


@given(slopes, slopes, st.floats(-7, 7), tilts, tilts)
def test_the_share_is_a_lower_bound_that_is_tight_to_second_order(a, b, level, p, q):
    found, truth = share([a, b], level, [p, q]), exact_share(a, b, level, p, q)
    assert found <= truth
    assert truth - found <= 2 * abs(p * q) + 1e-5


@pytest.mark.parametrize("axes", range(1, 7))
def test_a_plane_through_the_centre_halves_a_uniform_box(axes):
    assert 0.5 - 1e-10 < share(np.arange(1, axes + 1), 0.0, np.zeros(axes)) <= 0.5
