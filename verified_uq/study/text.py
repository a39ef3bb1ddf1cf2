"""Reading a TOML file as editors save it."""

import codecs
import tomllib
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Any

from verified_uq.errors import InputError, shown

LARGEST_FILE = 10_000_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_toml(path: Path) -> dict[str, Any]:
    """Floats come back as the exact decimals written."""
    try:
        with path.open("rb") as file:
            data = file.read(LARGEST_FILE + 1)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"it cannot be read ({cause}). Check the path.") from None
    if len(data) > LARGEST_FILE:
        raise InputError(f"it is larger than {LARGEST_FILE // 10**6} MB. Split the study.")
    try:
        return tomllib.loads(_decoded(data), parse_float=_decimal)
    except InputError:
        raise
    except tomllib.TOMLDecodeError as error:
        remedy = "Correct it there; formulas and other text go in straight quotes."
        raise InputError(f"it is not valid TOML: {error}. {remedy}") from None
    except (ValueError, RecursionError):
        raise InputError(
            "a number is too long or a list is nested too deeply. Shorten it."
        ) from None


def _decimal(text: str) -> Decimal:
    try:
        return Decimal(text)
    except InvalidOperation:
        raise InputError(f"the exponent of {shown(text)} is too large. Rescale it.") from None


def _decoded(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line} is not UTF-8 text. Save the file as UTF-8.") from None
    if "\0" in text:
        raise InputError("it is not UTF-8 text. Save the file as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n")
