"""Mutations of certificates for quantiles and CDFs. Whatever is accepted must still be true."""

import copy
from fractions import Fraction
from functools import cache

import mpmath as mp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import real

import verified_uq as vuq
from verified_uq import checker

MODEL = vuq.Model(
    {"x": vuq.Normal(mean=0, std=1), "e": vuq.Interval(0, 1), "d": vuq.Discrete(values=[0, 1])}
)
ASK = {
    "quantile": lambda: MODEL.quantile("x + e", 0.9, rtol=1e-2),
    "cdf": lambda: MODEL.cdf("x + e", [0, 1], rtol=1e-2),
    "atom": lambda: MODEL.quantile("d", 0.5),
    "jump": lambda: MODEL.cdf("d", [0]),
    "mean": lambda: MODEL.mean("d"),
}
CDF = {"points": [0], "lower": [0], "upper": [0]}


@pytest.fixture(autouse=True)
def _give_up_sooner(monkeypatch):
    monkeypatch.setattr(checker, "SPARE_BOXES", 150)


@cache
def _good(name):
    certificate = ASK[name]().certificate
    assert vuq.verify(certificate)
    return certificate


def changed(name, *changes):
    certificate = copy.deepcopy(_good(name))
    for path, value in changes:
        *route, last = (int(key) if key.isdigit() else key for key in path.split("."))
        place = certificate
        for key in route:
            place = place[key]
        place[last] = value
    return certificate


@pytest.mark.parametrize(
    ("name", "path", "value"),
    [
        ("quantile", "claim.lower", 1.29),
        ("quantile", "claim.upper", 2.28),
        ("quantile", "claim.exact", "2"),
        ("quantile", "claim.cdf", CDF),
        ("quantile", "claim", {"lower": "-inf", "upper": "inf", "status": "undefined"}),
        ("quantile", "problem.question.level", "0.95"),
        ("quantile", "problem.question.level", "0.8"),
        ("quantile", "problem.question.level", "1"),
        ("quantile", "problem.question", {"quantile": "x + e"}),
        ("quantile", "problem.question.quantile", "x + 2*e"),
        ("quantile", "problem.question.quantile", "x + e) + (0"),
        ("quantile", "problem.inputs.x.std", "2"),
        ("quantile", "proof.thresholds", []),
        ("quantile", "proof.thresholds.1.at", "2"),
        ("quantile", "proof.thresholds.1.at", "2.3 or x > 0"),
        ("quantile", "proof.thresholds.1.relation", "<="),
        ("quantile", "proof.thresholds.1.relation", "> 9 +"),
        ("quantile", "proof.thresholds.1.claim", {"lower": 0, "upper": 1}),
        ("atom", "claim", {"lower": 1, "upper": 1}),
        ("atom", "problem.question.level", "0.5000001"),
        ("atom", "proof.thresholds.0.relation", "<="),
        ("cdf", "claim.cdf.lower.0", 0.16),
        ("cdf", "claim.cdf.upper.1", 0.84),
        ("cdf", "claim.cdf.upper", [1]),
        ("cdf", "claim.cdf.points.0", -1),
        ("cdf", "claim.upper", 0.6),
        ("cdf", "claim", {"lower": 0, "upper": 1}),
        ("cdf", "problem.question.points", ["0", "1", "2"]),
        ("cdf", "proof.thresholds", []),
        ("mean", "claim.cdf", CDF),
        ("mean", "problem.question.level", "0.5"),
    ],
)
def test_false_or_unproved_claims_are_rejected(name, path, value):
    with pytest.raises(vuq.CertificateError):
        vuq.verify(changed(name, (path, value)))


@pytest.mark.parametrize(("relation", "chance"), [("<", 0), (">=", 1)])
def test_a_strict_threshold_does_not_bound_the_cdf_at_an_atom(relation, chance):
    claim = {"lower": chance, "upper": chance}
    step = {"at": "0", "relation": relation, "claim": claim, "proof": {}}
    false = changed(
        "jump", ("proof.thresholds", [step]), ("claim", {"lower": 0, "upper": 0, "cdf": CDF})
    )
    with pytest.raises(vuq.CertificateError, match="do not prove the cdf"):
        vuq.verify(false)


@settings(max_examples=25)
@given(st.integers(0, 1), st.integers(-30, 30), st.integers(-30, 30))
def test_moving_a_threshold_with_its_claims_never_proves_a_falsehood(side, move, bend):
    step = _good("quantile")["proof"]["thresholds"][side]
    at = Fraction(step["at"]) + Fraction(move, 500)
    claim = {end: value + bend / 5000 for end, value in step["claim"].items()}
    certificate = changed(
        "quantile",
        (f"proof.thresholds.{side}.at", str(at)),
        (f"proof.thresholds.{side}.claim", claim),
        (f"claim.{('lower', 'upper')[side]}", str(at)),
    )
    try:
        vuq.verify(certificate)
    except vuq.CertificateError:
        return
    assert mp.ncdf(real(at) - 1) >= 0.9 if side else mp.ncdf(real(at)) <= 0.9
