"""The simulated truth: thresholds, live arcs and organic adopters, shared by every plan."""

import functools
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from imlib.arrays import NOBODY, Array, Ragged, distinct, is_in
from imlib.engines.seam import Engine
from imlib.graph.network import Graph
from imlib.ledger.events import AcceptedLate, Adopted, Answered, Billed, Closed, Dated, Introduced
from imlib.ledger.evidence import silence_of
from imlib.ledger.issuing import Coins
from imlib.ledger.ledger import Ledger
from imlib.ledger.offers import NO_AGENT, Fate, Offers
from imlib.request.money import FULL
from imlib.response.calendar import Silence
from imlib.response.chances import WORLDS, after_refusal
from imlib.response.response import may_be_organic
from imlib.sampling.cascade import Cascades, WatchedCascade
from imlib.sampling.coins import stream, uniforms
from imlib.sampling.organic import Organic
from imlib.simulation.attribution import Credit
from imlib.simulation.referring import Referring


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

    def applied_to(self, task: Cascades) -> Cascades:
        if (self.influence, self.thinning) == (1, 1):
            return task
        return replace(task, influence=task.influence.times(self.influence, self.thinning))

    def cascades(
        self, engine: Engine, graph: Graph, task: Cascades, runs: range, users: int
    ) -> Array:
        """Each run's adopters and their weight.

        Only those with influence take the engine's time.
        """
        task = self.applied_to(task)
        with_arcs = 0 if task.influence.is_none else graph.num_nodes
        if with_arcs == users:
            return engine.map(graph, task, runs)
        task = replace(task, with_arcs=with_arcs)
        return task.without_arcs(runs) + (engine.map(graph, task, runs) if with_arcs else 0)


AS_ASSUMED = Truth()


class Worlds:
    """The worlds that agree with the answers in `known`. Each has a number, its run.

    Where the assumptions are in doubt, each world has its own. One coin settles both whether an
    offer persuades and how soon: the lower a threshold lies within what the offer meets, the
    sooner.
    """

    def __init__(self, known: Ledger, seed: int, truth: Truth, credit: Credit) -> None:
        self._problem, self._seed, self._truth = known.believed, seed, truth
        self.influence = self._problem.assumptions.on_arcs_by_world
        offers, days = known.offers, silence_of(known.offers, known.clock.trusted)
        is_pending = np.isin(np.arange(len(offers.fates)), known.pending_offers)
        has_ended = np.isin(offers.fates, (Fate.REFUSED, Fate.CLOSED)) & ~is_pending
        numbers = np.flatnonzero(has_ended | (is_pending & self._problem.has_delays))
        # Each user's last offer of each stage that they have not taken, and for how long.
        self._untaken = offers.take(numbers)
        self._silence = Silence(
            np.where(has_ended, days.valid_days, days.days), days.valid_days
        ).take(numbers)
        self._rows = np.full((3, len(self._problem.neighbourhood.nodes)), -1)
        self._rows[self._untaken.stages, self._untaken.positions] = np.arange(len(numbers))
        self.organic = self._organic(credit)
        self._accepted, self._dearness = offers.accepted(2), known.expected_costs.dearness
        self._first_new = len(offers.fates)
        self.referring = None
        if self._problem.asks:
            self.referring = Referring(known, partial(truth_key, seed), truth.acceptance)
        self._unsettled = distinct(known.open_offers, known.pending_offers)

    def _organic(self, credit: Credit) -> Organic | None:
        """Whoever has left a coupon unused is less likely to buy anyway."""
        problem, rows = self._problem, self._rows[2][self._rows[2] >= 0]
        if not problem.assumptions.organic_rate and not credit.unprompted.any():
            return None
        rows = rows[(self._silence.days[rows] > 0) & (not problem.has_repeats)]
        rate, silent = credit.organic_rate * self._truth.organic, self._untaken.positions[rows]
        before = np.minimum(rate * problem.response.organic_ratios[silent], 1)
        after = after_refusal(
            before, before * problem.response.organic_share(self._silence.days[rows])
        )
        nodes = np.concatenate([credit.spreading, problem.neighbourhood.nodes[silent]])
        nodes, firsts = np.unique(nodes, return_index=True)
        rates = np.concatenate([credit.unprompted, after])[firsts]
        key, groups = truth_key(self._seed, "organic"), problem.assumptions.groups
        return Organic(key, len(problem.users), rate, nodes, rates, groups)

    def _chances(self, run: int, positions: Array, stages: Array, amounts: Array) -> Array:
        assumed = self._problem.response.curve_in_world(run, positions, stages, amounts)
        return np.minimum(assumed * self._truth.acceptance, 1)

    @property
    def has_controls(self) -> bool:
        return self._problem.response.has_uncertain_rates

    def controls(self, runs: range) -> Array:
        """For each run, how its world's assumptions stand to the mean. They explain its outcome."""
        table = self._problem.response.deviations_by_world
        return table[np.arange(runs.start, runs.stop) % WORLDS]

    def holdout(self, run: int) -> Coins:
        return partial(uniforms, truth_key(self._seed, "holdout"), run)

    def _met(self, run: int, offers: Offers, silence: Silence) -> Array:
        """The thresholds up to which each offer is taken within so many days."""
        whole = self._chances(run, offers.positions, offers.stages, offers.amounts)
        if self._problem.response.delays is None:
            return whole
        before: Array | float = 0.0
        if offers.refused.any():
            before = self._chances(run, offers.positions, offers.stages, offers.refused)
        return before + (whole - before) * self._problem.response.redeemed_in_world(run, silence)

    def _coins(self, run: int, offers: Offers) -> tuple[Array, Array, Array]:
        """Each offer's coin, the thresholds that silence has ruled out, and the days of it."""
        rows = self._rows[offers.stages, offers.positions]
        nodes, is_known = self._problem.neighbourhood.nodes[offers.positions], rows >= 0
        first, second = (
            uniforms(truth_key(self._seed, "thresholds", stage), run, nodes) for stage in (1, 2)
        )
        floors, days = np.zeros(len(nodes)), np.zeros(len(nodes), np.int64)
        if is_known.any():
            earlier = self._silence.take(rows[is_known])
            floors[is_known] = self._met(run, self._untaken.take(rows[is_known]), earlier)
            days[is_known] = earlier.days
        return np.where(offers.stages == 1, first, second), floors, days

    def luck(self, run: int, ledger: Ledger) -> Array:
        """How far a finished run's offers beat their chances: the coupons by gain and by cost, and
        the probes by gain. No offer knew its own coin, so each has a mean of 0.
        """
        is_blind = (ledger.offers.refused == 0) & (ledger.offers.fates != Fate.WITHHELD)
        is_blind[: self._first_new] = False
        is_blind[self._unsettled] = True
        offers = ledger.offers.take(is_blind)
        coins, floors, _ = self._coins(run, offers)
        met = self._chances(run, offers.positions, offers.stages, offers.amounts)
        chances = np.maximum(after_refusal(met, floors), 0)
        luck: Array = (coins < chances) - chances
        gains = np.nan_to_num(offers.gains, nan=1)
        is_coupon = offers.stages == 2
        weights = gains * is_coupon, offers.if_accepted / FULL, gains * ~is_coupon
        return np.array([(luck * each).sum() for each in weights])

    def _accepting(self, run: int, offers: Offers, silence: Silence, fixed: float | None) -> Array:
        """Whether each offer is taken within so many days."""
        problem, (coins, floors, silent_days) = self._problem, self._coins(run, offers)
        nodes = problem.neighbourhood.nodes[offers.positions]
        thresholds = floors + (1 - floors) * coins
        met = fixed * self._truth.acceptance if fixed else self._met(run, offers, silence)
        if problem.has_repeats:  # the days of silence tell nothing of the days to come
            rates = problem.response.organic_by_world(offers.asked, slice(run % WORLDS, None))[0]
            chances = problem.response.within(
                rates * self._truth.organic, silence.days - silent_days
            )
            orders_anyway = uniforms(truth_key(self._seed, "orders"), run, nodes) < chances
            return (thresholds < met) | orders_anyway
        if not self.organic:
            return thresholds < met
        passed = problem.response.organic_share(silent_days)
        days = passed + (1 - passed) * self.organic.timing(run, nodes)
        is_in_time = days < problem.response.organic_share(silence.days)
        return (thresholds < met) | (may_be_organic(offers.asked) & is_in_time)

    def answer(self, run: int, ledger: Ledger) -> None:
        """Let time pass until the campaign's next date, and the new agents bring their friends."""
        problem, day = self._problem, ledger.next_change
        brings_only_some = problem.assumptions.introduce_rate < 1
        if brings_only_some:
            self._introduce(run, ledger)
        is_time = len(ledger.open_offers) or ledger.clock.is_waiting or ledger.done
        numbers = ledger.pending_offers if problem.has_delays else ledger.open_offers
        if len(numbers) and is_time and self.referring:
            self.referring.answer(run, ledger, day or 0)
            ledger.apply(Closed(ledger.open_offers))
        elif len(numbers) and is_time:
            offers = ledger.offers.take(numbers)
            valid = offers.expires - offers.sent_on
            days = (day - offers.sent_on).clip(0, valid) if day and problem.has_delays else valid
            accepts = self._accepting(run, offers, Silence(days, valid), ledger.rules.fixed_chance)
            if brings_only_some:  # a live offer may be to a friend whom the agent never brings
                accepts &= (offers.via == NO_AGENT) | (ledger.via[offers.positions] != NO_AGENT)
            if problem.has_delays:
                ledger.apply(AcceptedLate(numbers[accepts]))
                ledger.apply(Closed(ledger.open_offers))
            else:
                ledger.apply(Answered(numbers, accepts))
            if problem.has_own_costs:
                ledger.apply(Billed(numbers[accepts], self._bills(run, offers.take(accepts))))
        if day and is_time and (problem.has_delays or ledger.clock.is_waiting):
            ledger.apply(Dated(day))
        if brings_only_some:
            self._introduce(run, ledger)

    def _sizes(self, run: int, nodes: Array) -> Array:
        """Each user's next order, as a multiple of their basket."""
        scatter = self._problem.shoppers and self._problem.shoppers.scatter
        if not scatter:
            return np.ones(len(nodes))
        return scatter.at(uniforms(truth_key(self._seed, "amounts"), run, nodes))

    def _bills(self, run: int, used: Offers) -> Array:
        assert self._problem.shoppers is not None
        nodes = self._problem.neighbourhood.nodes[used.positions]
        orders = self._problem.shoppers.baskets[nodes] * self._sizes(run, nodes)
        return np.asarray(orders * used.amounts / FULL * self._dearness)

    def beyond_cascades(self, run: int, ledger: Ledger, known: Array) -> tuple[Array, float]:
        """The nodes of those who used a coupon only because they ordered anyway, and the weight
        that the others' orders add beyond what their cascades count. `known` had bought before.

        A cascade counts a basket for each who would not have bought. But an order is larger or
        smaller than that, and where people order again, those who buy anyway add one too.
        """
        problem, numbers = self._problem, ledger.offers.accepted(2)
        if problem.shoppers is None or not (problem.has_repeats or problem.shoppers.scatter):
            return NOBODY, 0.0
        used = ledger.offers.take(numbers[~is_in(numbers, self._accepted)])
        nodes = problem.neighbourhood.nodes[used.positions]
        coins, floors, _ = self._coins(run, used)
        met = self._chances(run, used.positions, used.stages, used.amounts)
        is_persuaded = floors + (1 - floors) * coins < met
        is_counted = is_persuaded & ~is_in(nodes, known)
        if self.organic:
            is_counted &= self.organic.timing(run, nodes) >= 1
        added = 1.0 * is_counted
        if problem.has_repeats:
            level = uniforms(truth_key(self._seed, "borrowed"), run, np.zeros(1, np.int64))[0]
            borrowed = problem.shoppers.borrowed_in_world(min(max(level, 1e-6), 1 - 1e-6))
            added = is_persuaded * (1 - borrowed * problem.response.buying_anyway(used.asked))
        weights = problem.audience.values.weights_of(nodes)
        more = float((weights * (added * self._sizes(run, nodes) - is_counted)).sum())
        return np.sort(nodes[~is_persuaded & problem.has_repeats]), more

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
            adopters = self._won_by(run, engine, graph, seeds, blocked)
            ledger.apply(Adopted(adopters, NOBODY, is_complete=True))

    def _won_by(
        self, run: int, engine: Engine, graph: Graph, seeds: Array, blocked: Array
    ) -> Array:
        seeds, key = seeds[seeds < graph.num_nodes], truth_key(self._seed, "arcs")
        task = self._truth.applied_to(WatchedCascade(key, blocked, seeds, influence=self.influence))
        if task.influence.is_none or not len(seeds):
            return NOBODY
        return engine.map(graph, task, range(run, run + 1))

    def final_adopters(self, run: int, engine: Engine, ledger: Ledger) -> Array:
        """Once the campaign is over: the organic adopters too, and whom they win."""
        graph, audience, runs = self._problem.graph, self._problem.audience, range(run, run + 1)
        seeds = ledger.adopters
        if self.organic:
            seeds = np.union1d(
                seeds, audience.without_customers(self.organic.adopters(runs).values)
            )
        return np.union1d(seeds, self._won_by(run, engine, graph, seeds, audience.customers))
