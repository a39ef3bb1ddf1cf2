"""Bounds, boxes and time for every example at six digits, as rows of a Markdown table."""

from pathlib import Path

import verified_uq as vuq
from verified_uq.report.text import bounds_text

APART = ("dome", "springback", "hypervelocity")  # estimates, and a gap that no computing closes


def main():
    print("| Example | Question | Bounds | Status | Boxes | Seconds |\n|---|---|---|---|--:|--:|")
    for path in sorted((Path(__file__).parent.parent / "examples").glob("*.toml")):
        if path.stem in APART:
            continue
        for name, r in vuq.load(path).run(rtol=1e-6).items():
            cells = (
                path.stem,
                name,
                bounds_text(r),
                r.status,
                f"{r.evaluations:,}",
                f"{r.seconds:.2f}",
            )
            print(f"| {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
