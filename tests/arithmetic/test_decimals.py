from fractions import Fraction

from hypothesis import given
from hypothesis import strategies as st

from verified_uq.arithmetic.decimals import enclosing_text, printable_ends

finite = st.floats(-1e300, 1e300)


@given(finite)
def test_reported_ends_hold_as_doubles_and_as_decimals(x):
    lo, hi = printable_ends(x, x)
    assert lo <= x <= hi
    assert Fraction(repr(lo)) <= x <= Fraction(repr(hi))


@given(finite, st.integers(1, 17))
def test_printed_digits_enclose(x, digits):
    lo, hi = map(Fraction, enclosing_text(x, x, digits).strip("[]").split(", "))
    assert lo <= x <= hi
    assert hi - lo <= abs(Fraction(x)) / 10 ** (digits - 1)
