"""The mean and standard deviation of 1/k, against the point at which a normal k is cut off.

After Figure 4 of Faes, Sofi and Valdebenito (docs/pitfalls.md).
"""

import numpy as np
from demonstration import read_arguments, save
from matplotlib.figure import Figure

import verified_uq as vuq

arguments = read_arguments(__doc__)
cuts = [float(f"{cut:.2g}") for cut in np.geomspace(1e-6, 0.1, 2 if arguments.quick else 16)]
models = [vuq.Model({"k": vuq.Normal(mean=4, std=1, truncate=[cut, "inf"])}) for cut in cuts]
figure = Figure(figsize=(6, 4), layout="constrained")
axes = figure.subplots()
warned = []
for kind in ("mean", "std"):
    results = [getattr(model, kind)("1/k") for model in models]
    for cut, result in zip(cuts, results, strict=True):
        print(f"cut at {cut:g}: {kind} {result.status}, [{result.lower}, {result.upper}]")
        if any(note.startswith("Warning:") for note in result.notes):
            warned.append((cut, result.upper))
    axes.loglog(cuts, [result.upper for result in results], ".-", label=f"certified {kind}")
axes.plot(*zip(*warned, strict=True), "o", color="red", fillstyle="none", label="with a warning")
axes.set(xlabel="truncation point", ylabel="moment of 1/k", title="k is normal(4, 1), truncated")
axes.legend(frameon=False)
save(figure, arguments.folder / "truncation_point.png")
