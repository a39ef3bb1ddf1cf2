"""Restating a law with unknown parameters through fixed laws and a weight (proofs/p-boxes.md)."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from verified_uq.checker.formulas import ONE, ZERO, Node, build, number, parse
from verified_uq.checker.laws import STANDARDS, Piece, Span
from verified_uq.checker.limits import require

# The standard variable in terms of z, whose law has the least shapes a0 and b0, and z's weight.
# n is the logarithm of the ratio of their norms.
_WEIGHTS = {
    "beta": ("z", "exp(n) * z^max(a - a0, 0) * (1 - z)^max(b - b0, 0)"),
    "gamma": (
        "a/a0*z",
        "exp(a*log(a) - a0*log(a0) + n + max(a - a0, 0) * min(log(z/a0) - z/a0, -1))",
    ),
    "student_t": (
        "z",
        "exp(n) * sqrt(a0/a) * max(a/a0 - (a/a0 - 1)/(1 + z^2/a), 1)^((a0 + 1)/2)"
        " * (1 + z^2/a)^(-max(a - a0, 0)/2)",
    ),
}
_MODE = "min(max(a, 0), 1)"
# These are functions of an exponential and of a uniform variable, and need no weight.
_EXPLICIT = {
    "weibull": ("weibull", "z^(1/a)"),
    "triangular": (
        "uniform",
        f"min(sqrt(z*{_MODE}), {_MODE}) + max(1 - sqrt((1 - z)*(1 - {_MODE})), {_MODE}) - {_MODE}",
    ),
}


def restated(
    name: str, law: Sequence[Piece], span: Span, declare: Callable[[str, list[Piece]], Node]
) -> tuple[Node, Node]:
    """The input as a formula in new random axes, and the weight of each of their points."""
    share = ONE / number(len(law))
    selector = declare(f"{name}#", [Piece(number(k), number(k), share) for k in range(len(law))])
    value = weight = ONE
    for k, piece in enumerate(law):
        x, ratio = piece.low or ZERO, ONE
        if piece.law:
            fixed, formulas = _fixed(piece, span)
            z = declare(f"{name}#{k}", [fixed])
            standard, ratio = formulas(z)
            x = piece.location + piece.scale * standard
            x = build("exp", x) if piece.exponential else x
        chosen = build("nonnegative", selector - number(k)) if k else build("positive", ONE)
        value = build("choose", chosen, piece.clipped(x), value)
        weight = build("choose", chosen, piece.inside(x, piece.weight / share * ratio), weight)
    return value, weight


def _fixed(piece: Piece, span: Span) -> tuple[Piece, Callable[[Node], tuple[Node, Node]]]:
    family = next(name for name, law in STANDARDS.items() if law is piece.law)
    shapes, texts, names = piece.shapes, ("z", "1"), dict(zip("ab", piece.shapes, strict=False))
    if any(shape.axes for shape in shapes) and family in _EXPLICIT:
        family, text = _EXPLICIT[family]
        shapes, texts = (ONE,) * (family == "weibull"), (text, "1")
    elif any(shape.axes for shape in shapes):
        ranges = [x for x in map(span, shapes) if x and x.bounded and x.lo > 0]
        require(len(ranges) == len(shapes), "a shape is not shown to be positive")
        shapes, texts = tuple(number(x.lo) for x in ranges), _WEIGHTS[family]
        names |= dict(zip(("a0", "b0"), shapes, strict=False))
        names["n"] = replace(piece, shapes=shapes).log_norm - piece.log_norm
    fixed = Piece(*STANDARDS[family].support, ONE, STANDARDS[family], shapes)
    return fixed, lambda z: (parse(texts[0], z=z, **names), parse(texts[1], z=z, **names))
