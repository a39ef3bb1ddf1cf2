# %% [markdown]
# # Why sampling an interval fails
#
# Every sample lies inside the true range. So the extremes of samples always err on the unsafe
# side, and nothing in them says by how much.
#
# Ten parts are stacked, and each may be up to 0.1 mm off its size. The stack jams if it is more
# than 0.9 mm too long. Can it jam?

# %%
import math

import matplotlib.pyplot as plt
import numpy as np

import verified_uq as vuq

names = [f"x{i}" for i in range(10)]
stack = " + ".join(names)
lengths = np.random.default_rng(0).uniform(-0.1, 0.1, (100_000, 10)).sum(axis=1)
proved = vuq.Model({name: vuq.Interval(-0.1, 0.1) for name in names}).range(stack)
print(f"{lengths.size} samples reach {lengths.min():.3f} to {lengths.max():.3f}")
print("the range is", proved.lower, "to", proved.upper)

# %% [markdown]
# It can, and the samples come nowhere near showing it. To jam, all ten parts must be long at once.
# Samples seldom land in such a corner, and each new input makes the corner smaller.

# %%
figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
left.hist(lengths, bins=60)
left.axvspan(proved.lower, proved.upper, color="0.9", zorder=0, label="proved range")
left.axvline(0.9, color="C3", label="jams")
left.set(xlabel="excess length, mm", ylabel="samples")
left.legend(loc="upper left")
right.semilogx(np.arange(1, lengths.size + 1), np.maximum.accumulate(lengths), label="longest seen")
right.axhline(proved.upper, color="black", linestyle="--", label="proved maximum")
right.set(xlabel="samples", ylabel="excess length, mm")
right.legend()
figure.savefig("sampling_an_interval.png")

# %% [markdown]
# Trying the corners would have worked here, since a sum is monotone. It fails when the extreme
# lies inside, as for a narrow resonance. A proof covers whole boxes, so no peak can hide in one.

# %%
resonance = vuq.Model({"w": vuq.Interval(0.5, 2)}).range("1/sqrt((1 - w**2)**2 + (w/100)**2)")
corners = [1 / math.hypot(1 - w**2, w / 100) for w in (0.5, 2)]
print(f"the corners reach {max(corners):.3f}, but the peak is in", resonance.maximum)

# %% [markdown]
# ## Exercise
#
# How many samples would give an even chance of seeing one jam? Find the probability p that one
# sample jams, with `Uniform` inputs in place of the intervals. Then solve (1 − p)ⁿ = 1/2.

# %% [markdown]
# ## Answer
#
# The corner is a simplex, which fills 1 / (2¹⁰ × 10!) of the box. Seeing it takes billions of
# samples. That p describes the sampler, not the parts: a worn tool may make all ten too long.

# %%
sampler = vuq.Model({name: vuq.Uniform(lower=-0.1, upper=0.1) for name in names})
answer = sampler.probability(f"{stack} > 0.9", rtol=0.2)
needed = math.log(0.5) / math.log1p(-answer.upper)
print("p is from", answer.lower, "to", answer.upper, f"so it takes about {needed:.0e} samples")
