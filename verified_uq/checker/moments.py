"""The mean and the variance, box by box (proofs/moments.md)."""

from collections.abc import Sequence

from verified_uq.checker.boxes import Box
from verified_uq.checker.formulas import number
from verified_uq.checker.intervals import NONNEGATIVE, ONE, WHOLE, Interval
from verified_uq.checker.probability import chances
from verified_uq.checker.ranges import taylor
from verified_uq.checker.singular import singular_integral
from verified_uq.checker.statistics import Measure, Statistic
from verified_uq.checker.taylor import Model


class Mean(Statistic):
    """Integrates the powers of the formula minus `shift`."""

    powers = 1

    def contribution(self, box: Box, measure: Measure) -> Sequence[Model]:
        run, mass = taylor(self.program, box), measure.mass
        state = run.states[self.root]
        if state.doubts:
            return [Model.constant(WHOLE)] * self.powers
        centred = run.values[self.root] + Model.constant(-self.shift)
        models = [centred**power for power in range(1, self.powers + 1)]
        means = [model.bounds for model in models]
        if state.pivot:
            true, false = chances(state.pivot, run, measure)
            inputs = [segment.bounds for segment in box]
            runs = (
                self.program.run(inputs, assume={state.pivot: holds}) for holds in (True, False)
            )
            a, b = (side.values[self.root] + -self.shift for side in runs)
            for k in range(self.powers):
                shares = Interval.at(true), Interval.at(1 - false)
                first, last = (a ** (k + 1) * p + b ** (k + 1) * (ONE + -p) for p in shares)
                means[k] = means[k].meet(first.hull(last))
        plain = [mean * mass for mean in means]
        if not plain[-1].bounded:
            integrands = (self.root ** number(k + 1) * self.weight for k in range(self.powers))
            linear, *squares = (singular_integral(integrand, box) for integrand in integrands)
            about_shift = [linear + -self.shift * mass]
            about_shift += [
                x + -(linear + linear + -self.shift * mass) * self.shift for x in squares
            ]
            plain = list(map(Interval.meet, plain, about_shift))
        return list(map(_better, map(measure.integral, models), plain))

    def from_totals(self, *totals: Model) -> Interval:
        return totals[0].bounds + self.shift


class Variance(Mean):
    powers = 2

    def from_totals(self, *totals: Model) -> Interval:
        return (totals[1] + -(totals[0] ** 2)).meet(NONNEGATIVE).bounds


def _better(integral: Model, plain: Interval) -> Model:
    error = integral.terms[0]
    if integral.bounds.bounded and not plain.ball().rad() <= error.rad():
        return Model(integral.terms, integral.bounds.meet(plain), integral.order)
    return Model.constant(plain)
