"""Reading certificates and studies, with every number kept as the text that was written."""

import json
import os
import re
import tomllib
from collections.abc import Mapping
from typing import Any

from verified_uq.checker.limits import LARGEST_FILE, CertificateError, require
from verified_uq.checker.problem import KINDS, SETTINGS, Problem

Source = str | os.PathLike[str]


def _text_of(path: Source) -> str:
    try:
        with open(path, "rb") as file:
            data = file.read(LARGEST_FILE + 1)
    except OSError as error:
        raise CertificateError(f"{os.fspath(path)} cannot be read ({error.strerror})") from None
    require(len(data) <= LARGEST_FILE, f"the file is larger than {LARGEST_FILE // 10**6} MB")
    return data.decode(json.detect_encoding(data))


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    require(len(entries := dict(pairs)) == len(pairs), "a key is repeated")
    return entries


def read_certificate(source: Mapping[str, Any] | Source) -> Any:
    text = json.dumps(dict(source)) if isinstance(source, Mapping) else _text_of(source)
    require(sum(map(text.count, ",[{")) < 5_000_000, "the file has too many entries")
    try:
        return json.loads(text, parse_float=str, parse_int=str, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        raise CertificateError(f"it is not JSON, or is cut short: {error}") from None


def _as_text(value: Any, key: str = "") -> Any:
    if isinstance(value, dict):
        # The label `positive` means nothing to a proof, so certificates leave it out.
        kept = {k: v for k, v in value.items() if k != "positive" or not isinstance(v, bool)}
        return {name: _as_text(entry, name) for name, entry in kept.items()}
    if isinstance(value, list):
        return [_as_text(entry, key) for entry in value]
    require(isinstance(value, str | int), "the study has a value that is neither text nor a number")
    endless = key in ("truncate", "support") and re.fullmatch(
        r"(?i)\s*\+?(-?)(inf|infinity|oo)\s*", str(value)
    )
    return f"{endless[1]}inf" if endless else str(value)


def match_study(problem: Problem, name: str | None, path: Source) -> str:
    """The name of the study's question that is this problem."""
    try:
        text = _text_of(path).replace("\r\n", "\n").replace("\r", "\n")
        study = _as_text(tomllib.loads(text, parse_float=lambda text: text.replace("_", "")))
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise CertificateError(f"the study is not valid TOML: {error}") from None
    questions, ours = study.get("questions", {}), Problem(problem.given, resolution=None).essence()
    require(name is None or name in questions, f"the study has no question {name!r}")
    model = {key: study[key] for key in ("inputs", "joint", "copula", "outputs") if key in study}
    model |= {key: [model[key]] for key in ("joint", "copula") if isinstance(model.get(key), dict)}
    require(
        study.keys() <= {*model, "format", "title", "questions"}, "the study has an unknown key"
    )
    reason = "it is none of the study's questions"
    for candidate in [name] if name is not None else questions:
        asked = {k: v for k, v in questions[candidate].items() if k in (*KINDS, *SETTINGS, "limit")}
        if "moment" in (entry := questions[candidate]):
            asked["mean"] = f"({entry['moment']})**{int(entry['order'])}"
        theirs = Problem(model | {"question": asked}, resolution=None).essence()
        if not (differing := [key for key in ours if ours[key] != theirs[key]]):
            return str(candidate)
        reason = f"the study's {name!r} has another {differing[0]}" if name is not None else reason
    raise CertificateError(reason)
