"""Fits a part of the data, and sets its forecast of the rest beside that of a flat rate."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from imlib.arrays import Array
from imlib.engines.seam import Engine
from imlib.errors import counted
from imlib.fitting.adoptions import MOST_TICKS, WEIGHTS
from imlib.fitting.chain import ObservedCascades, run_chain
from imlib.fitting.estimates import ONE_SIDED_Z95
from imlib.fitting.influence import acted_by
from imlib.graph.influence import Influence
from imlib.graph.network import Graph
from imlib.request.fit import Finding, HeldOut
from imlib.response.chances import WORLDS, Chances, Groups
from imlib.sampling.cascade import CascadesFromOffers
from imlib.sampling.coins import stream
from imlib.sampling.organic import Organic
from imlib.sampling.walk import Trace, Walk

NAME = "backtest"

_FEWEST_GROUPS, _FEWEST_TICKS = 4, 4  # fewer leave too little to fit on and to hold out
_FOLDS, _FOLDS_IF_LARGE, _LARGE = 5, 2, 5000  # adoptions; each fold costs a chain
_EFFORT = 0.5  # of the fit's own, for all folds together
_VISITS, _FEWEST_RUNS = 4e6, 64  # for a fold's forecast; 64 runs put three in each tail of 5 %
# The share of the adoptions that is fitted. At 0.9, too few are left to show real influence.
_EARLIER = 0.6
# Followers are watched for this share of a friend's influence. At 0.3, real influence is missed.
_MOSTLY = 0.9
_BANDS = ((0, 1), (1, 2), (2, 4), (4, 8), (8, 16), (16, 64), (64, np.inf))  # of 1 / weight


def backtest(
    graph: Graph,
    customers: Array,
    cascades: ObservedCascades,
    names: list[str],
    group_of: Array,
    engine: Engine,
    seed: int,
) -> tuple[Finding, list[HeldOut]]:
    """Return the check's finding and its rows, holding out groups or else later dates.

    `group_of` gives every node's group, offered or not, and `names` those groups' names.
    """
    seen = cascades.seen
    if len(names) >= _FEWEST_GROUPS and seen.item_count == 1:
        held = _by_groups(
            graph, customers, replace(cascades, share=1), names, group_of, engine, seed
        )
        noise = float(np.std(_gains(held), ddof=1) * len(held) ** 0.5)
        how = f"Each of {counted(len(held), 'group')} was forecast from others"
        return _finding(held, how, noise), held
    cut = int(np.quantile(seen.ticks, _EARLIER, method="lower")) + 1
    if seen.tick_count >= _FEWEST_TICKS and (
        held := _by_dates(cascades, min(cut, seen.tick_count - 2), seed)
    ):
        how = "The followers of later adopters were forecast from earlier dates"
        return _finding(held, how, sum(each.outcome for each in held) ** 0.5), held
    return Finding(
        NAME,
        None,
        "Not possible: it takes four or more groups of users, or a longer log.",
    ), []


def _gains(held: list[HeldOut]) -> list[float]:
    return [abs(each.flat - each.outcome) - abs(each.forecast - each.outcome) for each in held]


def _finding(held: list[HeldOut], how: str, noise: float) -> Finding:
    """Return whether the network beat the flat rate by more than the standard error `noise`."""
    error = float(np.mean([abs(each.forecast - each.outcome) for each in held]))
    flat = float(np.mean([abs(each.flat - each.outcome) for each in held]))
    figures, is_better = {"error": error, "flat_error": flat}, error < flat
    helps = sum(_gains(held)) > ONE_SIDED_Z95 * noise
    said = "improves the forecast" if helps else "adds nothing" + " beyond chance" * is_better
    verdict = (
        f"The network {said}. {how}, "
        f"with a mean error of {error:,.1f} adopters, against {flat:,.1f} for a flat rate."
    )
    if spans := [
        (e.p05, e.outcome, e.p95) for e in held if e.p05 is not None and e.p95 is not None
    ]:
        figures["covered"] = float(np.mean([low <= own <= high for low, own, high in spans]))
        figures["width"] = float(np.mean([high - low for low, _, high in spans]))
        verdict += f" The likely range (90%) held {figures['covered']:.0%} of them."
        if figures["covered"] < 0.9 - ONE_SIDED_Z95 * (0.9 * 0.1 / len(spans)) ** 0.5:
            helps, verdict = False, f"{verdict} So the ranges are too narrow."
    return Finding(NAME, helps, verdict, {name: round(v, 4) for name, v in figures.items()})


@dataclass(frozen=True)
class _ByGroup(CascadesFromOffers):
    group_of: Array = field(kw_only=True)
    count: int = field(kw_only=True)

    @cached_property
    def walk(self) -> Walk:
        return Walk(self.key, self.blocked, keeps_nodes=True, influence=self.influence)

    def summarise(self, samples: range, found: Trace) -> Array:
        cells = found.kept.owners() * self.count + self.group_of[found.kept.values]
        return np.bincount(cells, minlength=len(samples) * self.count).reshape(-1, self.count)


def _by_groups(
    graph: Graph,
    customers: Array,
    cascades: ObservedCascades,
    names: list[str],
    group_of: Array,
    engine: Engine,
    seed: int,
) -> list[HeldOut]:
    seen, count, key = cascades.seen, len(names), stream(seed, NAME)
    folds = min(count, _FOLDS_IF_LARGE if len(seen.nodes) > _LARGE else _FOLDS)
    seeds, refusers = (
        seen.nodes[seen.is_seed].astype(np.int64),
        np.flatnonzero(cascades.groups == count),
    )
    is_unasked = (cascades.groups >= 0) & (cascades.groups < count)
    unasked, followers, given, outcomes = (
        np.bincount(group_of[nodes], minlength=count)
        for nodes in (is_unasked, seen.nodes[is_unasked[seen.nodes]], seeds, seen.nodes)
    )
    runs = range(
        int(np.clip(_VISITS / (len(seen.nodes) + graph.num_nodes / 8), _FEWEST_RUNS, WORLDS))
    )
    fold_of, held = np.random.default_rng(seed).permutation(count) % folds, {}
    for fold in range(folds):
        is_held = fold_of == fold
        rest = replace(cascades, groups=np.where(is_held[group_of], -1, cascades.groups))
        chain = run_chain(rest, rest.pairs(), seed, _EFFORT / folds)
        hazards = np.where(is_held, chain.unseen(unasked * ~is_held, count, seed), chain.hazards)
        factors, rates = chain.alpha / (graph.facts.rule.alpha or 1), -np.expm1(-hazards)
        none, by_group = np.zeros(len(refusers)), Groups(rates, group_of)
        blocked = np.union1d(customers, refusers) if chain.after_refusal.mean() < 0.5 else customers
        task = _ByGroup(
            *(key, blocked, key, seeds, Chances.known(np.ones(len(seeds)))),
            organic=Organic(
                stream(seed, NAME, "organic"), graph.num_nodes, 1.0, refusers, none, by_group
            ),
            influence=Influence.of(factors, 1 / (graph.facts.rule.alpha or 1)),
            group_of=group_of,
            count=count,
        )
        found = engine.map(graph, task, runs)
        flat = given + unasked * followers[~is_held].sum() / max(1, unasked[~is_held].sum())
        columns = outcomes, found.mean(axis=0), flat, *np.quantile(found, [0.05, 0.95], axis=0)
        for group in np.flatnonzero(is_held).tolist():
            held[group] = HeldOut(names[group], *(round(float(c[group]), 2) for c in columns))
    return [held[group] for group in range(count)]


def _by_dates(cascades: ObservedCascades, cut: int, seed: int) -> list[HeldOut]:
    """Return how many friends follow those who adopt after the tick `cut`, by strength of tie."""
    seen = cascades.seen
    earlier = replace(cascades, seen=seen.before(cut), share=1)
    chain = run_chain(earlier, earlier.pairs(), seed, _EFFORT)
    decay, longest = float(np.median(chain.decay)), (seen.tick_count - cut) // 2
    lag = int(np.clip(acted_by(np.arange(cut), decay, cut).searchsorted(_MOSTLY), 1, longest))
    is_source = (seen.ticks >= cut) & (seen.ticks < seen.tick_count - lag)
    pairs = cascades.pairs(is_source)
    lags = seen.ticks[pairs.targets] - seen.ticks[pairs.sources]
    # Of two who adopt in one tick, either may have been the first.
    waiting = np.where(lags == 0, 0.5, lags > 0) * ~cascades.is_given[pairs.targets]
    weights, classes = cascades.ties.weights, len(pairs.unmet)
    arcs = (pairs.unmet.sum(axis=1) + np.bincount(pairs.classes, waiting, classes))[:WEIGHTS]
    followed = np.bincount(pairs.classes, waiting * (lags <= lag), classes)[:WEIGHTS]
    sizes = np.bincount(cascades.groups + 1, minlength=cascades.count + 2)[1:]
    # Both forecasts are told how well each item sold when, so neither gains from a trend.
    flat = _chance_of_anyone_adopting(cascades, is_source, lag, int(sizes.sum()))
    share = np.sum(~earlier.is_given) / (sizes.sum() + 1) / earlier.seen.item_count
    organic = -np.expm1(-np.average(chain.hazards.mean(axis=0), weights=sizes[:-1] + 1e-9))
    escaping = (1 - flat * min(1, organic / (share + 1e-12))) * (
        1 - chain.alpha.mean() * weights * acted_by(lag, decay, cut)
    )
    held, friends = [], np.round(1 / np.maximum(weights, 1e-12), 1)
    for low, high in _BANDS:
        if arcs[own := (friends > low) & (friends <= high)].any():
            name = f"ties of 1/{high} or more" if np.isfinite(high) else "the weakest ties"
            figures = followed, arcs * (1 - escaping), arcs * flat
            held.append(HeldOut(name, *(round(float(each[own].sum()), 2) for each in figures)))
    return held


def _chance_of_anyone_adopting(
    cascades: ObservedCascades, is_source: Array, lag: int, watched: int
) -> float:
    """The chance that just anyone adopts a source's item within `lag` ticks, over sources' arcs."""
    seen = cascades.seen
    keys = seen.items.astype(np.int64) * 2 * MOST_TICKS + seen.ticks
    bought, own = keys[~cascades.is_given], keys[is_source]
    before = (bought.searchsorted(own) + bought.searchsorted(own, "right")) / 2
    waiting = watched - before + bought.searchsorted(own - seen.ticks[is_source])
    chances = (bought.searchsorted(own + lag, "right") - before) / np.maximum(waiting, 1)
    degrees = np.diff(cascades.ties.offsets)[seen.nodes[is_source]]
    return float(chances @ degrees / max(1, degrees.sum()))
