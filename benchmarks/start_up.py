"""Wall time of `vuq --help`, and of the README's study with an empty and a filled kernel cache."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

STUDY = Path(__file__).parent.parent / "examples" / "spring.toml"


def main():
    with tempfile.TemporaryDirectory() as cache:
        runs = ("--help", ["--help"]), ("first run", ["run", STUDY]), ("later run", ["run", STUDY])
        for label, arguments in runs:
            started = time.perf_counter()
            subprocess.run(
                [sys.executable, "-m", "verified_uq", *arguments],
                env=os.environ | {"VUQ_CACHE_DIR": cache},
                stdout=subprocess.DEVNULL,
                check=True,
            )
            print(f"{label}: {time.perf_counter() - started:.2f} s")


if __name__ == "__main__":
    main()
