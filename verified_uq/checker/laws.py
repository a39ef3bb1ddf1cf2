"""Each distribution as weighted pieces: atoms, and increasing images of standard laws."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

from flint import arb, ctx, fmpq

from verified_uq.checker.evaluation import constant, order_of, sign
from verified_uq.checker.formulas import ONE, ZERO, Node, build, parse
from verified_uq.checker.intervals import INF, MINUS_INF, Interval
from verified_uq.checker.limits import listed, require, spend, table

Z = build("input", detail=0)


class Standard(NamedTuple):
    """A law of z with shape parameters a and b. Its density is powers * exp(exponent) / norm."""

    support: tuple[Node | None, Node | None]
    tail: Callable[..., arb]  # (z, upper, a, b) -> P(Z > z) if upper, else P(Z < z)
    exponent: str = "0"
    powers: tuple[tuple[str, str], ...] = ()
    log_norm: Callable[..., arb] = lambda *_: arb(0)
    decay: tuple[str, ...] = ()  # the slope of the log-density, and z times that


def _triangular(z: arb, upper: bool, mode: arb) -> arb:
    z, mode = (1 - z, 1 - mode) if upper else (z, mode)
    rising, falling = z * z / mode, 1 - (1 - z) * (1 - z) / (1 - mode)
    return rising if z < mode else falling if z > mode else rising.union(falling)


def _gamma(z: arb, upper: bool, a: arb) -> arb:
    if upper or (a > 100 and 4 * z > a):  # there, Arb's lower function is slow
        return z.gamma_upper(a, regularized=1) if upper else 1 - _gamma(z, True, a)
    return z.gamma_lower(a, regularized=1)


def _student(z: arb, upper: bool, a: arb) -> arb:
    if z.contains(0):  # the density never exceeds 1/2
        return (1 + z.union(-z)) / 2
    far = (a / (a + z * z)).beta_lower(a / 2, 0.5, regularized=1) / 2
    return far if (z > 0) == upper else 1 - far


def _survival(hazard: arb, survives: bool) -> arb:
    return (-hazard).exp() if survives else -(-hazard).expm1()


_LINE, _HALF_LINE, _UNIT = (None, None), (ZERO, None), (ZERO, ONE)
STANDARDS = {
    "uniform": Standard(_UNIT, lambda z, upper: 1 - z if upper else z),
    "triangular": Standard(_UNIT, _triangular, powers=(("2 * min(z/a, (1 - z)/(1 - a))", "1"),)),
    "beta": Standard(
        _UNIT,
        lambda z, up, a, b: (1 - z).beta_lower(b, a, 1) if up else z.beta_lower(a, b, 1),
        powers=(("z", "a - 1"), ("1 - z", "b - 1")),
        log_norm=lambda a, b: a.lgamma() + b.lgamma() - (a + b).lgamma(),
    ),
    "normal": Standard(
        _LINE,
        lambda z, upper: ((z if upper else -z) / arb(2).sqrt()).erfc() / 2,
        "-z^2/2 - log(2*pi)/2",
        decay=("-z", "-z^2"),
    ),
    "gamma": Standard(
        _HALF_LINE, _gamma, "-z", (("z", "a - 1"),), arb.lgamma, ("(a - 1)/z - 1", "a - 1 - z")
    ),
    "weibull": Standard(
        _HALF_LINE,
        lambda z, upper, a: _survival(z**a, upper),
        "log(a) - z^a",
        (("z", "a - 1"),),
        decay=("(a - 1)/z - a*z^(a - 1)", "a - 1 - a*z^a"),
    ),
    "gumbel": Standard(
        _LINE,
        lambda z, upper: _survival((-z).exp(), not upper),
        "-z - exp(-z)",
        decay=("exp(-z) - 1", "z * (exp(-z) - 1)"),
    ),
    "student_t": Standard(
        _LINE,
        _student,
        "-(a + 1)/2 * log(1 + z^2/a) - log(a*pi)/2",
        log_norm=lambda a: (a / 2).lgamma() - ((a + 1) / 2).lgamma(),
        decay=("-(a + 1) * (1 - a/(a + z^2)) / z", "-(a + 1) * (1 - a/(a + z^2))"),
    ),
}

# A family's sets of parameters. Each gives: the standard law; location; scale; shapes.
_SPAN, _SPREAD = "lower; upper - lower", "log(1 + (std/mean)^2)"
FAMILIES = {
    ("normal", "mean std"): "normal; mean; std",
    ("lognormal", "log_mean log_std"): "normal; log_mean; log_std",
    ("lognormal", "mean std"): f"normal; log(mean) - {_SPREAD}/2; sqrt({_SPREAD})",
    ("uniform", "lower upper"): f"uniform; {_SPAN}",
    ("triangular", "lower mode upper"): f"triangular; {_SPAN}; (mode - lower)/(upper - lower)",
    ("beta", "alpha beta lower upper"): f"beta; {_SPAN}; alpha; beta",
    ("gamma", "location scale shape"): "gamma; location; scale; shape",
    ("gamma", "location mean std"): (
        "gamma; location; std^2/(mean - location); (mean - location)^2/std^2"
    ),
    ("gamma", "location mean variance"): (
        "gamma; location; variance/(mean - location); (mean - location)^2/variance"
    ),
    ("exponential", "location rate"): "weibull; location; 1/rate; 1",
    ("weibull", "location scale shape"): "weibull; location; scale; shape",
    ("gumbel", "location scale"): "gumbel; location; scale",
    ("gumbel", "mean std"): "gumbel; mean - euler*std*sqrt(6)/pi; std*sqrt(6)/pi",
    ("student_t", "df location scale"): "student_t; location; scale; df",
}
_DEFAULTS = {name: {"location": "0"} for name in ("gamma", "exponential", "weibull")}
_DEFAULTS |= {"beta": {"lower": "0", "upper": "1"}, "student_t": {"location": "0", "scale": "1"}}
_EULER = build("ball", detail=arb.const_euler)


@dataclass(frozen=True)
class Piece:
    """x from `low` to `high`, None being infinite. An atom or an interval has no law."""

    low: Node | None
    high: Node | None
    weight: Node = ONE
    law: Standard | None = None
    shapes: tuple[Node, ...] = ()
    location: Node = ZERO
    scale: Node = ONE
    exponential: bool = False
    cuts: tuple[Node | None, Node | None] = (None, None)  # in z, where it is truncated

    @property
    def is_atom(self) -> bool:
        return self.low is not None and self.low is self.high

    @cached_property
    def value(self) -> Node:
        line = self.location + self.scale * Z
        return build("exp", line) if self.exponential else line

    @cached_property
    def support(self) -> Interval:
        lo = constant(self.low).lo if self.low else MINUS_INF
        return Interval(lo, constant(self.high).hi if self.high else INF)

    @property
    def ends(self) -> tuple[Node | None, Node | None]:
        """Of z."""
        first, last = self.law.support if self.law else (self.low, self.high)
        return self.cuts[0] or first, self.cuts[1] or last

    def formula(self, text: str) -> Node:
        return parse(text, z=Z, **dict(zip("ab", self.shapes, strict=False)))

    def mass(self, lo: Node | None, hi: Node | None) -> arb:
        """The standard law's mass between two constants; None is the end of its support."""
        assert self.law
        for bits, upper in ((b * ctx.prec, upper) for b in (1, 4, 16) for upper in (True, False)):
            spend()
            with ctx.workprec(bits):
                shapes = [constant(shape).ball() for shape in self.shapes]
                near, far = (
                    arb(whole)
                    if end is None
                    else self.law.tail(constant(end).ball(), upper, *shapes)
                    for end, whole in zip((lo, hi) if upper else (hi, lo), (1, 0), strict=True)
                )
                if (mass := near - far).rel_accuracy_bits() >= 80:
                    break
        return mass

    @cached_property
    def total(self) -> Node:
        """The logarithm of the mass that truncation keeps."""
        return build("ball", detail=lambda: self.mass(*self.cuts).log())

    @cached_property
    def density(self) -> Node:
        law = self.law
        assert law
        norm = build(
            "ball", detail=lambda: law.log_norm(*(constant(s).ball() for s in self.shapes))
        )
        factor, exponent = ONE, self.formula(law.exponent) - (norm + self.total)
        for base, power in (map(self.formula, pair) for pair in law.powers):
            if constant(power).lo <= 40:
                factor = factor * base**power
            else:  # a high power and the exponential would each have a poor Taylor model
                exponent = exponent + power * build("log", base)
        return factor * build("exp", exponent)


def read_law(given: Any) -> list[Piece]:
    """The pieces, with weights that sum to 1."""
    given = {key: value for key, value in given.items() if key != "unit"}
    family, truncation = given.pop("distribution"), given.pop("truncate", None)
    if family == "discrete":
        values = listed(table(given, "a discrete law", ["values"], ["weights"])["values"], "values")
        weights = listed(given.get("weights", [f"1/{len(values)}"] * len(values)), "weights")
        pieces = _mixed(weights, [[Piece(value, value)] for value in map(parse, values)])
    elif family == "mixture":
        parts = [
            dict(p) for p in listed(table(given, family, ["components"])["components"], family)
        ]
        pieces = _mixed([part.pop("weight") for part in parts], list(map(read_law, parts)))
    else:
        pieces = [_curve(family, _DEFAULTS.get(family, {}) | given)]
    if truncation is not None:
        low, high = map(read_limit, listed(truncation, "truncate", 2), (-1, 1))
        pieces = [kept for piece in pieces if (kept := _truncated(piece, low, high))]
    require(pieces, "a law has no mass")
    total = sum((piece.weight for piece in pieces), ZERO)
    return [replace(p, weight=p.weight / total if len(pieces) > 1 else ONE) for p in pieces]


def read_limit(text: str, side: int) -> Node | None:
    return None if text == ("inf" if side > 0 else "-inf") else parse(text)


def _mixed(weights: list[str], laws: list[list[Piece]]) -> list[Piece]:
    nodes = list(map(parse, weights))
    excess = abs(constant(sum(nodes, ZERO) - ONE)).hi
    require(min(map(sign, nodes)) >= 0 and excess <= fmpq(1, 10**9), "weights are no probabilities")
    pairs = (pair for pair in zip(nodes, laws, strict=True) if sign(pair[0]))
    return [replace(piece, weight=weight * piece.weight) for weight, law in pairs for piece in law]


def _curve(family: str, given: dict[str, Any]) -> Piece:
    form = FAMILIES.get((family, " ".join(sorted(given))), "")
    require(form, f"no {family[:40]!r} law has the parameters {sorted(given)[:9]}")
    p = {key: parse(text) for key, text in given.items()}
    name, *texts = form.split(";")
    location, scale, *shapes = (parse(text, **p, euler=_EULER) for text in texts)
    if name == "triangular" and (at_end := [order_of(p["mode"], p[k]) for k in ("lower", "upper")]):
        require(at_end[0] >= 0 >= at_end[1], "a mode is outside its law")
        if 0 in at_end:  # a single slope
            name, shapes = "beta", [ONE, ONE + ONE] if at_end[0] == 0 else [ONE + ONE, ONE]
    positive = [scale, *shapes, p.get("std", ONE)]
    require(all(sign(node) > 0 for node in positive), f"a {family} law has a bad parameter")
    require(all(constant(shape).hi <= 10**12 for shape in shapes), "a shape is too large to check")
    law, exponential = STANDARDS[name], family == "lognormal"
    low = ZERO if exponential else law.support[0] and location
    constant(location)
    return Piece(low, p.get("upper"), ONE, law, tuple(shapes), location, scale, exponential)


def _truncated(piece: Piece, low: Node | None, high: Node | None) -> Piece | None:
    pairs = (low, piece.high), (piece.low, high), (low, high)
    if any(a and b and order_of(a, b) >= piece.is_atom for a, b in pairs):
        return None
    if piece.is_atom:
        return piece

    def standard(x: Node) -> Node:
        return ((build("log", x) if piece.exponential else x) - piece.location) / piece.scale

    cut = piece
    if low and not (piece.low and order_of(low, piece.low) <= 0):
        cut = replace(cut, low=low, cuts=(standard(low), cut.cuts[1]))
    if high and not (piece.high and order_of(high, piece.high) >= 0):
        cut = replace(cut, high=high, cuts=(cut.cuts[0], standard(high)))
    return replace(cut, weight=piece.weight * build("exp", cut.total - piece.total))
