"""Saying in plain words what has been proved."""

import unicodedata
from typing import Any

from verified_uq.checker.evaluation import constant
from verified_uq.checker.formulas import names_in, parse
from verified_uq.checker.intervals import Interval
from verified_uq.checker.moment_sets import is_moment_set
from verified_uq.checker.problem import Problem

_SUBJECTS = {
    "range": "the value",
    "std": "the standard deviation",
    "sobol": "the variance",
    "derivatives": "the mean",
}
_INDICES = {"first": "first-order Sobol index of", "total": "total Sobol index of"}
_INDICES |= {kind: f"derivative of the {kind} by" for kind in ("mean", "variance")}


def printable(text: str) -> str:
    """One line, with whatever a terminal would act on spelt out."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in " ".join(text.split()))


def _name(name: str) -> str:
    """Quoted, unless it can be read in one way only."""
    plain = names_in(name) == {name} and unicodedata.normalize("NFKC", name) == name
    return name if plain else ascii(name)


def _shown(value: Any) -> str:
    if isinstance(value, dict):
        pairs = (f"{_name(k)} = {ascii(v) if k == 'unit' else _shown(v)}" for k, v in value.items())
        return f"({', '.join(pairs)})"
    return f"[{', '.join(map(_shown, value))}]" if isinstance(value, list) else str(value)


def _input(name: str, entry: Any, tied: bool) -> str:
    name = _name(name)
    if isinstance(entry, str):
        return f"{name} = {entry}"
    unit = f", in units of {str(entry['unit'])!r}" if "unit" in entry else ""
    if "interval" in entry:
        return f"{name} is an unknown constant in {_shown(entry['interval'])}{unit}"
    if is_moment_set(entry):
        known = {key: value for key, value in entry.items() if key != "unit"}
        return f"{name} has any law with {_shown(known)}{unit}"
    kind = "random" if tied else "random and independent"
    labels = ("distribution", "unit", "envelope")
    rest = {key: value for key, value in entry.items() if key not in labels}
    if entry.get("envelope"):
        return (
            f"{name} has any law between the CDFs of {entry['distribution']} {_shown(rest)}{unit}"
        )
    return f"{name} is {kind}: {entry['distribution']} {_shown(rest)}{unit}"


def statement(problem: Problem, claim: Any, bounds: Interval) -> str:
    tied = {name for matrix in problem.copulas for name in matrix}
    loose = tied.union(*problem.groups)
    given = [_input(name, entry, name in loose) for name, entry in problem.inputs.items()]
    given += [
        f"[{', '.join(map(_name, sorted(g)))}] may depend on one another in any way"
        for g in problem.groups
    ]
    given += [
        f"[{', '.join(map(_name, c['inputs']))}] have a Gaussian copula "
        f"with the correlation {_shown(c['correlation'])}"
        for c in problem.given.get("copula", [])
        if "correlation" in c and tied.intersection(c["inputs"])
    ]
    given += [
        f"{_shown(j['support'])} have the joint density {j['density']}" for j in problem.joints
    ]
    given += [f"{_name(name)} = {text}" for name, text in problem.outputs.items()]
    given += [f"the mean of {c['mean']} is in {_shown(c['within'])}" for c in problem.constraints]
    unknown = ", ".join(a.name for a in problem.axes if problem.kind == "range" or not a.random)
    subject = f"{_SUBJECTS.get(problem.kind, 'the ' + problem.kind)} of {problem.text}"
    if "level" in problem.settings:
        subject += f" at level {problem.settings['level']}"
    if "error" in problem.settings:
        subject += f", and of anything that is within {problem.settings['error']} of that formula,"
    subject += " under all such laws" * problem.is_imprecise
    subject += " at each point below" * ("cdf" in claim)
    some = unknown and f", for some value of {unknown}"
    if claim.get("status") == "infinite":
        within = f"[{claim['lower']}, {claim['upper']}]"
        found = [f"{subject} is infinite{some}, and is never outside {within}."]
    elif "status" in claim and problem.kind != "range":
        found = [f"{subject} does not exist{some}."]
    elif "status" in claim:
        found = [f"{problem.text} has no value{some}."]
    else:
        value = (
            f"is exactly {claim['exact']}"
            if "exact" in claim
            else f"lies in [{claim['lower']}, {claim['upper']}]"
        )
        proviso = "" if bounds.bounded or problem.kind == "range" else ", if it exists"
        found = [
            f"{subject} {value}{proviso}{unknown and ', for every possible value of '}{unknown}."
        ]
    if grid := claim.get("cdf"):
        rows = zip(grid["points"], grid["lower"], grid["upper"], strict=True)
        found += [f"At {point} it lies in [{low}, {high}]." for point, low, high in rows]
    for kind, own in claim.get("indices", {}).items():
        for name, ends in own.items():
            members = problem.settings.get("groups", {}).get(name, [name])
            of = ", ".join(map(_name if problem.kind == "sobol" else ascii, members)) or "no input"
            found.append(f"The {_INDICES[kind]} {of} lies in {_shown(ends)}.")
    found += ["Indices hold wherever the variance is not zero."] * (problem.kind == "sobol")
    if problem.limit is not None:
        limit = constant(parse(problem.limit))
        verdict = (
            "safe" if bounds.hi <= limit.lo else "unsafe" if bounds.lo > limit.hi else "undecided"
        )
        found.append(f"Against the limit {problem.limit}, the verdict is {verdict}.")
    lines = ["Given:", *(f"  {printable(line)}" for line in given or ["nothing"])]
    lines += ["Proved:", *(f"  {printable(line)}" for line in found)]
    if problem.joints and problem.kind != "range":
        lines.append("Assumed: each joint density is never negative and integrates to 1.")
    lines.append("Not checked: argmin, argmax, and the inner ends of minimum and maximum.")
    return "\n".join(lines)
