"""Where a report may be written. This is checked before any solving, so it imports little."""

import os
from pathlib import Path

from verified_uq.errors import InputError, printable
from verified_uq.files import require_writable


def require_report_path(path: Path, study: Path | None = None) -> None:
    if study and os.path.exists(path) and path.samefile(study):
        cause = "it is the study itself"
    elif path.suffix.lower() in (".toml", ".json", ".pdf"):
        cause = f"a report is a web page, not a {path.suffix} file"
    elif os.path.exists(path) and not path.is_file():
        cause = "it is a folder" if path.is_dir() else "it is not an ordinary file"
    else:
        return require_writable(path)
    raise InputError(
        f"{printable(str(path))}: {cause}. Give the report a name such as report.html."
    )
