"""One Markov chain over the curves, α and the organic rates, under their joint likelihood."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincinv

from imlib import progress
from imlib.arrays import Array
from imlib.fitting.acceptance import Curves
from imlib.fitting.adoptions import REFUSED, UNWATCHED, WATCHED, Adoptions, Pairs, Ties
from imlib.fitting.causes import Causes
from imlib.fitting.influence import InfluencePosterior, acted_by
from imlib.fitting.organic import OrganicPosterior, unused
from imlib.model.chances import WORLDS

_WORK = 3e8  # adoptions and arcs, over all sweeps
_SWEEPS = (160, 5 * WORLDS)
_WARM_UP = 0.2


@dataclass(frozen=True)
class ObservedCascades:
    """`groups` gives each node's, `count` for one who refused a coupon, or -1 if not watched."""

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
    """Arrays have a row for each draw. α and the hazards are those of a campaign's length."""

    item_spread: float
    curves: Array
    alpha: Array
    decay: Array
    after_refusal: Array
    hazards: Array  # by group
    level: Array  # the mean of the groups' law
    spread: Array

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


def run_chain(
    curves: Curves | None,
    cascades: ObservedCascades | None,
    pairs: Pairs | None,
    seed: int,
    effort: float = 1,
) -> Chain:
    random = np.random.default_rng(seed)
    state = _Spreading(cascades, pairs) if cascades and pairs else None
    sweeps = int(
        np.clip(effort * _WORK / (state.work if state else 1), _SWEEPS[0], effort * _SWEEPS[1])
    )
    kept = set(np.linspace(_WARM_UP * sweeps, sweeps - 1, WORLDS).astype(int).tolist())
    draws = []
    with progress.step("Fitting", sweeps) as advance:
        for sweep in range(sweeps):
            if state:
                state.redraw(random, curves)
            elif curves:
                curves.redraw(random, np.zeros(1))
            if sweep in kept:
                draws.append(
                    (curves.chances if curves else 0, *(state.drawn if state else [0] * 6))
                )
            advance(1)
    order = random.permutation(WORLDS) % len(draws)
    columns = (np.array(column)[order] for column in zip(*draws, strict=True))
    return Chain(state.item_spread if state else 0.0, *columns)


class _Spreading:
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
            exposures = (curves.offered - taken * unused(hazards)) * window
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
