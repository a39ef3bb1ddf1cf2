"""Examples 1 and 2 of Ding, Dang, Broggi and Beer, beside their figures (docs/papers.md).

Each mean is bounded as a formula, and then estimated as a black box by their method.
"""

from pathlib import Path

from demonstration import compare, is_quick

import verified_uq as vuq


def cubic(x1, x2):
    return 1 + (x1 - 1) ** 3 / 9 + (x2 - 1) ** 3 / 16


quick = is_quick(__doc__, "the simulation of the dome")
pbox = vuq.Normal(mean=vuq.Interval(-1, 3), std=vuq.Interval(0.5, 3))
model = vuq.Model({"x1": pbox, "x2": pbox})
dome = vuq.load(Path(__file__).with_name("dome.toml"), allow_external=True).model

rows = {
    "cubic, formula": (
        "-9.7639 to 11.7639, analytical",
        model.mean("1 + (x1 - 1)**3/9 + (x2 - 1)**3/16", rtol=1e-7),
    ),
    "cubic, black box": ("-9.7639 to 11.7639, in 103 calls", model.mean(vuq.BlackBox(cubic))),
    "dome, formula": ("25.2309 to 51.1475, vertex sampling", dome.mean("closed_form")),
}
if not quick:
    rows["dome, black box"] = "25.2393 to 51.1061, in 304 calls", dome.mean("top")
compare(rows)
