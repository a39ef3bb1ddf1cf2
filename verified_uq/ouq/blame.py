"""Where the worst case puts its mass, and which slices blur it there. It proves nothing."""

from collections import Counter

import numpy as np

from verified_uq.arithmetic.intervals import Floats, Integers
from verified_uq.ouq.chain import Chain
from verified_uq.ouq.payoffs import Payoffs
from verified_uq.ouq.prices import Paths, Pricing, Tail

_MOST_EXAMINED = 20_000


class Blame:
    """What splitting each slice or bin of each axis might take off the bound."""

    def __init__(self, chain: Chain, pricing: Pricing, payoffs: Payoffs) -> None:
        self._chain, self._pricing, self._payoffs = chain, pricing, payoffs
        self.gains = {name: np.zeros(axis.boxes.shape) for name, axis in chain.axes.items()}
        self.programs: dict[str, Counter[tuple[int, int]]] = {n: Counter() for n in chain.marginals}
        self.heaviest: dict[str, int] = {}  # the last state with the most mass
        for tail, paths in pricing.tails:
            self._follow(tail, paths)

    @property
    def total(self) -> float:
        blurs = sum(sum(own.values()) for own in self.programs.values())
        return float(sum(own.sum() for own in self.gains.values())) + blurs

    def _follow(self, tail: Tail, paths: Paths) -> None:
        chain, states = self._chain, self._pricing.states(paths.places)
        for index, (values, _, least) in enumerate(self._pricing.reads):
            at = states[index], paths.places[:, index]
            spreads = np.nan_to_num(values[at] - least[at]).clip(0, 1e100)
            self._charge_tally(index, *at, paths.weights * spreads)
        masses = felt = np.bincount(states[-1], paths.weights, len(tail.table))
        shares = self._surviving(tail, len(states) - 1)
        for index, (choice, _, targets, spreads) in enumerate(tail.passes, len(states) - 1):
            name = chain.order.names[index]
            flows = masses[:, None] * choice.weights
            used = np.nonzero(flows > 0)
            at, flow = (used[0], choice.slices[used]), flows[used]
            self.gains[name] += np.bincount(
                at[1], flow * choice.errors[used], len(self.gains[name])
            )
            self.programs[name].update({key: own @ masses for key, own in choice.blurs.items()})
            size = chain.size(chain.order.stages[index].axes)
            masses = np.bincount(targets[at], flow, size)
            flow = (felt * shares[index])[at[0]] * choice.weights[used]
            self._charge_tally(index, *at, flow * spreads[at])
            felt = np.bincount(targets[at], flow, size)
        axes, losses = chain.last_axes, felt * tail.spreads
        shape = [axis.boxes.shape[0] for axis in axes.values()]
        self.heaviest = dict(
            zip(axes, map(int, np.unravel_index(masses.argmax(), shape)), strict=True)
        )
        if len(chosen := _largest(losses)):
            places = np.unravel_index(chosen, shape)
            gains = self._payoffs.blame(places, tail.spreads[chosen]) * felt[chosen]
            self._charge(tuple(axes), places, gains * losses.sum() / losses[chosen].sum())

    def _surviving(self, tail: Tail, first: int) -> dict[int, Floats]:
        """In each state, the share of the blur that moving the atoms aside would not make up for.

        The worst case always sits on blurred slices, even if it gains next to nothing there.
        """
        chain, shares, table = self._chain, {}, tail.floor
        for index, (choice, values, *_) in reversed(list(enumerate(tail.passes, first))):
            lows = _finite(-chain.read(index, -table, np.inf)[0])
            marginal = chain.marginals[chain.order.names[index]]
            table = marginal.greatest_mean(lows, self._pricing.quantum).bounds
            blurs = np.take_along_axis(values - lows, choice.slices, axis=1)
            whole = np.where(choice.weights > 0, choice.weights * blurs, 0.0).sum(axis=1)
            shares[index] = np.nan_to_num((choice.bounds - table) / whole, nan=1.0).clip(0, 1)
        return shares

    def _charge_tally(self, index: int, states: Integers, slices: Integers, losses: Floats) -> None:
        tally, tensor = self._chain.order.stages[index].tally, self._chain.tensors[index]
        if tally and len(chosen := _largest(losses)):
            places = np.unravel_index(
                states[chosen] * tensor.shape[-1] + slices[chosen], tensor.shape
            )
            gains = (
                tensor.shares([tally], places)
                * losses[chosen]
                * (losses.sum() / losses[chosen].sum())
            )
            self._charge(self._chain.order.axes_at(index), places, gains)

    def _charge(self, axes: tuple[str, ...], places: tuple[Integers, ...], gains: Floats) -> None:
        for name, at, own in zip(axes, places, gains, strict=True):
            self.gains[name] += np.bincount(at, own, len(self.gains[name]))


def _finite(lows: Floats) -> Floats:
    """With what is not bounded well below the rest."""
    if (bounded := np.isfinite(lows)).all():
        return lows
    return np.where(bounded, lows, -3 * np.abs(lows[bounded]).max(initial=1.0))


def _largest(losses: Floats) -> Integers:
    positive = np.flatnonzero(losses > 0)
    return positive[np.argsort(-losses[positive])[:_MOST_EXAMINED]]
