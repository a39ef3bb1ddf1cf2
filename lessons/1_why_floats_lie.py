# %% [markdown]
# # Why floats lie
#
# A double keeps about 16 digits, and each operation rounds. Usually that does no harm. But when
# large terms cancel, only the rounding is left, and the answer gives no sign of it.
#
# Here is (x − 1)⁷, multiplied out. At x = 1.001 its value is 10⁻²¹.

# %%
import math

import matplotlib.pyplot as plt
import numpy as np

import verified_uq as vuq

FORMULA = "x**7 - 7*x**6 + 21*x**5 - 35*x**4 + 35*x**3 - 21*x**2 + 7*x - 1"


def in_doubles(x):
    return x**7 - 7 * x**6 + 21 * x**5 - 35 * x**4 + 35 * x**3 - 21 * x**2 + 7 * x - 1


proved = vuq.Model({"x": 1.001}).range(FORMULA)
print("in doubles:", in_doubles(1.001))
print("proved:    ", proved.lower, "to", proved.upper, "and exactly", proved.exact)

# %% [markdown]
# An *enclosure* is a pair of numbers with the true value between them. Each operation is exact,
# or rounds the lower end down and the upper end up. Rounding can then widen the answer, but cannot
# make it false. A model also reads `1.001` as the decimal written, which no double equals.
#
# Near x = 1 the doubles do not even get the sign right.

# %%
dense = np.linspace(0.988, 1.012, 600)
points = np.linspace(0.988, 1.012, 25).round(3).tolist()
results = [vuq.Model({"x": x}).range(FORMULA) for x in points]
wrong_signs = np.count_nonzero(in_doubles(dense) * (dense - 1) < 0)
print(f"{wrong_signs} of {dense.size} values have the wrong sign")

figure, axes = plt.subplots(layout="constrained")
axes.plot(dense, in_doubles(dense), linewidth=0.6, label="in doubles")
axes.plot(points, [result.upper for result in results], "ko", label="enclosures, too thin to see")
axes.set(xlabel="x", ylabel="(x − 1)⁷, multiplied out")
axes.legend()
figure.savefig("why_floats_lie.png")

# %% [markdown]
# ## Exercise
#
# A design needs (1 − cos x) / x² ≤ 0.4 at x = 10⁻⁸. Does it pass in doubles? Does it really pass?
# Give `range` a `limit`, and read the `verdict`.

# %% [markdown]
# ## Answer
#
# The cosine rounds to 1, so the doubles give 0 and pass the design. The true value is just below
# one half, so the design fails.

# %%
rounded = (1 - math.cos(1e-8)) / 1e-8**2
answer = vuq.Model({"x": 1e-8}).range("(1 - cos(x))/x**2", limit=0.4)
print("in doubles:", rounded)
print("proved:    ", answer.lower, "to", answer.upper, "so it is", answer.verdict)
