"""The extremes of samples of the Ishigami function, against its certified range.

After Figure 8 of Faes, Sofi and Valdebenito (docs/pitfalls.md).
"""

import numpy as np
from demonstration import read_arguments, save
from matplotlib.figure import Figure

import verified_uq as vuq

arguments = read_arguments(__doc__)
model = vuq.Model({name: vuq.Interval("-pi", "pi") for name in "xyz"})
result = model.range("sin(x) + 7*sin(y)**2 + 0.1*z**4*sin(x)", rtol=1e-7)
print(f"range: {result.status}, [{result.lower}, {result.upper}], {result.evaluations} boxes")

size = 10**4 if arguments.quick else 10**7
x, y, z = np.random.default_rng(0).uniform(-np.pi, np.pi, (3, size))
values = np.sin(x) + 7 * np.sin(y) ** 2 + 0.1 * z**4 * np.sin(x)
counts = np.unique(np.geomspace(10, size, 500).astype(int))
least, greatest = (pick.accumulate(values)[counts - 1] for pick in (np.minimum, np.maximum))
print(f"{size} samples reach only {least[-1]} to {greatest[-1]}")

figure = Figure(figsize=(10, 3.8), layout="constrained")
ends, errors = figure.subplots(1, 2)
ends.axhspan(result.lower, result.upper, color="0.9", label="certified range")
for name, seen, bound in (("largest", greatest, result.upper), ("smallest", least, result.lower)):
    ends.semilogx(counts, seen, label=f"{name} sample")
    errors.loglog(counts, (bound - seen) / bound, label=f"{name} sample")
errors.axvline(result.evaluations, color="black", linestyle="--", label="boxes for the proof")
ends.set(xlabel="samples", ylabel="Ishigami function")
errors.set(xlabel="samples", ylabel="relative shortfall")
ends.legend(loc="center right", framealpha=1)
errors.legend(frameon=False)
save(figure, arguments.folder / "sampling_an_interval.png")
