"""Seeded damage to formulas, studies and certificates."""

import copy
import json
import re
import tomllib
from functools import cache
from pathlib import Path

ROOT = Path(__file__).parents[2]
ATOMS = ["x", "y", "pi", "0", "1", "2", "-1", "0.5", "1e300", "1e-300", "1e3999", "99", "1000000"]
CALLS = ["sqrt(", "exp(", "log(", "tan(", "asin(", "cbrt(", "abs(", "min(", "Si(", "cosh(", "erf("]
TOKENS = [
    *ATOMS,
    *CALLS,
    *("**", "<=", "==", "if", "else", "and", "or", "not"),
    *"+-*/^()(),<>\u2212\xd7σ`.\0\n²\ud800",
]
VALUES = [
    *(0, 1, -1, 2, 0.5, 1e-300, 1e300, 10**30, float("inf"), float("-inf"), float("nan")),
    *(True, False, "", " ", "x", "0", "1", "-1", "1/0", "pi", "inf", "-inf", "1e3999", "x > 0"),
    *("sqrt(-1)", "\0", "fit", "unknown", "normal", "mixture", "99999999999", "1e-3999"),
    *([], {}, [[]], [{}], [0], [1, 0], [0, 0], [0, 1], ["a", "b"], [[0, 1], [1, 0]], {"a": 1}),
]


@cache
def studies():
    texts = [path.read_text() for path in sorted(ROOT.glob("examples/*.toml"))]
    for page in sorted(ROOT.glob("docs/*.md")):
        texts += re.findall(r"```toml\n(.*?)```", page.read_text(), re.DOTALL)
    question = '\n[questions.q]\nrange = "1"\n'
    return [text + question * ("[questions" not in text) for text in texts if len(text) < 4_000]


@cache
def certificates():
    return [path.read_text() for path in sorted(ROOT.glob("tests/checker/released/*.json"))]


def formula(random):
    if random.random() < 0.3:
        return " ".join(random.choices(TOKENS, k=random.randint(0, 10)))
    return _well_formed(random, 4)


def _well_formed(random, depth):
    if not depth or random.random() < 0.15:
        return random.choice(ATOMS)
    a, b = (_well_formed(random, depth - 1) for _ in range(2))
    function = random.choice(CALLS)
    operator = random.choice(["+", "-", "*", "/", "**"])
    return random.choice([f"({a}){operator}({b})", f"{function}{a})", f"({a} if {b} > 0 else 1)"])


def study(random):
    text = random.choice(studies())
    if random.random() < 0.25:
        return _with_other_bytes(random, text.encode())
    table = _with_other_entries(
        random, tomllib.loads(text), tomllib.loads(random.choice(studies()))
    )
    return "\n".join(f"{json.dumps(k)} = {_toml(own)}" for k, own in table.items()).encode()


def certificate(random):
    text = random.choice(certificates())
    if random.random() < 0.25:
        return _with_other_bytes(random, text.encode())
    donor = json.loads(random.choice(certificates()))
    return json.dumps(_with_other_entries(random, json.loads(text), donor)).encode()


def _with_other_bytes(random, data):
    for _ in range(random.randint(1, 3)):
        start, source = random.randrange(len(data) + 1), random.randrange(len(data) + 1)
        new = random.choice(
            [b"", random.randbytes(1), data[source : source + random.randint(1, 9)]]
        )
        data = data[:start] + new + data[start + random.randint(0, 4) :]
    return data


def _places(value):
    keys = (
        value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ()
    )
    for key in keys:
        yield value, key
        yield from _places(value[key])


def _with_other_entries(random, document, donor):
    given = list(_places(donor))
    for _ in range(random.randint(1, 2)):
        if not (places := list(_places(document))):
            break
        (holder, key), (other, other_key) = random.choice(places), random.choice(given)
        action = random.random()
        if action < 0.15:
            del holder[key]
        elif action < 0.35 and isinstance(holder, dict):
            holder[str(other_key)] = copy.deepcopy(random.choice([other[other_key], *VALUES[:1]]))
        else:
            new = other[other_key] if action < 0.45 else random.choice(VALUES)
            holder[key] = copy.deepcopy(new)
    return document


def _toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(k)} = {_toml(own)}" for k, own in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return repr(value) if isinstance(value, float) else json.dumps(value)
