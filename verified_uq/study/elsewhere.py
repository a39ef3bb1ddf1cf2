"""A study's questions about formulas, answered by an executor's workers."""

from collections.abc import Callable, Mapping
from concurrent.futures import Executor, Future
from contextlib import suppress
from typing import Any

from verified_uq.question import Question
from verified_uq.result import Result


def _answered(reread: Callable[[], Any], name: str, options: Mapping[str, Any]) -> Result:
    result: Result = reread().run(name, **options)[name]
    return result


class Elsewhere:
    """All are sent at once. One that does not come back is left for this process to answer."""

    def __init__(
        self,
        executor: Executor | None,
        reread: Callable[[], Any],
        options: Mapping[str, Mapping[str, Any]],
    ) -> None:
        self._futures: dict[str, Future[Result]] = {}
        self.is_interrupted = False
        if executor is None:
            return
        for name, own in options.items():
            alone = {**own, "executor": None, "workers": 1}
            # The executor may have broken or closed. Dask raises a plain Exception for that.
            with suppress(Exception):
                self._futures[name] = executor.submit(_answered, reread, name, alone)

    def is_done(self, name: str) -> bool:
        return name in self._futures and self._futures[name].done()

    def result(self, name: str, question: Question) -> Result | None:
        if name not in self._futures or (self.is_interrupted and not self.is_done(name)):
            return None
        try:
            result = self._futures[name].result()
        except KeyboardInterrupt:
            self.is_interrupted = True
            return None
        except Exception:
            return None
        if result._record:
            result._record.question = question  # for plots; it cannot be pickled
        return result

    def cancel(self) -> None:
        for future in self._futures.values():
            future.cancel()
