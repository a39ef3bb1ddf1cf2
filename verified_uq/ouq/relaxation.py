"""An outer bound by the nested relaxation, on ever finer slices (proofs/relaxation.md)."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import islice

import numpy as np

from verified_uq.arithmetic.intervals import Flags, Floats, Integers
from verified_uq.certified.anytime import Stop
from verified_uq.certified.hints import Proof
from verified_uq.ouq.blame import Blame
from verified_uq.ouq.cell_slicing import numbers_text
from verified_uq.ouq.chain import Chain
from verified_uq.ouq.law_slicing import halved_like
from verified_uq.ouq.orders import Order, neighbours
from verified_uq.ouq.prices import Paths, Prices, Pricing
from verified_uq.ouq.setting import Setting, flat
from verified_uq.ouq.slicing import Slicing
from verified_uq.structure.grouping import text_of

# In a checker's microseconds, so that a certificate stays quick to verify.
_TRIAL_WORK, _SETTLING, _MOST_WORK = 2.5e5, 4e5, 1.6e7
_PRICING = 5e6  # slices that are priced on one grid
_MOST_TRIALS, _MOST_REORDERED, _GROWTH = 16, 12, 0.6
TOO_LARGE = (
    "Stopped because too many inputs do not come apart. Use each input once, or use fewer cells."
)


@dataclass(frozen=True)
class Grid:
    """An order, the slices of every axis, and a first guess at the prices."""

    order: Order
    slicings: Mapping[str, Slicing]
    bins: int
    edges: Mapping[str, Floats] = field(default_factory=dict)
    prices: Prices | None = None
    seeds: Integers | None = None

    @property
    def sizes(self) -> dict[str, float]:
        tallies = {
            n: len(self.edges[n]) - 1 if n in self.edges else self.bins for n in self.order.tallies
        }
        return {**{name: len(own.marginal) for name, own in self.slicings.items()}, **tallies}


class Bound:
    """The relaxation on one grid, for the payoff times `sign`."""

    def __init__(self, setting: Setting, sign: int, grid: Grid, accuracy: float) -> None:
        self.grid, self._setting, members = grid, setting, len(setting.members)
        marginals = {name: own.marginal for name, own in grid.slicings.items()}
        self.chain = Chain(grid.order, marginals, grid.edges, grid.bins, setting.budget)
        self.payoffs = setting.payoffs(self.chain)
        payoff, *excesses = map(flat, self.payoffs.tables)
        sizes = np.abs(payoff.ends[np.isfinite(payoff.ends)])
        self.size = float(sizes.max(initial=0.0)) or 1.0
        accuracy = min(
            max(
                accuracy,
                1e-200,
                1e-15 * float(np.median(sizes) if sizes.size else 0) * (not setting.is_event),
            ),
            1e-3 * self.size,
        )
        self._exponent = math.floor(math.log2(accuracy / (8 * len(marginals) + 8)))
        self._pricing = Pricing(
            self.chain,
            members,
            payoff * float(sign),
            excesses,
            2.0**self._exponent,
            setting.ceiling(sign),
        )
        zeros = [np.zeros(len(marginals[name])) for name in setting.members]
        seeds = np.zeros((0, members), dtype=np.int64) if grid.seeds is None else grid.seeds
        start = grid.prices or Prices(zeros, np.zeros(len(excesses)))
        self._priced, self.paths = self._pricing.solve(start, seeds, _PRICING, accuracy)
        self.value = self._priced.bound

    @cached_property
    def blame(self) -> Blame:
        return Blame(self.chain, self._pricing, self.payoffs)

    def writer(self) -> Callable[[], Proof]:
        """It holds none of the large tables."""
        priced = self._priced
        duals = [
            own.duals for own in (*priced.refunds, *(step.choice for step in priced.tail.passes))
        ]
        hints = self.payoffs.hints if self._setting.asker else dict
        return partial(
            _proof,
            self.grid,
            self.chain.edges,
            self._exponent,
            self.value,
            priced.prices,
            duals,
            hints,
        )

    def refined(self, room: float) -> Grid | None:
        """With about so much more work at most. None if nothing more can be split."""
        grid, marks, blame = self.grid, self._marks(room), self.blame
        least = blame.total / 100
        slicings = {
            name: own.refined(
                marks[name], [k for k, gain in blame.programs[name].items() if gain > least]
            )
            for name, own in grid.slicings.items()
        }
        edges = {name: halved_like(cuts, marks[name]) for name, cuts in self.chain.edges.items()}
        members = self._setting.members
        parents = [_parents(grid.slicings[name], slicings[name]) for name in members]
        old = self._priced.prices
        prices = Prices(
            [own[up] for own, up in zip(old.penalties, parents, strict=True)], old.multipliers
        )
        finer = Grid(grid.order, slicings, grid.bins, edges, prices, _children(self.paths, parents))
        same = finer.sizes == Grid(grid.order, grid.slicings, 0, self.chain.edges).sizes
        shares = any(gain > least for own in blame.programs.values() for gain in own.values())
        return None if same and not shares else finer

    def _marks(self, room: float) -> dict[str, Flags]:
        """The slices that gain the most for their work, until that has grown by a fixed share."""
        order, axes = self.grid.order, self.chain.axes
        gains = {
            name: _smeared(own, axes[name].boxes.width) for name, own in self.blame.gains.items()
        }
        sizes: dict[str, float] = {name: len(own) for name, own in gains.items()}
        work = self._setting.work(order, sizes)
        costs = np.concatenate(
            [
                np.full(len(gains[n]), self._setting.work(order, sizes | {n: sizes[n] + 1}) - work)
                for n in gains
            ]
        )
        everything = np.concatenate(list(gains.values()))
        best = np.argsort(-everything / np.maximum(costs, 1e-9))
        before = np.cumsum([costs[best], everything[best]], axis=1) - [
            costs[best],
            everything[best],
        ]
        room = min(max(_GROWTH * work, _TRIAL_WORK / 4), room)
        wanted = (
            (before[0] <= room) & (before[1] < 0.97 * everything.sum()) & (everything[best] > 0)
        )
        marked = np.isin(np.arange(len(best)), best[wanted])
        return dict(
            zip(
                gains, np.split(marked, np.cumsum(list(map(len, gains.values())))[:-1]), strict=True
            )
        )


def _smeared(gains: Floats, widths: Floats) -> Floats:
    """Once a slice is split, the worst case moves next door. So its neighbours gain as well."""
    usual = (widths > 0) & (widths < np.inf)
    rates = np.where(usual, gains / np.where(usual, widths, 1.0), 0.0)
    for _ in range(6):
        beside = np.pad(rates, 1)
        rates = np.maximum(rates, 0.6 * np.maximum(beside[:-2], beside[2:]))
    return np.where(usual, np.minimum(rates * np.where(usual, widths, 0.0), gains.max()), gains)


def _parents(old: Slicing, new: Slicing) -> Integers:
    """For each new slice, an old one that holds it. Slices only split, and keep their order."""
    before, after = old.marginal.boxes.ends.T.tolist(), new.marginal.boxes.middle.tolist()
    parents, at = [], 0
    for index, middle in enumerate(after):
        while at + 1 < len(before) and (
            not before[at][0] <= middle <= before[at][1] or len(after) - index < len(before) - at
        ):
            at += 1
        parents.append(at)
    return np.array(parents)


def _children(paths: Paths, parents: list[Integers]) -> Integers:
    """Paths through the halves of the slices that these went through."""
    if not parents:
        return paths.places
    random = np.random.default_rng(0)
    ends = np.array(
        [
            [np.searchsorted(up, own, "left"), np.searchsorted(up, own, "right") - 1]
            for up, own in zip(parents, paths.places.T, strict=True)
        ]
    ).clip(0, np.array([len(up) - 1 for up in parents])[:, None, None])
    picks = [
        np.zeros(len(parents), dtype=int),
        np.arange(len(parents)) % 2,
        random.integers(2, size=len(parents)),
    ]
    rows = np.arange(len(parents))
    return np.concatenate([ends[rows, side].T for pick in picks for side in (pick, 1 - pick)])


def _proof(
    grid: Grid,
    edges: Mapping[str, Floats],
    exponent: int,
    bound: float,
    prices: Prices,
    duals: list[Sequence[Floats]],
    hints: Callable[[], Proof],
) -> Proof:
    def whole(values: Floats) -> str:
        return " ".join(map(str, map(int, values.ravel().tolist())))

    stages: list[Proof] = []
    for index, (name, axes, tally) in enumerate(grid.order.stages):
        stages.append(
            {
                "input": name,
                "slices": grid.slicings[name].hints(),
                "duals": list(map(whole, duals[index])),
            }
        )
        if index < len(prices.penalties):
            stages[-1]["penalties"] = whole(prices.penalties[index] / 2.0**exponent)
        if tally:
            cuts = numbers_text(edges[axes[-1]][1:-1])
            stages[-1]["tally"] = {"name": axes[-1], "formula": text_of(tally), "edges": cuts}
    smallest = min(exponent, math.frexp(bound)[1])
    payoffs = hints() or {"payoffs": list(map(text_of, grid.order.roots))}
    multipliers = numbers_text(prices.multipliers)
    return {
        "quantum": exponent,
        "bits": 140 + max(-smallest, 0),
        "multipliers": multipliers,
        "stages": stages,
        **payoffs,
    }


class Relaxation:
    """`value` is above the greatest mean of the payoff times `sign`."""

    def __init__(self, setting: Setting, sign: int) -> None:
        self._setting, self._sign = setting, sign
        self.value, self.proof = setting.ceiling(sign), partial[Proof](dict)
        self.latest: Bound | None = None
        self.accuracy = math.inf  # set by the caller
        self._history: list[tuple[float, float]] = []  # work, and the bound
        self.is_choosing, self.is_capped = True, False

    @property
    def work(self) -> float:
        grid = self.latest and self.latest.grid
        return self._setting.work(grid.order, grid.sizes) if grid else 0.0

    @property
    def error(self) -> float:
        """Roughly what finer slices could still gain."""
        blamed = self.latest.blame.total if self.latest else math.inf
        earlier = [value for work, value in self._history if _SETTLING <= work <= self.work / 4]
        if not earlier or self.value >= self._setting.ceiling(self._sign):
            return blamed
        return min(blamed, 2 * (earlier[-1] - self.value))

    def steps(self) -> Iterator[None]:
        """One for each grid."""
        yield from self._trials()
        self.is_choosing = False
        yield
        while self.latest:
            self._history.append((self.work, self.value))
            self.is_capped = self.work > 0.9 * _MOST_WORK
            if self.is_capped or not (grid := self.latest.refined(_MOST_WORK - self.work)):
                return
            self.latest = self._solved(grid)
            yield

    def over_cells(self) -> None:
        """With each cell as one slice."""
        setting = self._setting
        slicings = {name: own.uniform(1) for name, own in setting.slicings.items()}
        self._solved(Grid(setting.order(tuple(setting.names)), slicings, 0))

    def _solved(self, grid: Grid) -> Bound:
        rough = self.error / 30 if self.latest else math.inf
        accuracy = min(max(self.accuracy, rough), 1e-3 * abs(self.value) or math.inf)
        found = Bound(self._setting, self._sign, grid, accuracy)
        if found.value < self.value:
            self.value, self.proof = found.value, found.writer()  # type: ignore[assignment]
        return found

    def _coarse(self, order: Order) -> Grid | None:
        """As fine as a trial can afford."""
        setting, chosen = self._setting, None
        for count in (4,) if setting.asker else (2, 4, 8, 16, 32, 64):
            grid = Grid(
                order, {n: own.uniform(count) for n, own in setting.slicings.items()}, 2 * count
            )
            if setting.work(order, grid.sizes) > (
                _TRIAL_WORK + self._overhead(grid) if chosen else 4 * _MOST_WORK
            ):
                break
            chosen = grid
        return chosen

    def _overhead(self, grid: Grid) -> float:
        return _TRIAL_WORK / 5 * len(grid.slicings) + sum(
            own.price * len(own.marginal) for own in grid.slicings.values()
        )

    def _trials(self) -> Iterator[None]:
        """Tries orders near the best so far. Coarse grids can mislead, so the best few race on."""
        setting, fixed = self._setting, len(self._setting.members)
        written, slicings = setting.names, setting.slicings
        # An input that comes later may depend on those before it, which gains nothing if its law
        # is known. An unknown constant gains the most.
        by_kind = sorted(
            written[fixed:], key=lambda n: (not slicings[n].is_constant) + (not slicings[n].is_free)
        )
        first = [(*written[:fixed], *by_kind), tuple(written)]
        waiting = [setting.order(names, tallies) for names in first for tallies in (True, False)]
        tried, racing = set[Order](), list[Bound]()
        priced = len(setting.roots) > 1 or fixed or setting.asker
        most = _MOST_TRIALS // (4 if priced or len(written) > _MOST_REORDERED else 1)
        while waiting and len(racing) < most:
            if (order := waiting.pop(0)) in tried or not (grid := self._coarse(order)):
                continue
            tried.add(order)
            found = self._solved(grid)
            self.latest = self.latest or found
            yield
            racing.append(found := found if priced else self._advanced(found, 2 * _TRIAL_WORK))
            self.latest = min(racing, key=lambda bound: bound.value)
            if self.latest is found or order.width == self.latest.grid.order.width:
                near = neighbours(order.names, fixed) if len(written) <= _MOST_REORDERED else ()
                others = [
                    o for o in map(setting.order, islice(near, 2 * most)) if o.width <= order.width
                ]
                waiting = (
                    waiting + others
                    if len(racing) < 4 or self.latest is not found
                    else others + waiting
                )
        if not racing:
            raise Stop(TOO_LARGE)
        work = 2 * _TRIAL_WORK
        while len(racing) > 2 and not priced:
            racing.sort(key=lambda bound: bound.value)
            reach = racing[0].value + racing[0].blame.total / 4
            racing, work = (
                [b for b in racing[: (len(racing) + 1) // 2] if b.value < reach] or racing[:1],
                2.2 * work,
            )
            for index, bound in enumerate(racing):
                racing[index] = self._advanced(bound, work)
                self.latest = min(racing, key=lambda bound: bound.value)
                yield

    def _advanced(self, bound: Bound, work: float) -> Bound:
        """To about that much work, in a few rounds."""
        for _ in range(4):
            room = work - self._setting.work(bound.grid.order, bound.grid.sizes)
            if (
                room < work / 10
                or bound.blame.total < self.accuracy
                or not (grid := bound.refined(room))
            ):
                break
            bound = self._solved(grid)
        return bound
