"""Time per box for the natural interval evaluation of Crespo, Giesy and Kenny's g1."""

import timeit

import numpy as np
from flint import arb

from verified_uq.arithmetic.intervals import Intervals
from verified_uq.arithmetic.jit import compile_kernels
from verified_uq.arithmetic.spans import Span
from verified_uq.certified.evaluator import Evaluator
from verified_uq.certified.space import Unknown
from verified_uq.formulas.parser import parse
from verified_uq.formulas.program import Facts

G1 = "p1**2*p2**4 + p1**4*p2**2 - 3*p1**2*p2**2 - p1*p2 + (p1**6 + p2**6)/200 - 7/100"
BOXES, RADIUS, TARGET = 4096, 1e-3, 30


def main():
    compile_kernels()
    centres = np.random.default_rng(0).uniform(-2, 2, (2, BOXES))
    boxes = Intervals.between(centres - RADIUS, centres + RADIUS)
    axes = [Unknown(name, Span.at(-3), Span.at(3)) for name in ("p1", "p2")]
    evaluator = Evaluator(axes, [parse(G1)], Facts())
    balls = [(arb(a, RADIUS), arb(b, RADIUS)) for a, b in centres.T]
    offset = arb(7) / 100

    def in_arb():
        return [
            a**2 * b**4 + a**4 * b**2 - 3 * a**2 * b**2 - a * b + (a**6 + b**6) / 200 - offset
            for a, b in balls
        ]

    ours, theirs = (
        min(timeit.repeat(work, number=5, repeat=15)) / 5 / BOXES * 1e9
        for work in (lambda: evaluator.natural(boxes), in_arb)
    )
    print(f"kernels {ours:.0f} ns, arb loop {theirs:.0f} ns per box")
    print(f"{theirs / ours:.0f} times as fast (target {TARGET})")


if __name__ == "__main__":
    main()
