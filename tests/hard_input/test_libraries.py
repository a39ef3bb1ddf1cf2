"""What proofs/trusted-base.md assumes of libraries, and how they fail."""

from concurrent.futures import Executor

import numba
from flint import arb, arb_series, ctx
from hard_input.mutations import ROOT

import verified_uq as vuq
from verified_uq.arithmetic.balls import precision


def test_arb_converts_exactly_and_rounds_ends_outward():
    with precision(2):
        assert arb(0.1).is_exact()
        assert arb(2**70 + 1).is_exact()
        assert arb(0.1).lower() < arb(0.1) < arb(0.1).upper()


def test_a_comparison_of_balls_is_true_only_if_it_is_certain():
    for ball in (arb.nan(), arb(1, 1)):
        assert not any([ball < 1, ball <= 1, ball > 1, ball >= 1, ball == 1, ball != 1])


def test_a_series_says_how_much_of_it_the_cap_left():
    with precision(53):
        ctx.cap = 5
        assert arb_series([1, 1], prec=20).exp().prec == 5


def test_kernels_that_cannot_be_compiled_are_refused(monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", 1)
    result = vuq.Model({"x": vuq.Interval(0, 1)}).range("x")
    assert result.status == "error"
    assert "NUMBA_DISABLE_JIT" in result.notes[0]


class Closed(Executor):
    def submit(self, *_):
        raise Exception("Client is closed.")  # as Dask does


def test_formulas_are_answered_here_if_the_executor_is_closed():
    results = vuq.load(ROOT / "examples" / "spring.toml").run(executor=Closed(), rtol=0.1)
    assert all(result.status == "converged" for result in results.values())


def test_a_black_box_fails_cleanly_if_the_executor_is_closed():
    model = vuq.Model({"x": vuq.Uniform(lower=0, upper=1)})
    result = model.mean(vuq.BlackBox(lambda x: x), executor=Closed())
    assert result.status == "error"
    assert "Client is closed" in result.notes[0]
