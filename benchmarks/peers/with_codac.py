"""codac's paving, with a union of separators: that beat one separator on the maximum, and sivia."""

import time

from codac import (
    AnalyticFunction,
    Interval,
    IntervalVector,
    PavingInOut,
    SepInverse,
    VectorVar,
    oo,
    pave,
    sqr,
)
from codac import pow as power
from problems import UNDECIDED, serve


def crespo():
    """Its box size is lowered until the fraction is met. Only the last run counts."""
    x = VectorVar(2)
    p, q = x[0], x[1]
    a, b, c = sqr(p) * power(q, 4), power(p, 4) * sqr(q), 3 * sqr(p) * sqr(q)
    g1 = a + b - c - p * q + (power(p, 6) + power(q, 6)) / 200 - 0.07
    g2 = -a / 2 - b + c + power(p, 5) * power(q, 3) / 10 - 0.9
    first, second = (SepInverse(AnalyticFunction([x], g), Interval(0, oo)) for g in (g1, g2))
    size = 0.005
    while True:
        started = time.perf_counter()
        paving = pave(IntervalVector([[-2, 2], [-2, 2]]), first | second, size)
        seconds = time.perf_counter() - started
        left = sum(box.volume() for box in paving.boxes(PavingInOut.bound)) / 16
        if left <= UNDECIDED:
            return {"seconds": seconds, "undecided": left}
        size *= 0.97 * (UNDECIDED / left) ** (0.8 if left > 2 * UNDECIDED else 1)


if __name__ == "__main__":
    serve({"crespo": crespo})
