"""Writing tied inputs and p-boxes as formulas in independent, fixed laws (proofs/copula.md)."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cmp_to_key, partial, reduce

from flint import arb

from verified_uq.certified.anytime import Budget
from verified_uq.errors import SolveError
from verified_uq.formulas import graph
from verified_uq.formulas.constants import ball_of, order_of
from verified_uq.formulas.domain import Domain
from verified_uq.formulas.graph import ONE, ZERO, Node, call
from verified_uq.inputs import standard
from verified_uq.inputs.distributions import Distribution, Normal
from verified_uq.inputs.pbox import PBox, fixed_form
from verified_uq.inputs.pieces import Atom, Curve, Plain, Weighted, support_of
from verified_uq.question import Input, Question
from verified_uq.structure.slices import Resolution
from verified_uq.structure.tables import Tabulator

SCORE = Normal(mean=0, std=1)
_ROOT_TWO = call("sqrt", graph.number(2))


class Restatement:
    """`meanings` are in terms of `inputs`. With `pboxes`, those without a weight count too."""

    def __init__(
        self, question: Question, resolution: Resolution, budget: Budget, pboxes: bool
    ) -> None:
        self.inputs: dict[str, Input] = dict(question.inputs)
        self.meanings: dict[str, Node] = {}
        self._resolution, self._budget = resolution, budget
        for rows in question.ties():
            own = {name: self._add(f"{name}~", SCORE) for name in rows}
            for name, row in rows.items():
                score = sum((weight * own[key] for key, weight in row.items()), ZERO)
                self.meanings[name] = self._tied(name, score)
        for name in sorted(question.formula.inputs - self.meanings.keys()) if pboxes else ():
            if form := _unweighted(self.inputs[name], z := graph.variable(f"{name}#0")):
                self._add(z.detail, Plain(form[0]))
                self.meanings[name] = form[1]

    def applied(self, question: Question) -> Question:
        formula = graph.substitute(question.formula, self.meanings)
        return replace(question, formula=formula, inputs=self.inputs, copulas=())

    def _add(self, name: str, law: Input) -> Node:
        if name in self.inputs:
            raise SolveError(f"The name {name} is needed for a helper variable. Rename that input.")
        self.inputs[name] = law
        return graph.variable(name)

    def _tied(self, name: str, score: Node) -> Node:
        given = self.inputs[name]
        if isinstance(given, Distribution):
            return self._at_score(given.pieces, score)
        if not (form := _unweighted(given, graph.variable(" z"))):
            raise SolveError(
                f"Under a copula, {name} may have unknown parameters only if it is one untruncated "
                "law, and its gamma, beta or Student shape is known. Fix the others."
            )
        return graph.substitute(form[1], {" z": self._at_score(form[0], score)})

    def _at_score(self, pieces: Sequence[Weighted], score: Node) -> Node:
        """The quantile at the level that a standard normal variable has at `score`."""
        atoms = [(weight, piece.value) for weight, piece in pieces if isinstance(piece, Atom)]
        if len(atoms) == len(pieces):
            return _stepped(atoms, score)
        curve = pieces[0][1]
        if len(pieces) == 1 and isinstance(curve, Curve):
            coordinate = curve.coordinate
            if coordinate.law == standard.Normal() and not (coordinate.start or coordinate.stop):
                return curve.value(score)
            if coordinate.law == standard.Uniform() and curve.low and curve.high:
                share = (1 + call("erf", score / _ROOT_TWO)) / 2
                return curve.low + (curve.high - curve.low) * share
        support, tabulator = (
            support_of(pieces),
            Tabulator({"x": pieces}, self._resolution, self._budget),
        )
        law = tabulator.law("sum", [graph.variable("x")], support.doubles())
        caps = [_cap(piece, score) for _, piece in pieces]
        known = [cap for cap in caps if cap]
        cap = [reduce(graph.add, known)] if known == caps and not support.bounded else []
        return graph.band(law.scored(self._resolution), score, *cap)


def _unweighted(given: Input, z: Node) -> tuple[list[Weighted], Node] | None:
    """A fixed law for z, and a p-box as a formula that rises with z."""
    if not isinstance(given, PBox) or len(given.branches) > 1:
        return None
    branch, domain = given.branches[0], Domain({n: i.span for n, i in given.parameters.items()})
    curve = branch.piece
    if branch.low or branch.high or not isinstance(curve, Curve):
        return None
    law, value, weight = fixed_form(curve.coordinate.law, z, domain)
    x = curve.location + curve.scale * value
    pieces: list[Weighted] = [(ONE, Curve.of(law, ZERO, ONE))]
    return (pieces, call("exp", x) if curve.exponential else x) if weight is ONE else None


def _stepped(atoms: Sequence[tuple[Node, Node]], score: Node) -> Node:
    by_value = cmp_to_key(order_of)
    (below, value), *rest = sorted(atoms, key=lambda atom: by_value(atom[1]))
    for weight, atom in rest:
        step = graph.computed(partial(_probit, below))
        value, below = graph.choose(graph.compare(score, ">", step), atom, value), below + weight
    return value


def _probit(level: Node) -> arb:
    return -arb(2).sqrt() * (2 * ball_of(level)).erfcinv()


def _cap(piece: Atom | Curve, score: Node) -> Node | None:
    """A size that the piece exceeds, on each side, less often than the score's own is exceeded."""
    ends = (piece.value,) * 2 if isinstance(piece, Atom) else (piece.low, piece.high)
    if ends[0] and ends[1]:
        return call("abs", ends[0]) + call("abs", ends[1])
    assert isinstance(piece, Curve)
    law, cut = piece.coordinate.law, graph.computed(lambda: -piece.coordinate.total().log())
    rarity = score**2 + 2 + cut
    reaches: Mapping[type, Node] = {
        standard.Normal: 3 * call("abs", score) / 2 + 2 + cut,
        standard.Gumbel: rarity,
        standard.Gamma: 2 * sum(law.shapes, rarity),
        standard.Weibull: rarity ** (1 / sum(law.shapes, ZERO)) if law.shapes else ZERO,
    }
    if (reach := reaches.get(type(law))) is None:
        return None
    size = call("abs", piece.location) + piece.scale * reach
    return call("exp", size) if piece.exponential else size
