"""A function that never falls, known only to lie between two polylines (proofs/tables.md)."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence
from itertools import accumulate, pairwise
from typing import Any

from flint import arb, fmpq

from verified_uq.checker.germs import Germ
from verified_uq.checker.intervals import INF, MINUS_INF, End, Interval
from verified_uq.checker.ramps import BITS, FAR, WHOLE, above
from verified_uq.checker.taylor import Model


class Floor:
    """A lower bound: `before` up to the first knot, and level after the last.

    It takes the foot of an upright stretch, or the top if it is `closed`.
    """

    def __init__(
        self, before: int, knots: Sequence[int], levels: Sequence[int], closed: bool = False
    ) -> None:
        self._search = bisect_right if closed else bisect_left
        self._x = list(accumulate([*knots[:1], *knots] or [0], max))
        self._y = list(accumulate([*levels[::-1], before], min))[::-1]

    def at(self, point: int) -> int:
        """-FAR stands for minus infinity."""
        x, y, k = self._x, self._y, self._search(self._x, point)
        if not 0 < k < len(x) or point <= -FAR:
            return y[-1 if k and point > -FAR else 0]
        return y[k - 1] + (y[k] - y[k - 1]) * (point - x[k - 1]) // (x[k] - x[k - 1])

    def least(self, lo: int, hi: int, centre: int, slope: int, bend: int) -> fmpq:
        """Of the polyline minus a parabola."""
        inside = slice(bisect_left(self._x, lo), bisect_right(self._x, hi))
        x, y = [lo, *self._x[inside], hi], [self.at(lo), *self._y[inside], self.at(hi)]
        slope <<= BITS
        pairs = zip((place - centre for place in x), y, strict=True)
        least = min((level << 2 * BITS) - (slope + bend * d) * d for d, level in pairs)
        # Between two knots, a concave parabola rises above its chord.
        bulge = -bend * max(b - a for a, b in pairwise(x)) ** 2 // 4 + 1 if bend < 0 else 0
        return fmpq(least - bulge >> 2 * BITS, WHOLE)


def _end(level: int) -> End:
    return fmpq(level, WHOLE) if level > -FAR else MINUS_INF


class Band:
    """`mirrored` is a lower bound of -f(-x)."""

    def __init__(self, lower: Floor, mirrored: Floor, limits: Interval) -> None:
        self._lower, self._mirrored, self._limits = lower, mirrored, limits
        self._parabolas: dict[tuple[int, int], tuple[arb, list[arb]]] = {}

    def apply(self, lift: Callable[[Interval], Any], x: Any, reach: Any = None) -> Any:
        """In any arithmetic. Any enclosure of `reach` holds the value too."""
        lo, hi = -above(-x.bounds.lo), above(x.bounds.hi)
        ends = Interval(_end(self._lower.at(lo)), -_end(self._mirrored.at(-hi)))
        bounds = ends.meet(self._limits)
        if reach and not ends.bounded:
            # A germ that is given bounds forgets how slowly it can fall to zero.
            falls = isinstance(reach, Germ) and reach.product[0].lo > 0 >= bounds.lo
            return reach if falls else reach.meet(bounds)
        known = ends.lo is not MINUS_INF and ends.hi is not INF and -FAR < lo < hi - 9 < FAR - 9
        if not (known and isinstance(x, Model) and len(x.terms) > 1):
            return lift(bounds)
        if (lo, hi) not in self._parabolas:
            self._parabolas[lo, hi] = self._parabola(lo, hi)
        return x.composed(*self._parabolas[lo, hi]).within(bounds)

    def _parabola(self, lo: int, hi: int) -> tuple[arb, list[arb]]:
        """One through three points, whose constant term holds how far the polylines stray."""
        centre, reach = (lo + hi) // 2, (hi - lo) * 433 // 1000
        first, middle, last = (
            self._lower.at(x) - self._mirrored.at(-x)
            for x in (centre - reach, centre, centre + reach)
        )
        slope = (last - first << BITS) // (4 * reach)
        bend = (first - 2 * middle + last << 2 * BITS) // (4 * reach**2)
        rest = Interval(
            self._lower.least(lo, hi, centre, slope, bend),
            -self._mirrored.least(-hi, -lo, -centre, slope, -bend),
        )
        return arb(centre) / WHOLE, [rest.ball(), arb(slope) / WHOLE, arb(bend) / WHOLE]
