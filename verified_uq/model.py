"""The model: what is known about the inputs, and the questions that can be asked of it."""

import graphlib
import math
from collections.abc import Collection, Iterable, Mapping
from typing import Any, Unpack

from verified_uq.arithmetic.bernstein import Bernstein
from verified_uq.asking import ask
from verified_uq.certified.bernstein_range import whole_form, why_not_bernstein
from verified_uq.certified.density import check_density
from verified_uq.certified.paving import Paving, pave
from verified_uq.certified.weighing import weigh
from verified_uq.errors import InputError, located, printable, shown, unknown
from verified_uq.formulas import graph
from verified_uq.formulas.graph import Node
from verified_uq.formulas.parser import names_in, quoted
from verified_uq.formulas.printing import full_text
from verified_uq.formulas.reading import constant_text, is_sympy, read_constant, read_formula
from verified_uq.inputs.copula import Copula
from verified_uq.inputs.distributions import Discrete, Distribution, as_distribution
from verified_uq.inputs.interval import Interval, read_interval
from verified_uq.inputs.joint import Joint, read_name
from verified_uq.inputs.moments import Moments
from verified_uq.inputs.pbox import PBox
from verified_uq.options import Keywords, Options, read_amount
from verified_uq.planner import working
from verified_uq.question import Input, Question, raised
from verified_uq.result import Result
from verified_uq.thresholds.settings import read_settings, with_settings


class Model:
    """Inputs by name or SymPy symbol: constants, `Interval`s, `Moments` or distributions.

    `joint` and `copula` declare dependent inputs; all others are independent. `outputs` names
    formulas, which questions and other outputs may then use.

    Every question takes a formula as text or as a SymPy expression, and the options `rtol`, `atol`,
    `seconds`, `memory`, `limit`, `method`, `workers` and `progress`. Its result holds whenever it
    stops; a small budget can leave the bounds wide, but never wrong.
    """

    def __init__(
        self,
        inputs: Mapping[Any, object] | None = None,
        *,
        joint: Joint | Iterable[Joint] = (),
        copula: Copula | Iterable[Copula] = (),
        outputs: Mapping[Any, object] | None = None,
    ) -> None:
        self._inputs: dict[str, Input] = {}
        self._meanings: dict[str, Node] = {}
        self._tables: dict[str, Any] = {}  # each independent input as a study would state it
        self._symbols = {key.name: key for key in inputs or () if is_sympy(key) and key.is_Symbol}
        self._uses: dict[str, set[str]] = {}  # the inputs that a law's parameters name
        for key, given in _entries("inputs", inputs):
            with located(f"inputs.{printable(str(key))}"):
                self._add_input(self._new_name(key), given)
        joints = list(joint) if isinstance(joint, Iterable) else [joint]
        for index, entry in enumerate(joints, start=1):
            with located(f"joint[{index}]"):
                if not isinstance(entry, Joint):
                    raise InputError(
                        f"{shown(entry)} is not a Joint. Give its support and density."
                    )
                for name in entry.support:
                    self._add_input(self._new_name(name), entry)
        self._bind_laws()
        self._copulas: list[Copula] = []
        for index, tie in enumerate(copula if isinstance(copula, Iterable) else [copula], start=1):
            with located(f"copula[{index}]"):
                self._add_copula(tie)
        self._add_outputs(outputs)
        self._assumptions: dict[Joint, str] = {}
        for index, entry in enumerate(joints, start=1):
            with located(f"joint[{index}].density"):
                self._assumptions[entry] = check_density(entry)

    def range(self, formula: object, **options: Unpack[Keywords]) -> Result:
        """The smallest and largest value over the inputs' supports."""
        return self._ask("range", formula, options)

    def probability(self, event: object, **options: Unpack[Keywords]) -> Result:
        return self._ask("probability", event, options)

    def mean(self, formula: object, **options: Unpack[Keywords]) -> Result:
        return self._ask("mean", formula, options)

    def variance(self, formula: object, **options: Unpack[Keywords]) -> Result:
        return self._ask("variance", formula, options)

    def std(self, formula: object, **options: Unpack[Keywords]) -> Result:
        return self._ask("std", formula, options)

    def moment(self, formula: object, order: int, **options: Unpack[Keywords]) -> Result:
        """The mean of the formula to the power `order`."""
        return ask(raised(self._question("mean", formula), order), Options.read(options))

    def quantile(self, formula: object, level: object, **options: Unpack[Keywords]) -> Result:
        """The least t at which the probability of `formula <= t` reaches `level`."""
        settings = read_settings("quantile", {"level": level})
        question = with_settings(self._question("quantile", formula), settings)
        return ask(question, Options.read(options))

    def cdf(self, formula: object, points: object = None, **options: Unpack[Keywords]) -> Result:
        """Lower and upper CDFs, in the result's `cdf`: at `points`, or on a grid chosen to suit."""
        settings = read_settings("cdf", {"points": points})
        return ask(with_settings(self._question("cdf", formula), settings), Options.read(options))

    def pave(
        self,
        event: object,
        *,
        undecided: float = 1e-3,
        seconds: float = 30,
        memory: float = 2,
        workers: int | None = None,
    ) -> Paving:
        """Boxes on which the failure `event` is proved false, proved true, or left undecided.

        Splitting goes on until the undecided boxes weigh about `undecided` or less.
        """
        question = self._question("probability", event)
        self._refuse_pboxes(question.formula.inputs)
        if not question.formula.inputs:
            raise InputError(f"{shown(event)} has no uncertain input. Ask for its probability.")
        with located("undecided"):
            target = read_amount(undecided)
        names = self._reached_from(event) - self._inputs.keys() - self._outputs.keys()
        constants = {name: self._meanings[name] for name in names}
        options = Options.read({"seconds": seconds, "memory": memory, "workers": workers})
        with working(options) as budget:
            return pave(question.formula, question.inputs, constants, target, budget)

    def weigh(self, paving: Paving) -> tuple[float, float]:
        """Bounds on the probability of a paving's event under this model, without paving again."""
        if not isinstance(paving, Paving):
            raise InputError(f"{shown(paving)} is not a paving. Make one with Model.pave.")
        for name, value in paving.constants.items():
            if self._meanings.get(name, value) is not value:
                raise InputError(
                    f"the paving was made for another value of {shown(name)}. Pave again, "
                    "with an interval for it if it is to vary."
                )
        self._refuse_pboxes(paving.names)
        if self._tying(paving.names):
            raise InputError("a paving cannot be weighed under a copula. Ask for the probability.")
        given: list[Input] = []
        for name in paving.names:
            if name not in self._meanings or name in self._outputs:
                raise InputError(f"the paving has an input {shown(name)}. Add it to this model.")
            given.append(self._inputs.get(name) or Discrete(values=[self._meanings[name]]))
        with working(Options(seconds=math.inf)) as budget:
            return weigh(paving, given, budget)

    def _refuse_pboxes(self, names: Iterable[str]) -> None:
        for name in sorted(names):
            if isinstance(given := self._inputs.get(name), PBox | Moments):
                unknowns = "unknown parameters" if isinstance(given, PBox) else "an unknown law"
                raise InputError(
                    f"{shown(name)} has {unknowns}, which pavings cannot weigh. "
                    "Give one distribution, or ask for the probability."
                )

    def _reached_from(self, formula: object) -> set[str]:
        reached, waiting = set(), _names_in(formula)
        while waiting:
            if (name := waiting.pop()) not in reached:
                reached.add(name)
                waiting += [*_names_in(self._outputs.get(name)), *self._uses.get(name, ())]
        return reached

    def _problem(self, names: Collection[str]) -> dict[str, Any]:
        """The part of the model that defines `names`, as text."""
        joints = [joint for joint in self._assumptions if any(n in names for n in joint.support)]
        copulas = [copula.table for copula in self._tying(names)]
        return ({"copula": copulas} if copulas else {}) | {
            "inputs": {name: table for name, table in self._tables.items() if name in names},
            "joint": [joint.table for joint in joints],
            "outputs": {name: self._text(f) for name, f in self._outputs.items() if name in names},
        }

    def _text(self, formula: object) -> str:
        if isinstance(formula, str):
            return formula
        names = {
            self._meanings[name]: quoted(name) for name in [*_names_in(formula), *self._inputs]
        }
        return full_text(self._read(formula), {node: n for node, n in names.items() if node.inputs})

    def __repr__(self) -> str:
        return f"Model({self._inputs})"

    def _repr_html_(self) -> str:
        from verified_uq.report.notebook import model_html

        return model_html(self._problem(self._meanings))

    def _ask(self, kind: str, formula: object, options: Mapping[str, Any]) -> Result:
        return ask(self._question(kind, formula), Options.read(options))

    def _question(self, kind: str, formula: object) -> Question:
        node = self._read(formula)
        if kind == "probability" and not node.is_event:
            raise InputError(f"{shown(formula)} is not an event. Compare it, as in x > 0.")
        if kind != "probability" and node.is_event:
            raise InputError(f"{shown(formula)} is an event. Ask for its probability instead.")
        assumptions = [
            text
            for joint, text in self._assumptions.items()
            if kind != "range" and not node.inputs.isdisjoint(joint.support)
        ]
        problem = self._problem(self._reached_from(formula)) | {
            "question": {kind: self._text(formula)}
        }
        return Question(
            kind,
            node,
            self._inputs,
            problem,
            assumptions,
            symbols=self._symbols,
            copulas=self._copulas,
        )

    def _read(self, formula: object) -> Node:
        return read_formula(formula, self._resolve)

    def _resolve(self, name: str) -> Node:
        if name not in self._meanings:
            raise unknown("name", name, self._meanings)
        return self._meanings[name]

    def _new_name(self, key: object) -> str:
        name = read_name(key)
        if name in self._meanings:
            raise InputError(f"{shown(name)} is defined twice. Rename one of them.")
        return name

    def _add_input(self, name: str, given: object) -> None:
        if isinstance(given, list | tuple):
            raise InputError(
                f"{shown(given)} could mean several things. Say that it is an interval."
            )
        known = given if isinstance(given, Interval | Joint | Moments) else as_distribution(given)
        if known is None:
            self._meanings[name] = read_constant(given)
        elif isinstance(known, Interval) and known.is_point:
            self._meanings[name] = known.lower
        else:
            self._inputs[name], self._meanings[name] = known, graph.variable(name)
        if isinstance(known, Interval) and (symbol := self._symbols.get(name)) is not None:
            _check_assumptions(symbol, known)
        if not isinstance(known, Joint):
            self._tables[name] = constant_text(given) if known is None else known.table

    def _add_copula(self, copula: object) -> None:
        if not isinstance(copula, Copula):
            raise InputError(f"{shown(copula)} is not a Copula. Give its inputs and correlation.")
        for name in copula.inputs:
            if name not in self._meanings:
                raise unknown("input", name, self._meanings)
            if not isinstance(self._inputs.get(name), Distribution | PBox):
                raise InputError(f"{shown(name)} has no distribution of its own. Leave it out.")
            if any(name in other.inputs for other in self._copulas):
                raise InputError(f"{shown(name)} is in two copulas. Join them into one.")
        self._copulas.append(copula)

    def _tying(self, names: Collection[str]) -> list[Copula]:
        return [c for c in self._copulas if sum(name in names for name in c.inputs) > 1]

    def _bind_laws(self) -> None:
        """Give laws the constants that they name. One with unknown parameters is a p-box."""
        intervals = {n: given for n, given in self._inputs.items() if isinstance(given, Interval)}
        allowed = {n: node for n, node in self._meanings.items() if node.inputs <= intervals.keys()}
        for name, law in list(self._inputs.items()):
            if isinstance(law, Distribution) and (law.names or law.ranges):
                with located(f"inputs.{printable(name)}"):
                    for used in sorted(law.names - allowed.keys()):
                        if used in self._meanings:
                            raise InputError(
                                f"{shown(used)} is random. "
                                "A parameter may name only constants and intervals."
                            )
                        raise unknown("name", used, allowed)
                    self._inputs[name] = law.bound(name, allowed, intervals)
                    own = {f"{name}.{key}": side for key, side in law.ranges.items()}
                    for parameter, side in own.items():
                        if parameter in self._meanings:
                            raise InputError(
                                f"{shown(parameter)} is defined twice. Rename one of them."
                            )
                        self._inputs[parameter], self._meanings[parameter] = (
                            side,
                            graph.variable(parameter),
                        )
                        self._uses[parameter] = {name}
                self._uses[name] = law.names

    def _add_outputs(self, outputs: Mapping[Any, object] | None) -> None:
        with located("outputs"):
            formulas = {self._new_name(key): value for key, value in _entries("outputs", outputs)}
        self._outputs = formulas
        uses = {name: [n for n in _names_in(f) if n in formulas] for name, f in formulas.items()}
        try:
            order = list(graphlib.TopologicalSorter(uses).static_order())
        except graphlib.CycleError as error:
            cycle = error.args[1][::-1]
            raise InputError(
                f"outputs.{cycle[0]}: it depends on itself ({' -> '.join(cycle)}). "
                "Write one of these in terms of the inputs."
            ) from None
        # Every name is known from the start, so that a misspelt one finds its nearest.
        self._meanings |= dict.fromkeys(formulas, graph.NO_VALUE)
        for name in order:
            with located(f"outputs.{name}"):
                self._meanings[name] = self._read(formulas[name])


def _check_assumptions(symbol: Any, interval: Interval) -> None:
    """SymPy simplifies formulas and closed forms by what a symbol is assumed to be."""
    span = interval.span
    signed = (symbol.is_nonnegative and span.lo < 0) or (symbol.is_nonpositive and span.hi > 0)
    if signed or (symbol.is_integer and not interval.is_point):
        raise InputError(
            f"the symbol's assumptions do not hold throughout {interval}. Remove them from it."
        )


def _entries(what: str, table: Mapping[Any, object] | None) -> Iterable[tuple[Any, object]]:
    if table is not None and not isinstance(table, Mapping):
        raise InputError(f"{what}: {shown(table)} is not a table. Give each one under its name.")
    return (table or {}).items()


def _names_in(formula: Any) -> list[str]:
    if is_sympy(formula):
        return sorted(symbol.name for symbol in formula.free_symbols)
    return names_in(formula) if isinstance(formula, str) else []


def bernstein(polynomial: object, box: Mapping[Any, object]) -> Bernstein:
    """The exact Bernstein form of a polynomial on a box, given as {name: (lower, upper)}."""
    intervals = {}
    for key, ends in _entries("box", box):
        with located(f"box.{read_name(key)}"):
            intervals[read_name(key)] = read_interval(ends)
    question = Model(intervals)._question("range", polynomial)
    if objection := why_not_bernstein(question.formula, question.inputs):
        raise InputError(f"there is no Bernstein form: {objection}. Use Model.range instead.")
    return whole_form(question.formula, question.inputs)
