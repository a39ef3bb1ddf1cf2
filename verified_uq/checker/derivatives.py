"""Derivatives as formulas (proofs/range.md). Across a jump they mean nothing."""

from verified_uq.checker.formulas import EVENTS, ONE, ZERO, Node, build, in_order, number, parse

# The derivative of y = f(a, b) by each argument. At a kink, one side's is taken.
_SLOPES = {
    **{"add": "1; 1", "neg": "-1", "mul": "b; a", "inverse": "-y^2", "ipow": "n * a^(n - 1)"},
    **{"pow": "b * a^(b - 1); y * log(a)", "abs": "1 if a >= 0 else -1", "exp": "y"},
    **{
        "sqrt": "1/(2*y)",
        "cbrt": "1/(3*y^2)",
        "log": "1/abs(a)",
        "sin": "cos(a)",
        "cos": "-sin(a)",
    },
    **{"tan": "1 + y^2", "asin": "1/sqrt(1 - a^2)", "acos": "-1/sqrt(1 - a^2)"},
    **{"atan": "1/(1 + a^2)", "sinh": "cosh(a)", "cosh": "sinh(a)", "tanh": "1 - y^2"},
    **{"erf": "2/sqrt(pi) * exp(-a^2)", "erfc": "-2/sqrt(pi) * exp(-a^2)"},
}


def _passed_down(node: Node, weight: Node) -> list[tuple[Node, Node]]:
    """Each argument, with `weight` times the node's derivative by it."""
    a, b = node.args[0], node.args[-1]
    if node.op in ("tail", "band", "lgamma"):  # 1/0 is enclosed by the whole line
        slope = build("digamma", a) if node.op == "lgamma" else ONE / ZERO
        parts = [weight * slope] * len(node.args)
    elif node.op in ("max", "choose"):
        first = a if node.op == "choose" else build("nonnegative", a - b)
        parts = [build("choose", first, weight, ZERO), build("choose", first, ZERO, weight)]
    else:
        names = {"a": a, "b": b, "y": node, "n": number(node.detail or 0)}
        parts = [weight * parse(text, **names) for text in _SLOPES[node.op].split(";")]
    return list(zip(node.args[node.op == "choose" :], parts, strict=False))


def gradient(root: Node, count: int) -> list[Node]:
    weights = {root: ONE}
    for node in reversed(in_order([root], lambda node: node.args if node.axes else ())):
        if node in weights and node.args and node.axes:
            for arg, part in _passed_down(node, weights[node]):
                weights[arg] = weights.get(arg, ZERO) + part
    return [weights.get(build("input", detail=axis), ZERO) for axis in range(count)]


def slope_along(root: Node, axis: int) -> Node:
    """By forward accumulation, in which a factor of one sign cannot spoil the sign of the rest."""
    slopes = {build("input", detail=axis): ONE}
    for node in in_order([root], lambda node: node.args if node.axes >> axis & 1 else ()):
        if node.args and node.axes >> axis & 1 and node.op not in EVENTS:
            parts = _passed_down(node, ONE)
            slopes[node] = sum((part * slopes[arg] for arg, part in parts if arg in slopes), ZERO)
    return slopes.get(root, ZERO)
