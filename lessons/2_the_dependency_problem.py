# %% [markdown]
# # The dependency problem, and Bernstein's answer
#
# For x from 0 to 1, x(1 − x) runs from 0 to 1/4. Interval arithmetic sees two factors in [0, 1],
# and answers [0, 1]. It has forgotten that both hold the same x. In effect it bounds x(1 − y).

# %%
from fractions import Fraction

import matplotlib.pyplot as plt
import numpy as np

import verified_uq as vuq

model = vuq.Model({"x": vuq.Interval(0, 1), "y": vuq.Interval(0, 1)})
forgetful, true = model.range("x*(1 - y)"), model.range("x*(1 - x)")
print("as two inputs:", forgetful.lower, "to", forgetful.upper)
print("as one input: ", true.lower, "to", true.upper)

# %% [markdown]
# Bernstein's basis for degree n on [0, 1] is C(n, i) xⁱ (1 − x)ⁿ⁻ⁱ. These functions are never
# negative, and they sum to 1. So a polynomial is a weighted average of its coefficients in that
# basis, and lies between the least and the greatest of them.
#
# The first and last coefficients are its values at the ends. A bound that is one of those is
# attained, and is called *sharp*. Here one cut makes the upper bound sharp.

# %%
form = vuq.bernstein("x*(1 - x)", {"x": (0, 1)})
for part in (form, *form.subdivide("x")):
    print("coefficients", *part.coefficients, "| the upper bound is sharp:", part.upper_is_sharp)

# %% [markdown]
# A cut seldom lands on the peak. The cubic x − x³ has its peak at 1/√3, which no halving reaches.
# Compare the two bounds as the pieces shrink. On [a, b], interval arithmetic gives b − a³.

# %%
PEAK = 2 / 27**0.5
pieces = [vuq.bernstein("x - x**3", {"x": (0, 1)})]
counts, plain_excess, bernstein_excess = [], [], []
for _ in range(8):
    n = len(pieces)
    counts.append(n)
    plain_excess.append(max(Fraction(i + 1, n) - Fraction(i, n) ** 3 for i in range(n)) - PEAK)
    bernstein_excess.append(max(piece.upper for piece in pieces) - PEAK)
    pieces = [half for piece in pieces for half in piece.subdivide("x")]

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
x = np.linspace(0, 1, 100)
left.plot(x, x * (1 - x), "k", label="x(1 − x)")
left.plot([0, 0.5, 1], form.coefficients, "o--", label="coefficients")
for start, half in zip((0, 0.5), form.subdivide("x"), strict=True):
    (line,) = left.plot(start + np.array([0, 0.25, 0.5]), half.coefficients, "s:", color="C1")
line.set_label("after one cut")
left.set(xlabel="x")
left.legend()
right.loglog(counts, plain_excess, "o-", label="interval arithmetic")
right.loglog(counts, bernstein_excess, "s-", label="Bernstein")
right.set(xlabel="pieces", ylabel="excess over the peak of x − x³")
right.legend()
figure.savefig("the_dependency_problem.png")

# %% [markdown]
# Halving the pieces halves the excess of interval arithmetic. Bernstein's falls with the square
# of the width, on the whole. `range` uses Taylor models, which gain in the same way and are not
# confined to polynomials.
#
# ## Exercise
#
# Prove that x² − x + 0.26 is positive on [0, 0.9]. Halve each piece whose lower bound is not
# positive. How many pieces does the proof have?

# %% [markdown]
# ## Answer

# %%
waiting, proof = [vuq.bernstein("x**2 - x + 0.26", {"x": (0, 0.9)})], []
while waiting:
    piece = waiting.pop()
    if piece.lower > 0:
        proof.append(piece)
    else:
        waiting.extend(piece.subdivide("x"))
print(len(proof), "pieces, with the lower bounds", *(piece.lower for piece in proof))
