"""What the demonstrations share: their command line, and where their plots go."""

import argparse
from pathlib import Path


def read_arguments(description):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("folder", type=Path, help="where to write the plot")
    parser.add_argument("--quick", action="store_true", help="use fewer samples and points")
    arguments = parser.parse_args()
    try:
        arguments.folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"{arguments.folder} cannot be made ({error.strerror}). Give another folder.")
    return arguments


def save(figure, path):
    figure.savefig(path, dpi=130)
    print(f"Wrote {path}")
