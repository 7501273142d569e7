"""A graph's users by group, and the part of a `Fit` that their adoptions give."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from imlib.arrays import Array
from imlib.engines.seam import Engine
from imlib.errors import InputError, counted
from imlib.fitting.adoptions import Adoptions, Pairs, Ties
from imlib.fitting.backtest import backtest
from imlib.fitting.chain import Chain, ObservedCascades
from imlib.fitting.checks import placebo, separation
from imlib.fitting.estimates import rounded
from imlib.fitting.spillover import Coins, randomization
from imlib.graph.network import Graph
from imlib.inputs.answers import PastOffer
from imlib.ledger.learning import depths_from
from imlib.messages import mention
from imlib.request.fit import Alpha, Estimate, Fit, GroupRate
from imlib.response.chances import WORLDS

_UNLISTED = "(no group)"

_MOST_GROUPS = 10_000  # each has a rate in every draw of the chain
# An interval reaches a bound that it comes within so many deviations of, or it would never hold a
# true α of 0. A normal that is cut off 1.96 deviations below its mode has its 2.5 % point there.
_AT_THE_BOUND = 0.35
_NEARLY_ONE = 0.97  # an α whose whole interval lies above it is pressed against its bound
_CLEARLY_LONGER = 1.05  # times the log's length; less is a matter of how its days were rounded


@dataclass(frozen=True)
class ObservedNetwork:
    """What was seen on a graph. No customer is among the adoptions."""

    graph: Graph
    seen: Adoptions
    customers: Array
    groups: Mapping[str, str]  # by user
    days: float | None = None
    coins: Coins | None = None  # where offers were dealt at random


def _estimate(draws: Array, most: float = np.inf) -> tuple[float, float, float]:
    """The median and a 95 % interval, which reaches a bound that the draws press against."""
    low, middle, high = np.quantile(draws, [0.025, 0.5, 0.975])
    near = _AT_THE_BOUND * draws.std()
    return rounded(np.array([middle, low * (low > near), high if most - high > near else most]))


class Population:
    """A network's users by group, as the chain takes them."""

    def __init__(
        self, network: ObservedNetwork, offers: list[PastOffer], coupon_share: float
    ) -> None:
        self._network, graph, seen = network, network.graph, network.seen
        if not graph.facts.rule.alpha:
            raise InputError(f"{graph.name}: α cannot be fitted. {graph.facts.rule}")
        ties = Ties.of(graph, seen.nodes)
        if not len(ties.targets):
            raise InputError("nobody who adopted has a friend, so no cascade shows α")
        self.names, self._group_of = _numbered_groups(graph, network.groups)
        asked = sorted({offer.user for offer in offers if offer.stage == 2})
        nodes, groups = graph.nodes_of(asked), self._group_of.copy()
        self.offered = {u: int(groups[n]) for u, n in zip(asked, nodes, strict=True) if n >= 0}
        if seen.item_count == 1:
            groups[nodes[nodes >= 0]] = len(self.names)
            groups[seen.nodes[seen.is_seed]] = -1
        groups[network.customers] = -1
        share = network.days / seen.days if network.days else 1.0
        self.cascades = ObservedCascades(seen, ties, groups, len(self.names), share, coupon_share)
        self.pairs: Pairs = self.cascades.pairs()

    def completed(self, fit: Fit, chain: Chain, engine: Engine, seed: int) -> Fit:
        network, seen, names = self._network, self._network.seen, self.names
        sizes = np.bincount(self._group_of)
        everyone = np.average(chain.hazards, axis=1, weights=sizes)
        rates = -np.expm1(-chain.hazards)
        alpha = Alpha(*_estimate(chain.alpha, 1), *self._adopter_counts())
        organic = Estimate(*_estimate(np.average(rates, axis=1, weights=sizes), 1))
        where = network.graph, network.customers, self.cascades, names, self._group_of
        tested, held = backtest(*where, engine, seed)
        by_group = [
            GroupRate(*_estimate(rates[:, group], 1), name, int(sizes[group]))
            for group, name in enumerate(names if len(names) > 1 else ())
        ]
        coins, tests = network.coins, []
        if coins and seen.item_count == 1:
            coins = replace(coins, strata=coins.strata * len(names) + self._group_of[coins.nodes])
            tests.append(randomization(network.graph, coins, seen.nodes, self._group_of, alpha))
        return replace(
            fit,
            alpha=alpha,
            notes=[*fit.notes, *self._notes(alpha, chain)],
            organic=organic,
            group_spread=Estimate(*_estimate(chain.spread)) if by_group else None,
            groups=by_group,
            days=None if seen.tick_days is None else round(network.days or seen.days, 3),
            checks=[
                tested,
                placebo(seen, self.pairs, seed),
                separation(alpha, organic, chain, everyone),
                *filter(None, tests),
            ],
            backtest=held,
            draws=replace(fit.draws, **self._draws(chain, everyone, seed)),
        )

    def _draws(self, chain: Chain, everyone: Array, seed: int) -> dict[str, Any]:
        shape, has_groups = max(chain.item_spread, 1e-4) ** -2, len(self.names) > 1
        item = np.random.default_rng([seed, 1]).gamma(shape, 1 / shape, WORLDS)
        unseen = (
            chain.unseen(np.bincount(self._group_of), 1, seed)[:, 0] if has_groups else everyone
        )
        members: dict[str, list[str]] = {}
        for user, name in sorted(self._network.groups.items()) if has_groups else ():
            members.setdefault(name, []).append(user)
        ratios = dict(zip(self.names, (chain.hazards / everyone[:, None]).T, strict=True))
        return {
            "alpha": rounded(chain.alpha),
            "everyone": rounded(everyone * item, 10),
            "unseen": rounded(unseen * item, 10),
            "ratios": {
                n: rounded(np.array([ratios[n].mean(), ratios[n].std()]), 10) for n in members
            },
            "members": members,
        }

    def _adopter_counts(self) -> tuple[int, int, int]:
        """The seeds, those whom a chain of adopters joins to one, and the others."""
        seen, pairs = self._network.seen, self.pairs
        seeds = np.flatnonzero(seen.is_seed)
        is_step = seen.ticks[pairs.sources] <= seen.ticks[pairs.targets]
        depths = depths_from(seeds, pairs.sources[is_step], pairs.targets[is_step], len(seen.nodes))
        return len(seeds), int(np.sum(depths > 0)), int(np.sum(depths < 0))

    def _notes(self, alpha: Alpha, chain: Chain) -> list[str]:
        network, seen, notes = self._network, self._network.seen, []
        if alpha.low > _NEARLY_ONE:
            notes.append("More users adopted than any alpha explains.")
        if np.quantile(chain.after_refusal, 0.95) < 1:
            notes.append(
                f"Those who refused a coupon followed their friends only about "
                f"{chain.after_refusal.mean():.0%} as often as others. Alpha is that of the others."
            )
        if seen.tick_days is not None and not network.days:
            notes.append(
                f"The rates are those of a campaign as long as the log, {seen.days:,.4g} days. "
                f"{mention('days')} scales them to yours."
            )
        if self.cascades.share > _CLEARLY_LONGER:
            notes.append(
                f"{mention('days')} is longer than the log's {seen.days:,.4g}, so the organic "
                "rate is extrapolated."
            )
        elif network.days:
            notes.append(f"The rates are scaled from the log's {seen.days:,.4g} days.")
        if seen.item_count > 1:
            notes.append(
                f"The organic rate is the mean of {counted(seen.item_count, 'item')}, which differ "
                f"by {chain.item_spread:.0%} of it. A forecast includes that."
            )
        if 0 < len(network.groups) < network.graph.num_nodes:
            others = network.graph.num_nodes - len(network.groups)
            notes.append(
                f"The {counted(others, 'user')} whom {mention('groups')} does not list form one "
                "more."
            )
        return notes


def _numbered_groups(graph: Graph, groups: Mapping[str, str]) -> tuple[list[str], Array]:
    """The groups' names, and each node's group."""
    names = sorted(set(groups.values()))
    if len(names) > _MOST_GROUPS:
        raise InputError(f"there are {len(names):,} groups, and the limit is {_MOST_GROUPS:,}")
    numbers, group_of = (
        {n: i for i, n in enumerate(names)},
        np.full(graph.num_nodes, len(names), np.int32),
    )
    group_of[graph.nodes_of([*groups])] = [numbers[name] for name in groups.values()]
    return names + [_UNLISTED] * (len(groups) < graph.num_nodes), group_of
