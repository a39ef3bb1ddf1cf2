"""A model with named questions."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from verified_uq.asking import ask
from verified_uq.errors import InputError, printable, unknown
from verified_uq.model import Model
from verified_uq.options import Options
from verified_uq.outlook import CELLS, ORDERS, ROW_OPTIONS, Outlook, outlook
from verified_uq.planner import INTERRUPTED
from verified_uq.question import Question
from verified_uq.result import Result
from verified_uq.simulators.journal import Journal
from verified_uq.simulators.pools import executor_for
from verified_uq.study.elsewhere import Elsewhere
from verified_uq.study.simulators import Forbidden


@dataclass(frozen=True)
class Entry:
    question: Question
    text: str  # the formula as the study gives it
    options: Mapping[str, Any]

    def __str__(self) -> str:
        limit = f", limit {self.options['limit']}" if "limit" in self.options else ""
        level = self.question.problem["question"].get("level")
        at = f" at level {level}" if level else ""
        return f"{self.question.kind} of {' '.join(self.text.split())}{at}{limit}"


@dataclass(frozen=True)
class Study:
    title: str
    model: Model
    entries: Mapping[str, Entry]
    _path: Path
    _reread: Callable[[], "Study"]  # can be sent to a worker, which formulas cannot

    @property
    def questions(self) -> list[str]:
        return list(self.entries)

    def run(
        self,
        questions: str | Iterable[str] | None = None,
        *,
        progress: Callable[[str, Result], None] | None = None,
        **options: Any,
    ) -> dict[str, Result]:
        """Results by question name. Options override the study's own.

        With an `executor`, or several `workers`, calls and separate questions run there. Black
        boxes keep a journal beside the study, unless `journal` is another path, or False.
        After Ctrl-C, each remaining question gets its first, wide enclosure.
        """
        names = list(
            dict.fromkeys([questions] if isinstance(questions, str) else questions or self.entries)
        )
        overrides = self._overrides(names, options)
        shared, formulas = (
            Options.read(overrides),
            [n for n in names if not self.entries[n].question.simulated],
        )
        with executor_for(shared.executor, shared.workers) as executor:
            apart = formulas if executor and (shared.executor or len(formulas) > 1) else []
            sent = Elsewhere(
                executor, self._reread, {name: self._options(name, overrides) for name in apart}
            )
            results: dict[str, Result] = {}
            for name in sorted(names, key=apart.__contains__):
                stopped = any(INTERRUPTED in result.notes for result in results.values())
                question = self.entries[name].question
                found = None if stopped and not sent.is_done(name) else sent.result(name, question)
                watch = (
                    _interrupt
                    if stopped or sent.is_interrupted
                    else progress and partial(progress, name)
                )
                chosen = self._options(name, overrides) | {"progress": watch, "executor": executor}
                results[name] = found or ask(question, Options.read(chosen))
            sent.cancel()
        return {name: results[name] for name in names}

    def _options(self, name: str, overrides: Mapping[str, Any]) -> dict[str, Any]:
        return {**self.entries[name].options, **overrides}

    def _overrides(self, names: Sequence[str], options: Mapping[str, Any]) -> dict[str, Any]:
        for name in names:
            if name not in self.entries:
                raise unknown("question", name, self.entries)
        boxes = {
            n: box
            for name in names
            for n, (box, _) in self.entries[name].question.simulated.items()
        }
        for name in (name for name, box in boxes.items() if isinstance(box.runner, Forbidden)):
            raise InputError(
                printable(
                    f"{self._path.name}: outputs.{name}: it runs a program or calls a server. "
                )
                + "If you trust the study, pass --allow-external, or allow_external=True to load."
            )
        overrides = {key: value for key, value in options.items() if value is not None}
        if (
            journal := overrides.pop("journal", self._path.with_suffix(".journal.sqlite"))
        ) and boxes:
            overrides["journal"] = Options.read({"journal": journal}).journal
            Journal(overrides["journal"]).close()  # so that a bad one is refused before any work
        return overrides

    def what_to_measure(
        self,
        question: str,
        *,
        cells: Iterable[int] = CELLS,
        orders: Iterable[int] = ORDERS,
        assume: Mapping[Any, object] | None = None,
        **options: Any,
    ) -> Outlook:
        """As `Model.what_to_measure`, with the question's own limit."""
        if question not in self.entries:
            raise unknown("question", question, self.entries)
        entry, overrides = (
            self.entries[question],
            {k: v for k, v in options.items() if v is not None},
        )
        chosen = Options.read({**ROW_OPTIONS, "limit": entry.options.get("limit"), **overrides})
        return outlook(entry.question, chosen, cells, orders, assume)


def _interrupt(result: Result) -> None:
    raise KeyboardInterrupt
