"""Intervals that are wide, tiny, huge, infinite or touch zero, each with points inside it."""

import math
import sys
from fractions import Fraction

import numpy as np
from hypothesis import strategies as st

from verified_uq.arithmetic.intervals import Intervals

LARGEST = sys.float_info.max
_EDGES = [0.0, 5e-324, 2.0**-1022, 2.0**-960, 1e-160, 0.1, 1.0, 2.0**26, 1e22, 1e160, LARGEST]
doubles = st.one_of(
    st.floats(allow_nan=False, allow_infinity=False),
    st.floats(-10, 10),
    st.floats(-800, 800),
    st.sampled_from([sign * x for x in _EDGES for sign in (1, -1)]),
    st.integers(-40, 40).map(lambda n: n * math.pi / 2),
)


@st.composite
def intervals(draw):
    """The ends, and some finite doubles between them."""
    first = draw(doubles)
    second = draw(doubles | st.sampled_from([first, first * (1 - 1e-9), math.inf, -math.inf]))
    lo, hi = sorted((first, second))
    near, far = Fraction(max(lo, -LARGEST)), Fraction(min(hi, LARGEST))
    points = [near, far, near + (far - near) * draw(st.fractions(0, 1)), min(max(near, 0), far)]
    return (lo, hi), [float(point) for point in points]


def as_intervals(ends):
    return Intervals(np.array(ends, dtype=float)[:, None])


def ends_of(result):
    lo, hi = map(float, result.ends.ravel())
    assert lo <= hi
    assert lo < math.inf
    assert hi > -math.inf
    return lo, hi
