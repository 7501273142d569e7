"""Plays a campaign to its end in numbered worlds, which are the same for every policy."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from imlib.arrays import Array, Ragged, distinct, is_in, without
from imlib.engines.embedded import EmbeddedEngine
from imlib.graph.network import Graph
from imlib.ledger.events import Answered
from imlib.ledger.history import history_of
from imlib.ledger.ledger import Ledger
from imlib.ledger.offers import Fate
from imlib.model.problem import varied
from imlib.sampling.cascade import WEIGHT, CascadesFromSeeds
from imlib.simulation.attribution import credit_so_far
from imlib.simulation.cost_limits import limits_of
from imlib.simulation.fixed_offers import FixedOffers, with_and_without
from imlib.simulation.outcomes import Outcomes, Tallies, Valuation, by_week
from imlib.simulation.planner import Planner
from imlib.simulation.runs import Limits
from imlib.simulation.world import AS_ASSUMED, Truth, Worlds, truth_key

_CASCADES_PER_RUN = 8  # they cost a hundredth of a run, and leave little of a cascade's own luck


class Simulation:
    """Continues the campaign in `ledger`.

    The planner that is `played` is its own, unless each of its users stands for `weight` of them.
    """

    def __init__(self, planner: Planner, ledger: Ledger, truth: Truth = AS_ASSUMED) -> None:
        problem = planner.problem
        self.planner, self.start, self._truth = planner, ledger.copy(), truth
        self.played, self.weight = planner, 1
        self._credit = credit_so_far(ledger)
        self.valuation = replace(Valuation.of(problem), repricing=self._credit.repricing)
        self._worlds = Worlds(ledger, planner.oracle.seed, truth, self._credit)
        self._prepare()
        self.fixed = self._as_fixed()

    def _prepare(self) -> None:
        """Decide a round on the engine, so that no task has to sample the policy's index."""
        planner, start = self.planner, self.start
        if len(start.open_offers) and not planner.problem.asks:
            trial, is_safe = start.copy(), not planner.problem.terms.overspend_risk
            trial.apply(Answered(trial.open_offers, np.full(len(trial.open_offers), is_safe)))
            planner.decide(trial, history_of(trial))
        elif start.clock.is_waiting or len(start.open_offers):
            planner.decide(start, history_of(start, has_waited=True))
        elif not start.done:
            event = planner.next_round(start, self._worlds.holdout(0))
            is_unsure = len(start.agents) and planner.problem.assumptions.introduce_rate < 1
            if not planner.problem.terms.holdout and not is_unsure:  # the same round in every run
                start.apply(event)

    def _as_fixed(self) -> FixedOffers | None:
        problem, policy, oracle = self.planner.problem, self.planner.policy, self.planner.oracle
        start, offers = self.start, self.start.offers
        is_untouched = 0 < len(start.open_offers) == len(offers.fates) and not len(start.adopters)
        is_seen = start.clock.today > 0
        if policy.adaptive or policy.rules.two_stage or not is_untouched or is_seen:
            return None
        if problem.request.orders:  # no kernel draws orders
            return None
        asked = offers.asked
        return FixedOffers(problem, oracle.engine, oracle.seed, asked, start.charges, self._truth)

    @property
    def limits(self) -> Limits:
        if self.fixed:
            return self.fixed.limits
        is_adaptive = self.planner.policy.adaptive and not self.start.done
        limits = limits_of(self.planner.problem, is_adaptive)
        return limits.among(self.start.believed.assumptions.organic_rate)

    def _campaigns(self) -> "_Campaigns":
        """Return the task of playing, without the large tables, as it may go to the executors."""
        start = self.start.copy()
        problem = self.planner.problem
        scores = problem.scores and replace(problem.scores, table=None)
        start.move_to(varied(problem, request=problem.request.without_tables(), scores=scores))
        worlds = Worlds(start, self.planner.oracle.seed, self._truth, self._credit)
        if self.planner.policy.is_own:  # which may read the tables
            return _Campaigns(self.planner, start, worlds)
        return _Campaigns(replace(self.planner, problem=start.problem), start, worlds)

    def play(self, runs: range) -> Outcomes:
        if self.fixed:
            return self.fixed.play(runs)
        planner, oracle, campaigns = self.planner, self.planner.oracle, self._campaigns()
        if not oracle.graph.num_nodes or (
            planner.policy.adaptive and not oracle.engine.holds_whole(oracle.graph)
        ):
            played = campaigns.play(planner, runs)  # here, with each walk as a job
        else:
            played = oracle.engine.map(oracle.graph, campaigns, runs)
        oracle.warnings.update(played.warnings)
        if played.is_watched and not self._worlds.organic:
            totals = caused = played.adopters - self._known()
        else:
            totals, caused = self._cascades(played.seeds, runs, self._truth)
        outcomes = Outcomes(
            totals + self._known() + played.beyond * bool(planner.problem.asks),
            self._credited(caused) + played.beyond,
            Tallies(*played.tallies.T),
            played.seeds,
            weeks=played.weeks,
            beyond=played.beyond,
        )
        if not self._worlds.has_controls:
            return outcomes
        if not planner.watches and not self._worlds.influence.is_none:
            outcomes = replace(outcomes, shift=self._mean_caused(played.seeds, runs) - caused)
        return replace(outcomes, controls=np.hstack([self._worlds.controls(runs), played.luck]))

    def _mean_caused(self, seeds: Ragged, runs: range) -> Array:
        """What each run causes over other arcs. A campaign that watches no cascade is the same."""
        task = self.seed_cascades(seeds, runs.start, "other arcs")
        task = replace(task, organic=self._worlds.organic)
        samples = range(runs.start * _CASCADES_PER_RUN, runs.stop * _CASCADES_PER_RUN)
        where = self.planner.oracle.engine, self.planner.problem
        caused = with_and_without(*where, task.repeated(_CASCADES_PER_RUN), samples, self._truth)[1]
        return caused.reshape(len(runs), _CASCADES_PER_RUN, -1).mean(axis=1)

    def thinned(self, outcomes: Outcomes, runs: range, factor: float) -> Outcomes:
        """The same offers and answers, if influence were only `factor` times as strong."""
        truth = replace(self._truth, thinning=factor)
        if self.fixed:
            return replace(self.fixed, truth=truth).play(runs)
        assert outcomes.seeds is not None
        totals, caused = self._cascades(outcomes.seeds, runs, truth)
        tallies = Tallies(*(column[: len(runs)] for column in outcomes.tallies))
        return Outcomes(
            totals + self._known(), self._credited(caused) + outcomes.beyond[: len(runs)], tallies
        )

    def finished(self, run: int) -> tuple[Ledger, Array]:
        """One run's ledger, and all who adopt in it."""
        ledger = _Campaigns(self.planner, self.start, self._worlds).finished(self.planner, run)
        return ledger, self._worlds.final_adopters(run, self.planner.oracle.engine, ledger)

    def _credited(self, caused: Array) -> Array:
        return caused + self._credit.caused if self._credit.caused.any() else caused

    def _known(self) -> Array:
        watched = self.start.watched
        return np.array(
            [len(watched), self.planner.problem.audience.values.weights_of(watched).sum()]
        )

    def seed_cascades(self, seeds: Ragged, first: int, purpose: str) -> CascadesFromSeeds:
        problem = self.planner.problem
        return CascadesFromSeeds(
            truth_key(self.planner.oracle.seed, purpose),
            *(problem.audience.blocked(self.start.watched), first),
            seeds,
            values=problem.audience.values,
            influence=self._worlds.influence,
        )

    def _cascades(self, seeds: Ragged, runs: range, truth: Truth) -> tuple[Array, Array]:
        """Many at once are cheaper, and they can then run on a partitioned graph."""
        task = replace(self.seed_cascades(seeds, runs.start, "arcs"), organic=self._worlds.organic)
        if not len(task.seeds.values) and not task.organic:
            return np.zeros((len(runs), 2), np.int64), np.zeros((len(runs), 2), np.int64)
        return with_and_without(self.planner.oracle.engine, self.planner.problem, task, runs, truth)


@dataclass(frozen=True)
class _Played:
    adopters: Array  # per run: those known at the end, and their weight
    is_watched: bool  # whether that is all: no run has left a cascade to be run
    seeds: Ragged  # per run: who accepted in stage 2, unless their cascade was seen at the start
    tallies: Array  # per run, as in `Tallies`
    weeks: Array  # as in `Outcomes`
    luck: Array  # per run, as `Worlds.luck` gives it
    warnings: frozenset[str]
    beyond: Array  # as in `Outcomes`


@dataclass(frozen=True)
class _Campaigns:
    planner: Planner
    start: Ledger
    worlds: Worlds
    label = "Simulating campaigns"

    def run(self, graph: Graph, samples: range) -> _Played:
        oracle = self.planner.oracle.on(graph, EmbeddedEngine(1))
        return self.play(replace(self.planner, oracle=oracle), samples)

    def finished(self, planner: Planner, run: int) -> Ledger:
        ledger, oracle = self.start.copy(), planner.oracle
        while not ledger.done:
            self.worlds.answer(run, ledger)
            if planner.watches:
                self.worlds.spread(run, oracle.engine, oracle.graph, ledger)
            ledger.apply(planner.next_round(ledger, self.worlds.holdout(run)))
        if len(ledger.pending_offers):
            self.worlds.answer(run, ledger)
        return ledger

    def play(self, planner: Planner, samples: range) -> _Played:
        audience, nodes = planner.problem.audience, planner.problem.neighbourhood.nodes
        seen = np.union1d(self.start.watched, audience.customers)
        adopters, seeds, tallies, weeks, luck, is_watched = [], [], [], [], [], True
        beyond = np.zeros((len(samples), 2), np.int64)
        for row, run in enumerate(samples):
            ledger = self.finished(planner, run)
            known, offers = ledger.adopters, ledger.offers
            adopters.append((len(known), audience.values.weights_of(known).sum()))
            is_watched &= not len(ledger.unwatched)
            unmoved, beyond[row, WEIGHT] = self.worlds.beyond_cascades(
                run, ledger, self.start.adopters
            )
            won = without(distinct(nodes[offers.positions[offers.accepted(2)]]), unmoved)
            won = distinct(won, self.start.unwatched)
            if self.worlds.referring:
                won, others = self.worlds.referring.won(run, ledger)
                beyond[row], is_watched = (others, others * audience.values.default), False
            seeds.append(won[~is_in(won, seen)])
            money, withheld = (ledger.spent, ledger.spent_in(1)), offers.fates == Fate.WITHHELD
            tallies.append((*money, len(ledger.agents), ledger.rounds, withheld.sum()))
            # Whole numbers, so that their sum does not depend on how the runs are dealt out.
            paid, bought = ledger.charges.paid(offers.fates).round(), offers.fates == Fate.ACCEPTED
            weeks.append(by_week(offers.sent_on, ~withheld, paid, bought & (offers.stages == 2)))
            luck.append(self.worlds.luck(run, ledger) if self.worlds.has_controls else np.zeros(0))
        ragged = Ragged.of_sizes([len(each) for each in seeds], np.concatenate(seeds))
        warnings = frozenset(planner.oracle.warnings)
        return _Played(
            np.array(adopters),
            is_watched,
            ragged,
            np.array(tallies),
            np.sum(weeks, axis=0),
            np.array(luck),
            warnings,
            beyond,
        )

    def merge(self, parts: Sequence[_Played]) -> _Played:
        return _Played(
            np.concatenate([part.adopters for part in parts]),
            all(part.is_watched for part in parts),
            Ragged.join([part.seeds for part in parts]),
            np.concatenate([part.tallies for part in parts]),
            np.sum([part.weeks for part in parts], axis=0),
            np.concatenate([part.luck for part in parts]),
            frozenset().union(*(part.warnings for part in parts)),
            np.concatenate([part.beyond for part in parts]),
        )
