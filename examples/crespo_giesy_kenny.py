"""Section 1 and the examples of Crespo, Giesy and Kenny, with their figures (docs/papers.md)."""

from pathlib import Path

from demonstration import compare

import verified_uq as vuq

# The probability, mean and variance of each study. Of Example 2's two results, the tighter.
PRINTED = {
    "joint_density": ("[0.492, 0.571]", "[3.40700, 4.50007]", "[82.9050, 143.5641]"),
    "unknown_p2": ("[0.076931, 0.97148]", "[-0.69975, 61.0855]", "[0, 11541.14248]"),
    "unknown_p1": ("[0.017921, 0.74623]", "[-1.72522, 1022.75501]", "[0, 1060602.13]"),
}

rows = {}
uniform = vuq.Uniform(lower=0, upper=1)
for name, e, printed in (
    ("e uniform", uniform, ("1/16", "1", "3/18")),
    ("e unknown", vuq.Interval(0, 1), ("[0, 1/2]", "[1/2, 3/2]", "[0, 1/12]")),
):
    model = vuq.Model({"a": uniform, "e": e})
    rows[f"{name}: pf"] = printed[0], model.probability("a + e > 3/2")
    rows[f"{name}: mean"] = printed[1], model.mean("a + e")
    rows[f"{name}: variance"] = printed[2], model.variance("a + e")

for name, printed in PRINTED.items():
    results = vuq.load(Path(__file__).with_name(f"crespo_{name}.toml")).run(rtol=1e-4)
    for question, figure in zip(("pf", "mean", "variance"), printed, strict=True):
        rows[f"{name}: {question}"] = figure, results[question]

compare(rows)
