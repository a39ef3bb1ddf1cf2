"""The families in standard form: what the solvers need to know about each (proofs/laws.md)."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from fractions import Fraction
from typing import ClassVar

from flint import arb

from verified_uq.formulas import graph
from verified_uq.formulas.constants import approximately, ball_of, order_of
from verified_uq.formulas.graph import ONE, ZERO, Node, call

# Powers up to this stay in `factor`, which behaves better at 0; higher ones would overflow there.
_MODEST_POWER = 40


@dataclass(frozen=True)
class Standard(ABC):
    """The law of z. Its density is factor * exp(exponent - log_norm), as `kernel` gives them."""

    support: ClassVar[tuple[Node | None, Node | None]] = (None, None)

    @abstractmethod
    def kernel(self, z: Node) -> tuple[Node, Node]: ...

    @abstractmethod
    def below(self, z: arb) -> arb:
        """P(Z <= z), for z inside the support."""

    def above(self, z: arb) -> arb:
        """P(Z > z), which must keep its relative accuracy in the upper tail."""
        return 1 - self.below(z)

    def log_norm(self) -> arb:
        return arb(0)

    def decay(self, z: Node) -> tuple[Node, Node]:
        """The slope of the log-density, and z times that, in forms that suit a half-line."""
        raise NotImplementedError("only unbounded laws have tails")

    @property
    def centre(self) -> float:
        """Roughly the median."""
        return 0.0

    def mass(self, lo: arb | None, hi: arb | None) -> arb:
        """P(lo < Z < hi), where None is the end of the support."""
        if lo is None:
            return arb(1) if hi is None else self.below(hi)
        if hi is None:
            return self.above(lo)
        if lo.mid() > self.centre:
            return self.above(lo) - self.above(hi)
        return self.below(hi) - self.below(lo)


def _powers(*pairs: tuple[Node, Node]) -> tuple[Node, Node]:
    """A product of powers, as a factor and an exponent."""
    factor, exponent = ONE, ZERO
    for base, power in pairs:
        if approximately(power) <= _MODEST_POWER:
            factor = factor * base**power
        else:
            exponent = exponent + power * call("log", base)
    return factor, exponent


@dataclass(frozen=True)
class Normal(Standard):
    def kernel(self, z: Node) -> tuple[Node, Node]:
        return ONE, Fraction(-1, 2) * z**2

    def log_norm(self) -> arb:
        return (2 * arb.pi()).log() / 2

    def below(self, z: arb) -> arb:
        return self.above(-z)

    def above(self, z: arb) -> arb:
        return (z / arb(2).sqrt()).erfc() / 2

    def decay(self, z: Node) -> tuple[Node, Node]:
        return -z, -(z**2)


@dataclass(frozen=True)
class Uniform(Standard):
    support = (ZERO, ONE)

    def kernel(self, z: Node) -> tuple[Node, Node]:
        return ONE, ZERO

    def below(self, z: arb) -> arb:
        return z


@dataclass(frozen=True)
class Triangular(Standard):
    mode: Node
    support = (ZERO, ONE)

    def kernel(self, z: Node) -> tuple[Node, Node]:
        if order_of(self.mode, ZERO) == 0:
            return 2 * (1 - z), ZERO
        if order_of(self.mode, ONE) == 0:
            return 2 * z, ZERO
        return 2 * graph.minimum(z / self.mode, (1 - z) / (1 - self.mode)), ZERO

    def below(self, z: arb) -> arb:
        mode = ball_of(self.mode)
        rising, falling = z * z / mode, (z * (2 - z) - mode) / (1 - mode)
        return rising if z < mode else falling if z > mode else rising.union(falling)


@dataclass(frozen=True)
class Beta(Standard):
    alpha: Node
    beta: Node
    support = (ZERO, ONE)

    def kernel(self, z: Node) -> tuple[Node, Node]:
        return _powers((z, self.alpha - 1), (1 - z, self.beta - 1))

    def log_norm(self) -> arb:
        alpha, beta = ball_of(self.alpha), ball_of(self.beta)
        return alpha.lgamma() + beta.lgamma() - (alpha + beta).lgamma()

    def below(self, z: arb) -> arb:
        return _incomplete_beta(z, ball_of(self.alpha), ball_of(self.beta))

    def above(self, z: arb) -> arb:
        return _incomplete_beta(1 - z, ball_of(self.beta), ball_of(self.alpha))

    @property
    def centre(self) -> float:
        return approximately(self.alpha / (self.alpha + self.beta))


@dataclass(frozen=True)
class Gamma(Standard):
    shape: Node
    support = (ZERO, None)

    def kernel(self, z: Node) -> tuple[Node, Node]:
        factor, exponent = _powers((z, self.shape - 1))
        return factor, exponent - z

    def log_norm(self) -> arb:
        return ball_of(self.shape).lgamma()

    def below(self, z: arb) -> arb:
        shape = ball_of(self.shape)
        if shape > 100 and 4 * z > shape:  # here Arb's lower function is slow and inaccurate
            return 1 - self.above(z)
        return z.gamma_lower(shape, regularized=1)

    def above(self, z: arb) -> arb:
        return z.gamma_upper(ball_of(self.shape), regularized=1)

    def decay(self, z: Node) -> tuple[Node, Node]:
        return (self.shape - 1) / z - 1, self.shape - 1 - z

    @property
    def centre(self) -> float:
        return approximately(self.shape)


@dataclass(frozen=True)
class Weibull(Standard):
    shape: Node
    support = (ZERO, None)

    def kernel(self, z: Node) -> tuple[Node, Node]:
        factor, exponent = _powers((z, self.shape - 1))
        return self.shape * factor, exponent - z**self.shape

    def below(self, z: arb) -> arb:
        return -(-(z ** ball_of(self.shape))).expm1()

    def above(self, z: arb) -> arb:
        return (-(z ** ball_of(self.shape))).exp()

    def decay(self, z: Node) -> tuple[Node, Node]:
        shape = self.shape
        return (shape - 1) / z - shape * z ** (shape - 1), shape - 1 - shape * z**shape

    @property
    def centre(self) -> float:
        return 1.0


@dataclass(frozen=True)
class Gumbel(Standard):
    def kernel(self, z: Node) -> tuple[Node, Node]:
        return ONE, -z - call("exp", -z)

    def below(self, z: arb) -> arb:
        return (-(-z).exp()).exp()

    def above(self, z: arb) -> arb:
        return -(-(-z).exp()).expm1()

    def decay(self, z: Node) -> tuple[Node, Node]:
        slope = call("exp", -z) - 1
        return slope, z * slope


@dataclass(frozen=True)
class StudentT(Standard):
    df: Node

    def kernel(self, z: Node) -> tuple[Node, Node]:
        return ONE, -(self.df + 1) / 2 * call("log", 1 + z**2 / self.df)

    def log_norm(self) -> arb:
        df = ball_of(self.df)
        return (df * arb.pi()).log() / 2 + (df / 2).lgamma() - ((df + 1) / 2).lgamma()

    def below(self, z: arb) -> arb:
        return self.above(-z)

    def above(self, z: arb) -> arb:
        df, half = ball_of(self.df), arb(1) / 2
        if z.contains(0):  # the density never exceeds 1/2
            return half + z.union(-z) / 2
        tail = _incomplete_beta(df / (df + z * z), df / 2, half) / 2
        return tail if z > 0 else 1 - tail

    def decay(self, z: Node) -> tuple[Node, Node]:
        elasticity = -(self.df + 1) * (1 - self.df / (self.df + z**2))
        return elasticity / z, elasticity


def _incomplete_beta(z: arb, a: arb, b: arb) -> arb:
    return z.beta_lower(a, b, regularized=1)
