"""The problem that a certificate or a study states."""

import graphlib
import math
from typing import Any

from verified_uq.checker.boxes import Axis
from verified_uq.checker.evaluation import constant, order_of
from verified_uq.checker.formulas import EVENTS, ONE, Node, build, names_in, parse
from verified_uq.checker.laws import Piece, read_law
from verified_uq.checker.limits import MOST_MONOMIALS, listed, require, table

KINDS = ("range", "probability", "mean", "variance", "std", "quantile", "cdf")
SETTINGS = {"level": "quantile", "points": "cdf"}  # each with the kind that takes it


class Problem:
    """Holds only the inputs and outputs that the question uses, and those tied to them."""

    def __init__(self, given: Any, order: int = 2) -> None:
        table(given, "the problem", ["question"], ["inputs", "joint", "outputs"])
        question = table(given["question"], "the question", [], [*KINDS, *SETTINGS, "limit"])
        kinds = [kind for kind in KINDS if kind in question]
        require(len(kinds) == 1, "the question does not ask for exactly one thing")
        self.kind, self.text, self.limit = kinds[0], question[kinds[0]], question.get("limit")
        self.settings = {key: question[key] for key in SETTINGS if key in question}
        require(all(SETTINGS[key] == self.kind for key in self.settings), "a key is out of place")
        inputs, outputs = given.get("inputs", {}), given.get("outputs", {})
        joints = [
            table(j, "a joint", ["support", "density"])
            for j in listed(given.get("joint", []), "joint")
        ]
        names = [*inputs, *outputs, *(name for joint in joints for name in joint["support"])]
        require(len(set(names)) == len(names), "a name is defined twice")

        uses, waiting = dict[str, set[str]](), list(names_in(self.text))
        while waiting:
            if (name := waiting.pop()) not in uses:
                uses[name] = names_in(outputs[name]) if name in outputs else set()
                waiting += uses[name]
        self.inputs = {name: entry for name, entry in inputs.items() if name in uses}
        self.joints = [joint for joint in joints if uses.keys() & joint["support"].keys()]
        ordered = graphlib.TopologicalSorter({k: sorted(v) for k, v in uses.items()}).static_order()
        self.outputs = {name: outputs[name] for name in ordered if name in outputs}

        self.axes: list[Axis] = []
        self._meanings: dict[str, Node] = {}
        tied = {n: listed(ends, n, 2) for j in self.joints for n, ends in j["support"].items()}
        for name, entry in sorted((self.inputs | tied).items()):
            if name in tied and self.kind != "range":
                entry = {"distribution": "uniform", "lower": entry[0], "upper": entry[1]}
            self._declare(
                name, {"interval": entry} if name in tied and self.kind == "range" else entry
            )
        while order > 1 and math.comb(len(self.axes) + order, order) > MOST_MONOMIALS:
            order -= 1
        for axis in self.axes:
            axis.order = order
        for name, text in self.outputs.items():
            self._meanings[name] = self._read(text)
        self.formula = self._read(self.text)
        require(
            (self.formula.op in EVENTS) == (self.kind == "probability"),
            "the question is of the wrong kind",
        )
        self.whole = tuple(axis.pieces_from(0, len(axis.pieces)) for axis in self.axes)

        self.density: Node | None = None  # relative to the uniform law on the joints' supports
        for joint in self.joints if self.kind != "range" else ():
            density = parse(joint["density"], **{n: self._meanings[n] for n in joint["support"]})
            widths = (parse(hi) - parse(lo) for lo, hi in joint["support"].values())
            self.density = math.prod(widths, start=(self.density or ONE) * density)

    def _read(self, text: str) -> Node:
        return parse(text, **{n: self._meanings[n] for n in names_in(text) if n in self._meanings})

    def _declare(self, name: str, entry: Any) -> None:
        random = isinstance(entry, dict) and "distribution" in entry
        if random:
            pieces = read_law(entry)
            pieces.sort(key=lambda piece: (0, piece.support.lo) if piece.is_atom else (1, 0))
        else:
            ends = (
                [entry] * 2
                if isinstance(entry, str)
                else table(entry, name, ["interval"], ["unit"])["interval"]
            )
            low, high = map(parse, listed(ends, "an interval", 2))
            require((rising := order_of(high, low)) >= 0, "an interval is reversed")
            pieces = [Piece(low, high if rising else low)]
        if len(pieces) == 1 and pieces[0].is_atom and pieces[0].low:
            constant(pieces[0].low)
            self._meanings[name] = pieces[0].low
        else:
            self._meanings[name] = build("input", detail=len(self.axes))
            self.axes.append(Axis(name, len(self.axes), pieces, random, 1))

    def essence(self) -> dict[str, Any]:
        """What two statements of one question have in common."""
        joints = [(_essence(j["support"]), self._read(j["density"])) for j in self.joints]
        return {
            "input": _essence(self.inputs),
            "joint density": joints,
            "question": (self.kind, self.formula),
            "level or grid": _essence(self.settings),
            "limit": self.limit and parse(self.limit),
        }


def _essence(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_essence, value))
    if not isinstance(value, dict):
        return value if value in ("inf", "-inf") else parse(value)
    law = isinstance(value.get("distribution"), str) and value["distribution"].isidentifier()
    labels = ("unit", "distribution") if law or "interval" in value else ()
    return {k: v if k in labels else _essence(v) for k, v in value.items()}
