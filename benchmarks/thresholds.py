"""The work behind some quantiles and CDFs at the default tolerance."""

import verified_uq as vuq

NORMAL = vuq.Normal(mean=0, std=1)
MODEL = vuq.Model(
    {"x": NORMAL, "y": NORMAL, "F": vuq.Interval(1, 5), "k": vuq.LogNormal(mean=5, std=1)}
)

print("| Question | Status | Boxes | Seconds |\n|---|---|--:|--:|")
for formula, level in [("x", "0.99"), ("x + y", "1e-9"), ("F/k", "0.99"), ("x", ""), ("F/k", "")]:
    result = MODEL.quantile(formula, level) if level else MODEL.cdf(formula)
    asked = f"quantile of `{formula}` at {level}" if level else f"cdf of `{formula}`"
    print(f"| {asked} | {result.status} | {result.evaluations:,} | {result.seconds:.1f} |")
