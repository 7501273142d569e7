"""The simulated truth: thresholds, live arcs and organic adopters, shared by every plan."""

import functools
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from imlib.arrays import NOBODY, Array, Ragged
from imlib.engines.seam import Engine
from imlib.graph.network import Graph
from imlib.model.events import Adopted, Answered, Introduced
from imlib.model.issuing import Coins
from imlib.model.ledger import Ledger
from imlib.model.offers import NO_AGENT, Fate
from imlib.model.response import Response
from imlib.sampling.cascade import Cascades, WatchedCascade
from imlib.sampling.coins import stream, uniforms
from imlib.sampling.organic import Organic


@functools.lru_cache(maxsize=64)
def truth_key(seed: int, *purpose: object) -> np.uint64:
    return stream(seed, "truth", *purpose)


@dataclass(frozen=True)
class Truth:
    """How the simulated world differs from the problem that the policy plans on."""

    influence: float = 1.0  # times every arc's probability, on arcs that are laid out anew
    thinning: float = 1.0  # the same, but only downward: in the same worlds
    acceptance: float = 1.0  # times every curve
    organic: float = 1.0  # times the organic rate

    def cascades(self, engine: Engine, graph: Graph, task: Cascades, runs: range) -> Array:
        if (self.influence, self.thinning) != (1, 1):
            task = replace(task, influence=task.influence.times(self.influence, self.thinning))
        return engine.map(graph, task, runs)


AS_ASSUMED = Truth()


class Worlds:
    """The worlds that agree with the answers in `known`. Each has a number, its run.

    Where the assumptions are in doubt, each world has its own.

    `organic_rate` is the chance of adopting unprompted from now on.
    """

    def __init__(self, known: Ledger, seed: int, truth: Truth, organic_rate: float) -> None:
        self._problem, self._seed, self._truth = known.believed, seed, truth
        self.influence = self._problem.assumptions.on_arcs_by_world
        offers = known.offers
        refused = offers.take((offers.fates == Fate.REFUSED) | (offers.fates == Fate.CLOSED))
        # Whoever refused c has a threshold somewhere above p(c).
        self._refused = np.zeros((3, len(self._problem.neighbourhood.nodes)), np.int64)
        self._refused[refused.stages, refused.positions] = refused.amounts
        self.organic = self._organic(known, refused.positions[refused.stages == 2], organic_rate)

    def _organic(self, known: Ledger, refusers: Array, rate: float) -> Organic | None:
        """Whoever refused in stage 2 would not buy anyway, and whoever accepted might have."""
        problem = self._problem
        if not problem.assumptions.organic_rate:
            return None
        won = known.offers.take(known.offers.accepted(2))
        anyway = Response(problem).would_buy_anyway(won.positions, won.amounts) * (won.refused == 0)
        positions, firsts = np.unique(np.concatenate([won.positions, refusers]), return_index=True)
        rates = np.concatenate([anyway, np.zeros(len(refusers))])[firsts]
        key, nodes = truth_key(self._seed, "organic"), problem.neighbourhood.nodes[positions]
        rate, groups = rate * self._truth.organic, problem.assumptions.groups
        return Organic(key, problem.graph.num_nodes, rate, nodes, rates, groups)

    def _chances(self, run: int, positions: Array, stages: Array, amounts: Array) -> Array:
        assumed = Response(self._problem).curve_in_world(run, positions, stages, amounts)
        return np.minimum(assumed * self._truth.acceptance, 1)

    def holdout(self, run: int) -> Coins:
        return partial(uniforms, truth_key(self._seed, "holdout"), run)

    def answer(self, run: int, ledger: Ledger) -> None:
        """Answer all the open offers, and let the new agents bring their friends."""
        is_patchy = self._problem.assumptions.introduce_rate < 1
        if is_patchy:
            self._introduce(run, ledger)
        numbers, offers = ledger.open_offers, ledger.offers
        if not len(numbers):
            return
        positions, stages = offers.positions[numbers], offers.stages[numbers]
        nodes = self._problem.neighbourhood.nodes[positions]
        first, second = (
            uniforms(truth_key(self._seed, "thresholds", stage), run, nodes) for stage in (1, 2)
        )
        refused = self._refused[stages, positions]
        floors = self._chances(run, positions, stages, refused) if refused.any() else 0
        thresholds = floors + (1 - floors) * np.where(stages == 1, first, second)
        if fixed := ledger.rules.fixed_chance:
            accepts = thresholds < fixed * self._truth.acceptance
        else:
            accepts = thresholds < self._chances(run, positions, stages, offers.amounts[numbers])
        if self.organic:
            accepts |= (stages == 2) & self.organic.among(run, nodes)
        if is_patchy:  # a live offer may have gone to a friend whom the agent never brings
            accepts &= (offers.via[numbers] == NO_AGENT) | (ledger.via[positions] != NO_AGENT)
        ledger.apply(Answered(numbers, accepts))
        if is_patchy:
            self._introduce(run, ledger)

    def _introduce(self, run: int, ledger: Ledger) -> None:
        around = self._problem.neighbourhood
        agents = ledger.agents[~np.isin(around.nodes[ledger.agents], list(ledger.introduced))]
        if len(agents):
            lists = around.friends.take(agents)
            friends = Ragged(lists.offsets, around.nodes[lists.values])
            arcs = around.nodes[agents][lists.owners()] << 32 | friends.values
            coins = uniforms(truth_key(self._seed, "introductions"), run, arcs)
            brought = friends.keeping(coins < self._problem.assumptions.introduce_rate)
            ledger.apply(Introduced(around.nodes[agents], brought.sizes(), brought.values))

    def spread(self, run: int, engine: Engine, graph: Graph, ledger: Ledger) -> None:
        """Run the cascades that nobody has watched yet, and report their adopters."""
        seeds = ledger.unwatched
        if len(seeds):
            blocked = self._problem.audience.blocked(ledger.watched)
            task = self._watching(blocked, seeds[seeds < graph.num_nodes])
            adopters = self._truth.cascades(engine, graph, task, range(run, run + 1))
            ledger.apply(Adopted(adopters, NOBODY, is_complete=True))

    def _watching(self, blocked: Array, seeds: Array) -> WatchedCascade:
        key = truth_key(self._seed, "arcs")
        return WatchedCascade(key, blocked, seeds, influence=self.influence)

    def final_adopters(self, run: int, engine: Engine, ledger: Ledger) -> Array:
        """Once the campaign is over: the organic adopters too, and whom they win."""
        graph, audience, runs = self._problem.graph, self._problem.audience, range(run, run + 1)
        seeds = ledger.adopters
        if self.organic:
            seeds = np.union1d(
                seeds, audience.without_customers(self.organic.adopters(runs).values)
            )
        inside = seeds[seeds < graph.num_nodes]
        task = self._watching(audience.customers, inside)
        return np.union1d(seeds, self._truth.cascades(engine, graph, task, runs))
