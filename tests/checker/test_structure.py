"""Decompositions and splits that are wrong must not prove anything."""

import copy
from functools import cache

import pytest
from oracle import chain, numbered

import verified_uq as vuq
from verified_uq import checker
from verified_uq.checker import decomposition, limits
from verified_uq.checker.formulas import build, parse
from verified_uq.checker.regrouping import require_same

UNIT = vuq.Uniform(lower=0, upper=1)
MODEL = vuq.Model(numbered(4, UNIT) | {"a": vuq.Interval(1, 2)})
QUESTIONS = {
    "probability": "x0 + x1 + x2 > 2 + x3**2*sin(x3)",
    "range": chain("+", 4, "sin(3*{})"),
    "variance": chain("+", 4, "sin(3*{})"),
}


@pytest.fixture(autouse=True)
def _give_up_sooner(monkeypatch):
    for module in (checker, decomposition, limits):
        monkeypatch.setattr(module, "SPARE_BOXES", 150)


@cache
def _certificate(kind):
    certificate = getattr(MODEL, kind)(
        QUESTIONS[kind], rtol=0.05, method="decomposition"
    ).certificate
    assert vuq.verify(certificate)
    return certificate


def rewritten(value, old, new):
    if isinstance(value, dict):
        return {key: rewritten(entry, old, new) for key, entry in value.items()}
    if isinstance(value, list):
        return [rewritten(entry, old, new) for entry in value]
    return value.replace(old, new) if isinstance(value, str) else value


def rejected(certificate, reason):
    with pytest.raises(vuq.CertificateError, match=reason):
        vuq.verify(certificate)


@pytest.mark.parametrize("kind", QUESTIONS)
def test_a_claim_that_misses_the_truth_is_rejected(kind):
    certificate = copy.deepcopy(_certificate(kind))
    claim = certificate["claim"]
    claim["lower"], claim["upper"] = claim["upper"], 2 * claim["upper"]
    rejected(certificate, "the claim")


@pytest.mark.parametrize("kind", QUESTIONS)
def test_parts_of_another_formula_are_rejected(kind):
    certificate = copy.deepcopy(_certificate(kind))
    certificate["problem"]["question"][kind] = QUESTIONS[kind].replace("x1", "x1**2")
    rejected(certificate, "not the question's")


@pytest.mark.parametrize("kind", ["probability", "variance"])
@pytest.mark.parametrize("repeated", ["x0", "x3"])
def test_parts_that_share_an_input_are_rejected(kind, repeated):
    certificate = copy.deepcopy(_certificate(kind))
    for key, holder in (("question", certificate["problem"]), ("proof", certificate)):
        holder[key] = rewritten(holder[key], "x1", repeated)
    rejected(certificate, "independent")


@pytest.mark.parametrize("kind", ["probability", "variance"])
def test_parts_that_are_tied_are_rejected(kind):
    by_copula, by_density = (copy.deepcopy(_certificate(kind)) for _ in range(2))
    by_copula["problem"]["copula"] = [{"inputs": ["x0", "x1"], "correlation": "0.01"}]
    rejected(by_copula, "independent")
    problem = by_density["problem"]
    del problem["inputs"]["x0"], problem["inputs"]["x1"]
    problem["joint"] = [{"support": {"x0": ["0", "1"], "x1": ["0", "1"]}, "density": "x0 + x1"}]
    rejected(by_density, "independent")


def test_a_correlation_matrix_that_is_none_is_rejected():
    certificate = copy.deepcopy(_certificate("variance"))
    certificate["problem"]["copula"] = [{"inputs": ["x0", "x1", "x2"], "correlation": "-0.6"}]
    rejected(certificate, "not positive definite")


def test_a_newton_step_on_a_box_that_is_not_convex_proves_nothing():
    certificate = copy.deepcopy(_certificate("range"))
    certificate["problem"]["question"] = {"range": "-(x0 - 0.5)**2 - (x1 - 0.5)**2"}
    certificate["claim"] = {"lower": "-0.1", "upper": "0"}
    certificate["proof"] = {"steps": [["newton"]], "minimum": "1 0"}
    rejected(certificate, "the claim is false")


@pytest.mark.parametrize(
    ("original", "regrouped", "same"),
    [
        ("x - (y - z)", "z + x - y", True),
        ("abs(x*y/z)", "abs(x)/abs(z)*abs(y)", True),
        ("exp(x - y)", "exp(-y)*exp(x)", True),
        ("min(x, min(y, 2), 1)", "min(1, y, x)", True),
        ("x*y > z", "x*(1/z if z > 0 else 1/0)*y > 1", True),
        ("x*y > z", "x*(1/z)*y > 1", False),
        ("x*y", "x*(1/z if z > 0 else 1/0)*y*z", False),
        ("x/x", "1", False),
        ("x + log(y) - log(y)", "x", False),
        ("0*sqrt(y) + x", "x", False),
        ("x/(y/z)", "x*z/y", False),
        ("sqrt(x*y)", "sqrt(x)*sqrt(y)", False),
        ("abs(x + y)", "abs(x) + abs(y)", False),
        ("x > y", "x >= y", False),
    ],
)
def test_regrouping_keeps_values_and_their_absence(original, regrouped, same):
    token = limits.WORK.set(limits.Work(60))
    names = {name: build("input", detail=k) for k, name in enumerate("xyz")}
    try:
        require_same(parse(original, **names), parse(regrouped, **names))
        accepted = True
    except vuq.CertificateError:
        accepted = False
    limits.WORK.reset(token)
    assert accepted == same
