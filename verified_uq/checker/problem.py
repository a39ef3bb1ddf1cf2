"""The problem that a certificate or a study states."""

import graphlib
import math
from collections import ChainMap
from collections.abc import Callable
from functools import partial
from typing import Any

from verified_uq.checker.boxes import Axis
from verified_uq.checker.copulas import at_score, correlations, scores
from verified_uq.checker.evaluation import constant, order_of, steady_value
from verified_uq.checker.formulas import EVENTS, ONE, Node, build, names_in, parse, substitute
from verified_uq.checker.intervals import WHOLE, Interval
from verified_uq.checker.laws import SCORE, Piece, Reader
from verified_uq.checker.limits import MOST_AXES, MOST_MONOMIALS, listed, require, table
from verified_uq.checker.moment_sets import cells_of, is_moment_set
from verified_uq.checker.pboxes import restated
from verified_uq.checker.slices import Resolution

KINDS = ("range", "probability", "mean", "variance", "std", "quantile", "cdf")
SETTINGS = {"level": "quantile", "points": "cdf"}  # each with the kind that takes it
_LABELS = ("unit", "distribution")
_HIDDEN = 2 * MOST_AXES  # beyond every input and every table
_COARSE = Resolution(2, 8)


class Problem:
    """Holds only the inputs and outputs that the question uses, and those tied to them."""

    def __init__(
        self,
        given: Any,
        order: int = 2,
        symbolic: bool = False,
        resolution: Resolution | None = _COARSE,
    ) -> None:
        """If `symbolic`, the random axes are placeholders, and `laws` says what they stand for.

        Without a `resolution` for its quantiles, a copula is only read: that serves for `essence`.
        """
        self.given, self._symbolic, self._resolution = given, symbolic, resolution or _COARSE
        table(given, "the problem", ["question"], ["inputs", "joint", "copula", "outputs"])
        question = table(given["question"], "the question", [], [*KINDS, *SETTINGS, "limit"])
        kinds = [kind for kind in KINDS if kind in question]
        require(len(kinds) == 1, "the question does not ask for exactly one thing")
        self.kind, self.text, self.limit = kinds[0], question[kinds[0]], question.get("limit")
        require(self.kind != "cdf" or self.limit is None, "a cdf has no limit")
        self.settings = {key: question[key] for key in SETTINGS if key in question}
        require(all(SETTINGS[key] == self.kind for key in self.settings), "a key is out of place")
        inputs, outputs = given.get("inputs", {}), given.get("outputs", {})
        joints = [
            table(j, "a joint", ["support", "density"])
            for j in listed(given.get("joint", []), "joint")
        ]
        listing = [*inputs, *outputs, *(name for joint in joints for name in joint["support"])]
        require(len(names := set(listing)) == len(listing), "a name is defined twice")

        uses, waiting = dict[str, set[str]](), list(names_in(self.text))
        while waiting:
            if (name := waiting.pop()) not in uses:
                # A name such as x.mean is a parameter of x.
                owner = (
                    {n for n in inputs if name.startswith(f"{n}.")} if name not in names else set()
                )
                uses[name] = (
                    names_in(outputs[name]) if name in outputs else _names(inputs.get(name)) | owner
                )
                waiting += uses[name]
        self.inputs = {name: entry for name, entry in inputs.items() if name in uses}
        # Then its axis has no law, and only duals prove anything.
        self.has_moment_set = self.kind != "range" and any(map(is_moment_set, self.inputs.values()))
        self.joints = [joint for joint in joints if uses.keys() & joint["support"].keys()]
        ordered = graphlib.TopologicalSorter({k: sorted(v) for k, v in uses.items()}).static_order()
        self.outputs = {name: outputs[name] for name in ordered if name in outputs}

        self.axes: list[Axis] = []
        self._meanings: dict[str, Node] = {}
        self.laws: dict[Node, list[Piece]] = {}
        self.density: Node | None = None  # relative to the axes' own laws
        self._taken, self._hidden = names, dict[int, Node]()
        self.factors: list[int] = []  # the axes of each factor of the density
        matrices = (
            correlations(entry, uses) for entry in listed(given.get("copula", []), "copula")
        )
        self.copulas = [matrix for matrix in matrices if len(matrix) > 1]
        members = [name for matrix in self.copulas for name in matrix]
        alone = len(set(members)) == len(members) and all(_is_law(inputs.get(n)) for n in members)
        require(alone, "a copula's input has no law of its own, or is in two copulas")
        self._scores: dict[str, Node] = {}
        for matrix in self.copulas if resolution and self.kind != "range" else ():
            self._scores |= scores(matrix, lambda name: self._law(name, [SCORE]))
        tied = {n: listed(ends, n, 2) for j in self.joints for n, ends in j["support"].items()}
        for name, entry in sorted(
            (self.inputs | tied).items(), key=lambda e: (_is_law(e[1]) or e[0] in tied, e[0])
        ):
            if name in tied and self.kind != "range":
                entry = {"distribution": "uniform", "lower": entry[0], "upper": entry[1]}
            self._declare(
                name, {"interval": entry} if name in tied and self.kind == "range" else entry
            )
            # An input has a value, whatever its formula looks like, so x - x is 0.
            if _is_law(entry) and (node := self._meanings[name]).axes and not node.total:
                self._hidden[index := _HIDDEN + len(self._hidden)] = node
                self._meanings[name] = build("input", detail=index)
        while order > 1 and math.comb(len(self.axes) + order, order) > MOST_MONOMIALS:
            order -= 1
        for axis in self.axes:
            axis.order = order
        for name, text in self.outputs.items():
            self._meanings[name] = self._parsed(text, {})
        self.formula = self.read(self.text)
        require(
            (self.formula.op in EVENTS) == (self.kind == "probability"),
            "the question is of the wrong kind",
        )
        self.whole = tuple(axis.pieces_from(0, len(axis.pieces)) for axis in self.axes)

        for joint in self.joints if self.kind != "range" else ():
            density = parse(joint["density"], **{n: self._meanings[n] for n in joint["support"]})
            widths = (parse(hi) - parse(lo) for lo, hi in joint["support"].values())
            self.density = math.prod(widths, start=(self.density or ONE) * density)
            self.factors.append(density.axes)

    def read(self, text: str, /, **more: Node) -> Node:
        node = self._parsed(text, more)
        return substitute(node, self._hidden, quotients=False) if node.axes >> _HIDDEN else node

    def _parsed(self, text: str, more: dict[str, Node]) -> Node:
        meanings = ChainMap(more, self._meanings)
        return parse(text, **{name: meanings[name] for name in names_in(text) if name in meanings})

    def span(self, node: Node) -> Interval | None:
        """Of a formula in the unknown constants, if it is shown to have a value throughout."""
        axes = (axis for axis in self.axes[: node.axes.bit_length()])
        return steady_value(
            node, [WHOLE if a.random else a.pieces[0].support for a in axes], jumps=True
        )

    def _declare(self, name: str, entry: Any) -> None:
        if is_moment_set(entry):
            cells = cells_of(entry)
            piece = Piece(cells[0].low, cells[-1].high)
            require(self.kind != "range" or all(piece.ends), "a support is unbounded")
            self._meanings[name] = self._axis(name, [piece], random=self.kind != "range")
            return
        if not _is_law(entry):
            self._unknown(
                name,
                [entry] * 2
                if isinstance(entry, str)
                else table(entry, name, ["interval"], ["unit"])["interval"],
            )
            return
        found: dict[str, Node] = {}

        def parameter(path: str, given: Any) -> Node:
            if path not in found:
                require(
                    isinstance(given, str) or path not in self._taken, "a name is defined twice"
                )
                found[path] = (
                    self.read(given) if isinstance(given, str) else self._unknown(path, given)
                )
            random = any(a.random and found[path].axes >> a.index & 1 for a in self.axes)
            require(not random and found[path].op not in EVENTS, "a parameter is random")
            return found[path]

        pieces = Reader(parameter, self.span, windows=True).law(entry, name)
        varies = any(node.axes for node in found.values())
        if name in self._scores and varies:
            plain = len(pieces) == 1 and pieces[0].window == (None, None)
            self._meanings[name], weight = restated(
                name, pieces, self.span, partial(self._tied, name)
            )
            require(plain and weight is ONE, "a p-box under a copula is not one plain law")
        elif self._symbolic and name not in self._scores:
            self._meanings[name] = self._law(name, pieces)
        elif varies:
            whole = self.kind != "range" or all(p.meets_window(self.span) for p in pieces)
            require(whole, "a truncation may leave a piece no mass, so its range is not known")
            self._meanings[name], weight = restated(name, pieces, self.span, self._axis)
            if weight is not ONE and self.kind != "range":
                self.density = (self.density or ONE) * weight
                self.factors.append(weight.axes)
        else:
            pieces = Reader(parameter, self.span, windows=False).law(entry, name)
            pieces.sort(key=lambda piece: (0, piece.support.lo) if piece.is_atom else (1, 0))
            declare = partial(self._tied, name) if name in self._scores else self._axis
            self._meanings[name] = declare(name, pieces)

    def _tied(self, owner: str, name: str, pieces: list[Piece]) -> Node:
        return at_score(pieces, self._scores[owner], self._resolution)

    def _law(self, name: str, pieces: list[Piece]) -> Node:
        node = self._axis(name, [Piece(ONE, ONE)] * 2 if self._symbolic else pieces)
        self.laws[node] = pieces
        return node

    def _unknown(self, name: str, ends: Any) -> Node:
        low, high = map(parse, listed(ends, "an interval", 2))
        require((rising := order_of(high, low)) >= 0 and constant(low), "an interval is reversed")
        self._meanings[name] = self._axis(name, [Piece(low, high if rising else low)], random=False)
        return self._meanings[name]

    def _axis(self, name: str, pieces: list[Piece], random: bool = True) -> Node:
        if len(pieces) == 1 and pieces[0].is_atom and pieces[0].low:
            return pieces[0].low
        require(
            len(self.axes) < MOST_AXES and all(a.name != name for a in self.axes),
            "there are too many inputs, or two with one name",
        )
        self.axes.append(Axis(name, len(self.axes), pieces, random, 1))
        return build("input", detail=len(self.axes) - 1)

    def essence(self) -> dict[str, Any]:
        """What two statements of one question have in common."""
        joints = [
            (
                {n: _essence(ends, parse) for n, ends in j["support"].items()},
                self.read(j["density"]),
            )
            for j in self.joints
        ]
        return {
            "input": {name: _essence(entry, self.read) for name, entry in self.inputs.items()},
            "joint density": joints,
            "copula": {
                frozenset((a, b)): entry
                for m in self.copulas
                for a in m
                for b, entry in m[a].items()
                if a != b
            },
            "question": (self.kind, self.formula),
            "level or grid": _essence(self.settings, parse),
            "limit": self.limit and parse(self.limit),
        }


def _is_law(entry: Any) -> bool:
    return isinstance(entry, dict) and isinstance(entry.get("distribution"), str)


def _names(entry: Any) -> set[str]:
    """Those that a law's parameters use."""
    if not _is_law(entry):
        return set()
    found, waiting = set(), [entry]
    while waiting:
        if isinstance(value := waiting.pop(), dict):
            waiting += [v for k, v in value.items() if k not in (*_LABELS, "truncate")]
        elif isinstance(value, list):
            waiting += value
        else:
            found |= names_in(value)
    return found


def _essence(value: Any, read: Callable[[str], Node]) -> Any:
    if isinstance(value, dict):
        return {k: v if k in _LABELS else _essence(v, read) for k, v in value.items()}
    if isinstance(value, list):
        return [_essence(entry, read) for entry in value]
    return value if value in ("inf", "-inf") else read(value)
