"""A model with named questions."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from verified_uq.asking import ask
from verified_uq.errors import unknown
from verified_uq.model import Model
from verified_uq.options import Options
from verified_uq.outlook import CELLS, ORDERS, ROW_OPTIONS, Outlook, outlook
from verified_uq.planner import INTERRUPTED
from verified_uq.question import Question
from verified_uq.result import Result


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

        After Ctrl-C, each remaining question gets its first, wide enclosure.
        """
        names = [questions] if isinstance(questions, str) else list(questions or self.entries)
        for name in names:
            if name not in self.entries:
                raise unknown("question", name, self.entries)
        overrides = {key: value for key, value in options.items() if value is not None}
        results: dict[str, Result] = {}
        for name in dict.fromkeys(names):
            entry = self.entries[name]
            if any(INTERRUPTED in result.notes for result in results.values()):
                watch: Callable[[Result], None] | None = _interrupt
            else:
                watch = progress and partial(progress, name)
            chosen = Options.read({**entry.options, **overrides, "progress": watch})
            results[name] = ask(entry.question, chosen)
        return results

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
