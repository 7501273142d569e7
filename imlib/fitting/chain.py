"""Markov chains over the curves, α and the organic rates, under their joint likelihood."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import gammaincinv

from imlib import progress
from imlib.arrays import Array
from imlib.fitting.acceptance import Curves
from imlib.fitting.adoptions import REFUSED, UNWATCHED, WATCHED, Adoptions, Pairs, Ties
from imlib.fitting.causes import Causes
from imlib.fitting.influence import InfluencePosterior, acted_by
from imlib.fitting.organic import OrganicPosterior, share_of_time_left
from imlib.response.chances import WORLDS

# A first try visits about so many adoptions and arcs. If the chains disagree, they go on.
_WORK = 3e8
# The fewest sweeps of one chain, and the most of all together: five for each draw that is kept.
_SWEEPS = (160, 5 * WORLDS)
_WARM_UP = 0.2  # of each chain is dropped. If that is too little, R-hat shows it
_CHAINS = 4  # as Vehtari et al. (2021) advise
_MOST_DOUBLINGS = 3  # after eight times the work, the fit says that its intervals are rough
# Vehtari et al. (2021) ask for 1.01 and 400, for quantiles far in the tails. These do for 95 %.
_MOST_R_HAT, _LEAST_EFFECTIVE = 1.05, 200


@dataclass(frozen=True)
class ObservedCascades:
    """Adoptions, and the ties along which they may have spread.

    `groups` has each node's group. That is `count` for one who refused a coupon, and -1 for one who
    is not watched.
    """

    seen: Adoptions
    ties: Ties
    groups: Array
    count: int
    share: float = 1.0  # of the log's length, that a campaign has
    coupon_share: float = 1.0  # of the time that was seen, in which a coupon worked

    @property
    def is_given(self) -> Array:
        return self.seen.is_seed | (self.groups[self.seen.nodes] < 0)

    def pairs(self, is_source: Array | None = None) -> Pairs:
        states = np.select(
            [self.groups < 0, self.groups == self.count], [UNWATCHED, REFUSED], WATCHED
        )
        return Pairs.of(self.seen, self.ties, states.astype(np.int8), is_source)


@dataclass(frozen=True)
class Chain:
    """Draws from the posterior, one in each row. α and the hazards are for a campaign's length."""

    item_spread: float
    curves: Array
    alpha: Array
    decay: Array
    after_refusal: Array
    hazards: Array  # by group
    level: Array  # the mean of the groups' law
    spread: Array
    r_hat: float = 1.0  # the worst, over α, the organic rate and the curves' height
    effective_size: float = np.inf

    @property
    def has_converged(self) -> bool:
        return self.r_hat <= _MOST_R_HAT and self.effective_size >= _LEAST_EFFECTIVE

    def unseen(self, sizes: Array, count: int, seed: int) -> Array:
        """The hazards of `count` new groups. Their mean is that of the users in groups of `sizes`.

        So a forecast for many is right in total, even if large groups differ from small ones.
        """
        mean = np.average(self.hazards.mean(axis=0), weights=sizes + 1e-9)
        shapes = self.spread[:, None] ** -2
        levels = np.tile((np.arange(WORLDS)[:, None] + 0.5) / WORLDS, count)
        levels = np.random.default_rng([seed, 2]).permuted(levels, axis=0)  # even, unlike draws
        hazards = self.level[:, None] * gammaincinv(shapes, levels) / shapes
        return hazards * (mean / hazards.mean(axis=0))


def run_chain(cascades: ObservedCascades, pairs: Pairs, seed: int, effort: float) -> Chain:
    """Return the draws of one short chain. That does for a backtest, which needs only the means."""
    chain = _MarkovChain(None, _CascadeState(cascades, pairs), np.random.default_rng(seed))
    sweeps = int(np.clip(effort * _WORK / chain.work, _SWEEPS[0], effort * _SWEEPS[1]))
    with progress.step("Fitting", sweeps) as advance:
        chain.walk(sweeps, advance)
    return _drawn_from([chain], seed)


def run_chains(
    curves: Curves | None, cascades: ObservedCascades | None, pairs: Pairs | None, seed: int
) -> Chain:
    """Return the draws of several chains, run until they agree and hold enough draws."""
    from arviz_stats.base import array_stats  # slow to load

    state, chains = _CascadeState(cascades, pairs) if cascades and pairs else None, []
    for number in range(_CHAINS):
        own = state and state.starting_at((number + 0.5) / _CHAINS)
        chains.append(
            _MarkovChain(copy.deepcopy(curves), own, np.random.default_rng([seed, number]))
        )
    sweeps = int(np.clip(_WORK / chains[0].work / _CHAINS, _SWEEPS[0], _SWEEPS[1] / _CHAINS))
    for _ in range(_MOST_DOUBLINGS + 1):
        with progress.step("Fitting", sweeps * _CHAINS) as advance:
            for chain in chains:
                chain.walk(sweeps, advance)
        watched = np.array([chain.watched for chain in chains]).transpose(2, 0, 1)
        watched = watched[np.ptp(watched, axis=(1, 2)) > 0]
        r_hat = max((float(array_stats.rhat(each)) for each in watched), default=1.0)
        size = min((float(array_stats.ess(each)) for each in watched), default=np.inf)
        if (found := _drawn_from(chains, seed, r_hat, size)).has_converged:
            break
        sweeps = len(chains[0].draws)
    return found


def _drawn_from(chains: list["_MarkovChain"], seed: int, *diagnostics: float) -> Chain:
    draws = [draw for chain in chains for draw in chain.kept]
    rows = np.linspace(0, len(draws) - 1, WORLDS).astype(int)
    chosen = [draws[row] for row in np.random.default_rng(seed).permutation(rows)]
    spread = float(np.mean([chain.state.item_spread if chain.state else 0 for chain in chains]))
    return Chain(spread, *map(np.array, zip(*chosen, strict=True)), *diagnostics)  # type: ignore[arg-type]


class _MarkovChain:
    """One chain, and all that it has drawn."""

    def __init__(
        self, curves: Curves | None, state: "_CascadeState | None", random: np.random.Generator
    ) -> None:
        self.state, self._curves, self._random = state, curves, random
        self.work = state.work if state else 1
        self.draws: list[tuple[Any, ...]] = []

    def walk(self, sweeps: int, advance: progress.Advance) -> None:
        state, curves = self.state, self._curves
        for _ in range(sweeps):
            if state:
                state.redraw(self._random, curves)
            elif curves:
                curves.redraw(self._random, np.zeros(1))
            self.draws.append(
                (curves.chances if curves else 0, *(state.drawn if state else [0] * 6))
            )
            advance(1)

    @property
    def kept(self) -> list[tuple[Any, ...]]:
        return self.draws[int(_WARM_UP * len(self.draws)) :]

    @property
    def watched(self) -> Array:
        """For each kept draw, the numbers by which convergence is judged."""
        curves, alpha, _, _, hazards, *_ = zip(*self.kept, strict=True)
        heights = np.array(curves).reshape(len(alpha), -1).mean(axis=1)
        return np.stack(
            [heights, alpha, np.array(hazards).reshape(len(alpha), -1).mean(axis=1)], axis=1
        )


class _CascadeState:
    def __init__(self, cascades: ObservedCascades, pairs: Pairs) -> None:
        seen, is_given = cascades.seen, cascades.is_given
        self._share, self._ticks = cascades.share, seen.tick_count
        self._offer_share = seen.offer_share * cascades.coupon_share
        self._causes = Causes.of(seen, pairs, is_given)
        self._influence = InfluencePosterior(self._causes, cascades.ties.weights, seen.tick_count)
        self._organic = OrganicPosterior(seen, cascades.groups, cascades.count, is_given)
        self._places = self._organic.places[self._causes.rows]
        by_place = self._organic.adoptions
        self._alone = self._counts = by_place - np.bincount(self._places, minlength=len(by_place))
        self.work = 1 + 2 * len(self._places) + len(self._causes.kinds) + 8 * len(by_place)

    def starting_at(self, alpha: float) -> "_CascadeState":
        """Return a copy of this state that starts from this α."""
        other = copy.copy(self)
        other._influence, other._organic = copy.copy(self._influence), copy.deepcopy(self._organic)
        other._influence.alpha = alpha
        return other

    def redraw(self, random: np.random.Generator, curves: Curves | None) -> None:
        organic, key = self._organic, random.integers(2**64, dtype=np.uint64)
        live, found = self._causes.drawn(key, self._influence.firing, self._places, organic.chances)
        self._influence.redraw(random, live)
        among_offers = np.zeros(len(organic.sizes) - 1), np.zeros(len(organic.sizes) - 1)
        if curves:
            window, sizes = self._offer_share, organic.sizes[:-1] + 1e-9
            hazards = organic.hazards[:-1] * window
            rates = -np.expm1(-np.append(hazards, np.average(hazards, weights=sizes)))
            taken = curves.redraw(random, rates)
            # Groups may differ in their curves too, which would pass for a difference in organic
            # rates. So answers bear on a group's rate only where little else does.
            bears = (len(sizes) == 1) | (curves.offered > sizes)
            exposures = (curves.offered - taken * share_of_time_left(hazards)) * window
            among_offers = taken * bears, exposures * bears
        self._counts = self._alone + found
        organic.redraw(random, self._counts, among_offers)

    @property
    def drawn(self) -> tuple[Array | float, ...]:
        influence, organic, share = self._influence, self._organic, self._share
        acted = float(acted_by(max(0, share * self._ticks - 1), influence.decay, self._ticks))
        hazards = organic.hazards[:-1] * share
        return (
            *(influence.alpha * acted, influence.decay, influence.after_refusal),
            hazards,
            organic.level * share,
            organic.spread,
        )

    @property
    def item_spread(self) -> float:
        return self._organic.among_items(self._counts)
