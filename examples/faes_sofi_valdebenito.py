"""The spring and the ranges of Faes, Sofi and Valdebenito, beside their findings (docs/papers.md).

The scripts in docs/pitfalls.md draw their plots.
"""

from demonstration import compare

import verified_uq as vuq


def spring(mean, cut=None):
    ends = {} if cut is None else {"truncate": [cut, "inf"]}
    return vuq.Model({"k": vuq.Normal(mean=mean, std=1, **ends)})


lognormal = vuq.Model({"k": vuq.LogNormal(mean=5, std=1)})
angles = vuq.Model({name: vuq.Interval("-pi", "pi") for name in "xyz"})
# The paper gives no box for Rastrigin's function. This is the customary one.
twenty = {f"x{i}": vuq.Interval(-5.12, 5.12) for i in range(20)}
rastrigin = " + ".join(f"(10 + {x}**2 - 10*cos(2*pi*{x}))" for x in twenty)
# The vertical bar, 2 m long, carries the whole load. In kN, GPa and m², F*L/(E*A) is in microns.
truss = vuq.Model(
    {"F": vuq.Interval(1, 5), "E": vuq.Interval(200, 220), "A": vuq.Interval(0.05, 0.15), "L": 2}
)

rows = {
    "normal: mean": ("does not exist", spring(2).mean("1/k")),
    "cut at 0: mean": ("infinite", spring(2, 0).mean("1/k")),
    "cut at 0.1: mean": ("about 0.27", spring(4, 0.1).mean("1/k")),
    "cut at 1e-6: mean": ("about 0.27", spring(4, 1e-6).mean("1/k")),
    "cut at 0.1: std": ("plotted", spring(4, 0.1).std("1/k")),
    "cut at 1e-6: std": ("two orders larger", spring(4, 1e-6).std("1/k")),
    "lognormal: mean": ("0.2040, by Eq. 19", lognormal.mean("1/k")),
    "lognormal: std": ("0.0284, by Eq. 20", lognormal.std("1/k")),
    "Ishigami: range": (
        "no figure",
        angles.range("sin(x) + 7*sin(y)**2 + 0.1*z**4*sin(x)", rtol=1e-6),
    ),
    "Rastrigin: range": ("no figure", vuq.Model(twenty).range(rastrigin, rtol=1e-6)),
    "truss: range, mm": ("[0.04, 0.7]", truss.range("F*L/(E*A)/1000")),
}
compare(rows)
