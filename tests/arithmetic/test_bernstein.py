from fractions import Fraction
from math import comb

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracle import ranges, shares, tenths

import verified_uq as vuq

polynomials = st.dictionaries(st.tuples(st.integers(1, 4), st.integers(1, 3)), tenths, min_size=1)


def evaluate(form, point):
    total = Fraction(0)
    for index, coefficient in np.ndenumerate(form.coefficients):
        for k, (name, degree) in zip(index, form.degrees.items(), strict=True):
            lo, hi = form.box[name]
            t = (point[name] - lo) / (hi - lo)
            coefficient *= comb(degree, k) * t**k * (1 - t) ** (degree - k)
        total += coefficient
    return total


@given(polynomials, ranges, ranges, shares, shares)
def test_forms_and_their_halves_equal_the_polynomial(terms, xs, ys, s, t):
    text = "x + y + " + " + ".join(f"({c})*x**{i}*y**{j}" for (i, j), c in terms.items())
    x, y = xs[0] + s * (xs[1] - xs[0]), ys[0] + t * (ys[1] - ys[0])
    value = x + y + sum(c * x**i * y**j for (i, j), c in terms.items())
    form = vuq.bernstein(text, {"x": xs, "y": ys})
    assert form.lower <= value <= form.upper
    for part in (form, *form.subdivide("x"), *form.subdivide("y")):
        assert evaluate(part, {"x": x, "y": y}) == value


def test_subdivision_gains_the_vertex_property():
    form = vuq.bernstein("x*(1 - x)", {"x": (0, 1)})
    assert list(form.coefficients) == [0, Fraction(1, 2), 0]
    assert (form.lower_is_sharp, form.upper_is_sharp) == (True, False)
    left, _ = form.subdivide("x")
    assert (left.upper, left.upper_is_sharp) == (Fraction(1, 4), True)


def test_other_formulas_are_refused():
    with pytest.raises(vuq.InputError, match=r"sin\(x\) is not a polynomial"):
        vuq.bernstein("x + sin(x)", {"x": (0, 1)})
