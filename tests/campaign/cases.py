"""A random model and question, and samples from some of the worlds that it allows."""

import random as randomness

import numpy as np
from campaign import expressions, inputs
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

import verified_uq as vuq

KINDS = ["probability"] * 5 + ["mean"] * 4 + ["range", "variance"] * 2
KINDS += ["std", "moment", "quantile", "cdf", "sobol"]
_OF_KNOWN_LAWS = ("sobol", "derivatives")
ROWS, REPLICATES, WORLDS = 1 << 11, 8, 3


class Case:
    def __init__(self, seed):
        random = self._random = randomness.Random(seed)
        self.seed, self.kind = seed, random.choice(KINDS)
        self.kind = "derivatives" if seed % 25 == 24 else self.kind
        makers = (
            inputs.KNOWN if self.kind in _OF_KNOWN_LAWS or random.random() < 0.35 else inputs.ANY
        )
        is_woven = seed % 5 == 0
        names = list("xyzuvw"[: random.choice([4, 5, 6] if is_woven else [1, 2, 2, 2, 3, 3, 5])])
        self.drawn = {name: random.choice(makers)(random) for name in names}
        self._declared = {"inputs": {name: own.given for name, own in self.drawn.items()}}
        self._tie, self._error = lambda levels: levels, None
        if self.kind not in _OF_KNOWN_LAWS:
            random.choice(
                [self._plain] * 5
                + [self._copula, self._any_dependence, self._joint, self._surrogate]
            )()
        make = expressions.event if self.kind == "probability" else expressions.quantity
        leaves = names + ["g"] * 2 * bool(self._error)
        if is_woven:
            self.formula = expressions.woven(random, leaves, self.kind == "probability")
        else:
            self.formula = make(random, leaves, random.randint(1, 4 + len(names)))
        self.setting = {
            "moment": (random.randint(2, 3),),
            "quantile": (random.choice([0.1, 0.5, 0.9]),),
            "cdf": ([-0.33, 0.77],),
        }.get(self.kind, ())
        self.worlds = [
            [
                own.members[
                    k % len(own.members)
                    if k < 2 and random.random() < 0.6
                    else random.randrange(len(own.members))
                ]
                for own in self.drawn.values()
            ]
            for k in range(WORLDS)
        ]
        if self.drawn["x"].kind in ("set", "unknown") and random.random() < 0.25:
            self._constrain()

    def _plain(self):
        pass

    def _pair_is(self, *kinds):
        return "y" in self.drawn and all(self.drawn[name].kind in kinds for name in "xy")

    def _copula(self):
        if self._pair_is("law", "pbox", "fit"):
            rho = self._random.choice([-0.7, 0.3, 0.8])
            self._declared["copula"] = vuq.Copula(inputs=["x", "y"], correlation=rho)
            self._tie = lambda u: [
                u[0],
                ndtr(rho * ndtri(u[0]) + (1 - rho**2) ** 0.5 * ndtri(u[1])),
                *u[2:],
            ]

    def _any_dependence(self):
        if self._pair_is("law", "pbox", "mixture", "set"):
            self._declared["copula"] = vuq.Copula(inputs=["x", "y"], family="unknown")
            coupled = self._random.choice([lambda u: u, lambda u: 1 - u, lambda u: (u + 0.37) % 1])
            self._tie = lambda u: [u[0], coupled(u[0]), *u[2:]]

    def _joint(self):
        """The density x + y on the unit square, by inverting its conditional CDFs."""
        if "y" in self.drawn:
            self._declared["joint"] = vuq.Joint(support={"x": [0, 1], "y": [0, 1]}, density="x + y")
            for name in "xy":
                del self._declared["inputs"][name]
                self.drawn[name] = inputs.Drawn(None, [lambda u: u], "joint")

            def tie(u):
                x = (np.sqrt(1 + 8 * u[0]) - 1) / 2
                return [x, np.sqrt(x * x + u[1] * (2 * x + 1)) - x, *u[2:]]

            self._tie = tie

    def _surrogate(self):
        cubic = vuq.Model({"x": vuq.Normal(mean=0, std=1)}).surrogate("x - x**2/4", order=2)
        self._declared["outputs"], rate = {"g": cubic.within(0.2)}, self._random.uniform(-9, 9)
        self._error = lambda x: x - x**2 / 4 + 0.1999 * np.sign(np.sin(rate * x + 1))

    def _constrain(self):
        """Loosely, to what the first world gives; the others are dropped."""
        self.worlds = self.worlds[:1]
        mean = float(np.sin(self.points(self.worlds[0], self.levels(0))["x"]).mean())
        ends = [round(mean - 0.05, 3), round(mean + 0.05, 3)]
        self._declared["constraints"] = vuq.Constraint(mean="sin(x)", within=ends)

    def ask(self, **options):
        if not hasattr(self, "_model"):
            self._model = vuq.Model(**self._declared)
        return getattr(self._model, self.kind)(self.formula.text, *self.setting, **options)

    def levels(self, replicate):
        sobol = qmc.Sobol(
            2 * len(self.drawn), bits=52, rng=np.random.default_rng([self.seed, replicate])
        )
        return sobol.random(ROWS).T

    def points(self, world, levels):
        tied = self._tie(list(levels[: len(world)]))
        found = {
            name: member(np.clip(u, 1e-15, 1 - 1e-15))
            for name, member, u in zip(self.drawn, world, tied, strict=True)
        }
        return found | ({"g": self._error(found["x"])} if self._error else {})

    def values(self, points):
        return np.broadcast_to(self.formula.at(points), ROWS)

    def __repr__(self):
        asked = f"{self.kind}{self.setting or ''} of {self.formula.text}"
        return f"case {self.seed}: {asked} with {self._declared}"
