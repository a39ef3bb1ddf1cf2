"""Writing files so that a reader never finds half of one."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from verified_uq.errors import InputError, printable


def write_atomically(path: Path, data: bytes) -> None:
    with _draft_of(path) as draft:
        with draft.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)


def require_writable(path: Path) -> None:
    """Make the folder and try it, so that a bad path is refused before the work and not after."""
    with _draft_of(path) as draft:
        if path.is_dir():
            raise IsADirectoryError(None, "it is a folder")
        draft.touch()


@contextmanager
def _draft_of(path: Path) -> Iterator[Path]:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.parent / f".{secrets.token_hex(8)}.tmp"
        try:
            yield draft
        finally:
            draft.unlink(missing_ok=True)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(
            f"{printable(str(path))}: it cannot be written ({cause}). Choose another place."
        ) from None
