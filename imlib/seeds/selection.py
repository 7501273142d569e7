"""Picks on all RR sets so far, checks the picks on as many fresh ones, and repeats.

This is OPIM-C, except that one round's fresh sets join those that the next round picks on. Where
OPIM-C stops, half the sets have only checked; so the seeds are picked once more, on all of them.
"""

import math
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from imlib.arrays import NOBODY, Array
from imlib.coverage.settings import Sampling
from imlib.engines.seam import Engine
from imlib.errors import InputError, check_number, check_whole, counted
from imlib.graph.network import Graph
from imlib.graph.thresholds import check_model
from imlib.inputs.user_table import UserTable
from imlib.messages import mention
from imlib.model.lookup import UserLookup
from imlib.records import Z95, Interval, Names, Shown, part_of
from imlib.sampling.coins import stream
from imlib.sampling.percolation import percolates
from imlib.sampling.sets import WholeSets
from imlib.seeds.bounds import GREEDY_RATIO, Bounds
from imlib.seeds.pilot import SeedsPilot
from imlib.seeds.pool import Choice, Pool
from imlib.seeds.worlds import LiveWorlds

# The certificate alone stops up to 2 % short of the best spread, so by default sampling goes on
# until both of these hold.
_SETTLED_GAIN = 0.002  # of the spread, from picking again on twice the sets
_SETTLED_NOISE = 0.01  # the relative standard error of the spread
_DEFAULT_EPSILON = 0.01  # certifies 62 % of the best spread, where greedy can promise 63 %
_MOST_VISITS = 1 << 31  # by default: about a minute of one core
_USUAL_SETS_PER_USER, _MOST_USUAL_SETS = 64, 1 << 24  # until the spread has settled
_FEWEST_SETS, _FIRST_VISITS = 32, 1 << 24  # of a first round, which is cut to about so many visits
_ENOUGH_IF_ALL_COVERED = 512  # to certify the default ratio
_SEEDS_PER_SENTINEL = 5  # so that the others can make up for one who was luck


@dataclass(frozen=True, repr=False)
class Seeds(Shown):
    """`users` in the order picked, and their expected `spread`, whose numbers are attributes too.

    With the chance `confidence`, they reach at least `ratio` times what the best k users do.
    `samples` counts RR sets, and `notes` say who was left out and where sampling stopped short.
    """

    _headline: ClassVar[Names] = ("users", "mean", "low", "high", "ratio")

    users: list[str]
    spread: Interval
    model: str
    ratio: float
    confidence: float
    samples: int
    notes: list[str]

    mean = part_of("spread", "mean")
    low = part_of("spread", "low")
    high = part_of("spread", "high")


@dataclass(frozen=True)
class Selection:
    """All that can be refused without the graph."""

    k: int
    seed: int
    epsilon: float | None
    model: str
    memory: float

    def __post_init__(self) -> None:
        check_whole("k", self.k, 1)
        check_whole("the seed", self.seed, 0)
        check_model(self.model)
        Sampling(memory=self.memory)
        if self.epsilon is not None:
            check_number("epsilon", self.epsilon, 0.0001, 0.6)


def seeds_of(
    lookup: UserLookup, candidates: UserTable | None, asked: Selection, engine: Engine
) -> Seeds:
    graph, k, epsilon, seed = lookup.users.graph, int(asked.k), asked.epsilon, asked.seed
    nodes, name = None, graph.name
    if candidates is not None:
        table = lookup.settled(candidates)
        nodes, name = lookup.allowed(lookup.known(table, "candidate")), table.name
    users, eligible = graph.num_nodes, graph.num_nodes if nodes is None else len(nodes)
    if k > eligible:
        what = counted(eligible, "user" if nodes is None else "candidate")
        within = "" if nodes is None else " in the graph"
        raise InputError(f"k is {k:,}, but {name} has only {what}{within}")

    task = WholeSets(stream(seed, "seeds"), check_model(asked.model), users, nodes, NOBODY)
    bounds = Bounds.of(users, eligible, k, epsilon or _DEFAULT_EPSILON)
    sampler = _Sampler(graph, engine, task, k, Sampling(memory=asked.memory).cap, seed)
    pool, found = sampler.search(bounds, epsilon)
    shares = _share_and_interval(found.covered, found.checks)
    mean, low, high = (min(max(users * share, k), users) for share in shares)
    return Seeds(
        users=[*graph.ids_of(found.nodes)],
        spread=Interval(float(mean), float(low), float(high)),
        model=asked.model,
        ratio=1.0 if k == eligible else found.ratio,
        confidence=1 - bounds.risk,
        samples=pool.drawn,
        notes=[*graph.facts.doubts, *lookup.notes, *found.notes],
    )


def _share_and_interval(covered: int, sets: int) -> tuple[float, float, float]:
    """Wilson's, which keeps a width when no set or every set is covered."""
    middle = covered + Z95**2 / 2
    margin = Z95 * math.sqrt(covered * (1 - covered / sets) + Z95**2 / 4)
    share, total = covered / sets, sets + Z95**2
    return share, min(share, (middle - margin) / total), max(share, (middle + margin) / total)


@dataclass(frozen=True)
class _Found:
    nodes: Array
    covered: int
    checks: int  # fresh sets
    ratio: float
    notes: list[str]


@dataclass(frozen=True)
class _Sampler:
    graph: Graph
    engine: Engine
    task: WholeSets
    k: int
    cap: int
    seed: int

    def search(self, bounds: Bounds, epsilon: float | None) -> tuple[Pool, _Found]:
        """A pilot's count of work chooses between whole worlds and RR sets, and finds sentinels."""
        graph, task, k = self.graph, self.task, self.k
        trial = replace(task, key=stream(self.seed, "seeds", "pilot"))
        has_worlds = epsilon is None and task.model == "ic" and percolates(graph)
        pilot = SeedsPilot.of(graph, self.engine, trial, is_brief=has_worlds)
        if has_worlds:
            everyone = np.arange(graph.num_nodes) if task.watched is None else task.watched
            key = stream(self.seed, "seeds", "worlds")
            worlds = LiveWorlds(graph, self.engine, key, everyone, k, self.cap)
            sets = min(_USUAL_SETS_PER_USER * graph.num_nodes, _MOST_USUAL_SETS)
            if worlds.expected_work < sets * pilot.visits / pilot.sets:
                seeds, limit = worlds.picks(_SETTLED_GAIN, _MOST_VISITS)
                # Any of them bounds the best from above, whatever the order of picking.
                pool, bounds = self._pool(pilot, pilot.with_sentinels(task, 1, seeds), bounds)
                return pool, _certified(pool, bounds, seeds, limit)
        task = pilot.with_sentinels(task, k // _SEEDS_PER_SENTINEL)
        pool, bounds = self._pool(pilot, task, bounds, may_drop=epsilon is None)
        return pool, _search(pool, bounds, epsilon)

    def _pool(
        self, pilot: SeedsPilot, task: WholeSets, bounds: Bounds, may_drop: bool = False
    ) -> tuple[Pool, Bounds]:
        visits = task.covered_visits or pilot.visits // pilot.sets + 1
        pool = Pool(self.graph, self.engine, task, self.k, self.cap, may_drop)
        return pool, bounds.starting_with(max(_FEWEST_SETS, _FIRST_VISITS // visits))


def _certified(pool: Pool, bounds: Bounds, seeds: Array, limit: str | None) -> _Found:
    """The seeds owe nothing to these sets, so the same ones give both bounds and the spread."""
    seeds_first = np.concatenate([pool.settled, seeds[~np.isin(seeds, pool.settled)]])
    target, covered, upper = GREEDY_RATIO - _DEFAULT_EPSILON, 0, 1.0
    for _ in range(bounds.rounds):
        covered += pool.grow(max(pool.drawn, bounds.first), seeds_first)
        upper = min(upper, _upper_bound(bounds, pool.choose()))
        ratio = bounds.ratio(covered, pool.drawn, upper)
        is_out_of_work = 2 * pool.visits > _MOST_VISITS
        if ratio >= target or pool.is_full or is_out_of_work:
            break
    if ratio < target:
        limit = "memory cap" if pool.is_full else "cap on work"
    wanted = math.ceil((pool.drawn / max(covered, 1) - 1) / _SETTLED_NOISE**2)
    affordable = _MOST_VISITS * pool.drawn // (pool.visits + 1)
    covered += pool.count_covered(max(0, min(wanted, affordable) - pool.drawn), seeds_first)
    notes = [_stopped(limit, "the spread had settled", ratio < target)] if limit else []
    return _Found(seeds, covered, pool.drawn, ratio, notes)


def _stopped(limit: str, goal: str, is_uncertified: bool) -> str:
    mend = f" {mention('epsilon')} goes on." * is_uncertified
    mend = f" Raise {mention('memory')} to go on." if limit == "memory cap" else mend
    return f"Sampling stopped at the {limit}, before {goal}.{mend}"


def _search(pool: Pool, bounds: Bounds, epsilon: float | None) -> _Found:
    target = GREEDY_RATIO - (epsilon or _DEFAULT_EPSILON)
    pool.grow(bounds.first)
    upper, ratio, earlier, drawn = 1.0, 0.0, 0, 0
    for number in range(1, bounds.rounds + 1):
        choice, was_full = pool.choose(), pool.is_full
        upper = min(upper, _upper_bound(bounds, choice))
        may_settle = epsilon is None and ratio >= target and choice.sets == drawn
        is_settled = may_settle and _has_settled(choice, earlier)
        is_out_of_work = epsilon is None and 2 * pool.visits > _MOST_VISITS
        is_last = is_settled or is_out_of_work or was_full or number == bounds.rounds
        checks = max(choice.sets, bounds.first)
        if is_settled:  # only the spread is left to measure
            checks = min(checks, math.ceil(checks / choice.covered / _SETTLED_NOISE**2))
            if choice.covered == choice.sets:  # and it has hardly any noise
                checks = min(checks, _ENOUGH_IF_ALL_COVERED)
        covered = (pool.count_covered if is_last else pool.grow)(checks, choice.nodes)
        ratio = bounds.ratio(covered, checks, upper)
        if choice.most_covered is None and covered / checks < target * upper:
            was_full = is_last = True  # with candidates dropped, the bound can no longer fall
        if is_last:
            break
        if epsilon is not None and ratio >= target:
            certified = _Found(choice.nodes, covered, checks, ratio, [])
            better = _picked_again(pool, bounds, upper, checks)
            return better if better.ratio >= target else certified
        earlier, drawn = choice.covered + covered, pool.drawn
    notes = []
    if (was_full or is_out_of_work) and not is_settled and (epsilon is None or ratio < target):
        goal = "the spread had settled" if epsilon is None else f"{target:.3f} was certified"
        notes.append(_stopped("memory cap" if was_full else "cap on work", goal, ratio < target))
    return _Found(choice.nodes, covered, checks, ratio, notes)


def _picked_again(pool: Pool, bounds: Bounds, upper: float, checks: int) -> _Found:
    """Seeds from the sets that checked the last ones too. It takes the next round's risk."""
    choice = pool.choose()
    upper = min(upper, _upper_bound(bounds, choice))
    covered = pool.count_covered(checks, choice.nodes)
    ratio = bounds.ratio(covered, checks, upper)
    return _Found(choice.nodes, covered, checks, ratio, [])


def _upper_bound(bounds: Bounds, choice: Choice) -> float:
    return 1.0 if choice.most_covered is None else bounds.upper(choice.most_covered, choice.sets)


def _has_settled(choice: Choice, earlier: int) -> bool:
    """`earlier` is what the last round's seeds cover of the same sets.

    The gain over that estimates how far these seeds are from those of endless sampling.
    """
    variance = choice.covered * (1 - choice.covered / choice.sets)
    is_sharp = variance <= (_SETTLED_NOISE * choice.covered) ** 2 and choice.covered > 0
    return is_sharp and choice.covered - earlier <= _SETTLED_GAIN * choice.covered
