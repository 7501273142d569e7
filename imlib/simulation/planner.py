"""A problem, a policy and the options that they run under, checked once."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from imlib.allocate.greedy import greedy_seeds
from imlib.coverage.cache import Cache, cache_of
from imlib.coverage.oracle import Oracle
from imlib.coverage.settings import Sampling
from imlib.engines.choice import chosen_engine
from imlib.engines.seam import Engine
from imlib.errors import InputError, check_whole
from imlib.ledger.events import Ended, Event, Waited
from imlib.ledger.history import History, history_of
from imlib.ledger.issuing import Coins, as_round, with_chances
from imlib.ledger.ledger import Ledger
from imlib.ledger.offers import Batch, Decision
from imlib.messages import mention, mention_call
from imlib.model.priors import with_uncertainty
from imlib.model.problem import CURVE, DEFAULT_ROUNDS, Problem, stage_budgets, varied
from imlib.planner.asking import for_asks, pilot_of_asks
from imlib.planner.exploration import as_learned, as_sample, to_sample_under
from imlib.planner.pilot import pilot_round
from imlib.policies.catalog import AnyPolicy, as_policy
from imlib.policies.policy import Policy
from imlib.request.money import FULL
from imlib.response.calendar import FOREVER
from imlib.simulation.offer_gains import with_gains


@dataclass(frozen=True)
class Planner:
    problem: Problem
    policy: Policy
    oracle: Oracle

    @classmethod
    def of(
        cls,
        problem: Problem,
        policy: AnyPolicy,
        seed: int,
        engine: Engine | str | None,
        sampling: Sampling | None,
        may_pilot: bool = True,
        rounds: int | None = None,
    ) -> "Planner":
        """`rounds` are those that the period spans, if not the policy's own."""
        if not isinstance(problem, Problem):
            raise InputError(f"expected an imlib.Problem, not a {type(problem).__name__}")
        policy, sampling = as_policy(policy), sampling or Sampling()
        policy = for_asks(policy) if problem.asks else policy
        seed = check_whole("the seed", seed, 0)
        check_applies(
            policy, sampling, [o for o in problem.options if o not in problem.terms.defaults]
        )
        cache = cache_of(problem, seed, sampling)
        ruled_out = tuple(policy.unusable(problem.options))
        has_pilot = problem.has_pilot and policy.has_pilot and may_pilot
        needs = ruled_out, has_pilot, rounds or rounds_of(policy)
        if needs not in cache:
            cache[needs] = _adapted(problem, *needs)
        problem = cache[needs] or problem
        return cls(problem, policy, _oracle(problem, chosen_engine(engine), sampling, seed, cache))

    def varied(self, policy: Policy | None = None, **changes: Any) -> "Planner":
        """With another policy, or as `imlib.model.problem.varied`. The indexes are shared."""
        problem, old = varied(self.problem, **changes), self.oracle
        oracle = _oracle(problem, old.engine, old.settings, old.seed, old.cache)
        return Planner(problem, policy or self.policy, oracle)

    def with_budget(self, budget: float) -> "Planner":
        """For a rough look at another budget, on the index that was sampled for this one."""
        other = self.varied(budget=budget)
        own = stage_budgets(self.problem, self.policy.rules.two_stage)[2]
        other.oracle.sampled_for = own / FULL
        return other

    def check_has_curves(self) -> None:
        if not self.problem.has_pilot:
            refuse_without_curves(self.problem)

    @property
    def watches(self) -> bool:
        """Whether a forecast reports the adopters after each round. With delays, it cannot."""
        return self.policy.adaptive and not self.problem.has_delays

    def new_ledger(self) -> Ledger:
        return Ledger(self.problem, self.policy.rules)

    def decide(self, ledger: Ledger, history: History) -> Decision:
        if ledger.overspent or history.rounds_in_period <= 0:
            return Decision()

        def decide() -> Decision:
            decision = self._decided(history)
            return decision if self.policy.is_own else _putting_nobody_off(self.problem, decision)

        if not ledger.is_fresh or self.policy.is_own or len(ledger.held.users):
            return decide()
        # A campaign and its forecast have the same first round.
        return self.oracle.remember_with_notes(("first round", self.policy), decide)

    def _decided(self, history: History) -> Decision:
        problem, policy = self.problem, self.policy
        if problem.asks:
            decide = pilot_of_asks if history.missing else policy.decide
            return decide(problem, history, self.oracle)
        if history.missing:
            return pilot_round(problem, history, self.oracle, policy.rules, policy.rounds or 1)
        if not problem.terms.learn or not policy.adaptive:
            return policy.decide(problem, history, self.oracle)
        oracle = self.oracle.under(*to_sample_under(problem, history))
        decision = policy.decide(as_learned(problem, history, policy.rounds), history, oracle)
        # A risk holds back as many coupons as the doubt calls for. So does a reserve.
        holds_back = problem.terms.charge == "redeemed" or problem.has_pilot
        return decision if holds_back else as_sample(decision, history, policy.rounds)

    def next_round(self, ledger: Ledger, holdout: Coins, is_live: bool = False) -> Event:
        """The policy's next round, or else a wait or the end. Only live offers all get a gain."""
        if self.policy.is_finished(ledger):
            return Ended()
        history = history_of(ledger)
        decision = self.decide(ledger, history)
        if decision.is_empty:
            until = self._wait(ledger, history)
            return Ended() if until is None else Waited(until)
        issued = as_round(ledger, history, decision, holdout)  # before any gain is sampled
        if not is_live:
            return issued
        if any(batch.gains is None for batch in decision.batches):
            decision = with_gains(self.problem, self.policy, history, self.oracle, decision)
            issued = as_round(ledger, history, decision, holdout)
        return with_chances(ledger, issued)

    def _wait(self, ledger: Ledger, history: History) -> int | None:
        """The day on which time may have made another round possible, if there is one."""
        calendar, claiming = self.problem.calendar, ledger.offers.take(ledger.claiming_offers)
        if calendar is None or ledger.overspent:
            return None
        held = ledger.held.until
        freed = np.maximum(claiming.expires, ledger.clock.today) + 1
        days = [*{*freed.tolist(), *held[(held > ledger.next_day) & (held < FOREVER)].tolist()}]
        if not days:
            return None
        today = ledger.clock.today
        usual = ledger.next_day if ledger.next_day > today else today + calendar.round_days
        may_bring_agents = 1 in ledger.offers.stages[ledger.pending_offers]
        # Under a risk, each week of silence frees some money. Without one, only an expiry does.
        is_weekly = (
            may_bring_agents or (len(claiming.stages) and history.risk_left) or history.missing
        )
        until = max(min(days) if not is_weekly else min(usual, *days), ledger.next_day)
        if until > calendar.last_day and not ledger.reopened_after:
            return None
        if may_bring_agents or history.missing:
            return until
        return None if self.decide(ledger, history_of(ledger, has_waited=True)).is_empty else until


def _putting_nobody_off(problem: Problem, decision: Decision) -> Decision:
    """Return the decision without the offers that, by the scores, are no better than none."""

    def kept(batch: Batch) -> Batch:
        amounts = batch.amounts * ~problem.response.curves.puts_off(
            batch.positions, batch.stage, batch.amounts
        )
        return Batch.of_allocation(batch.stage, batch.positions, amounts, batch.gains)

    return replace(decision, batches=[*map(kept, decision.batches)]) if problem.scores else decision


def rounds_of(policy: Policy) -> int:
    """Those that a campaign's period spans by default."""
    return policy.rounds or (DEFAULT_ROUNDS if policy.adaptive else 1 + policy.rules.two_stage)


def _adapted(
    problem: Problem, ruled_out: tuple[str, ...], has_pilot: bool, rounds: int
) -> Problem | None:
    """The problem without the defaults that a policy rules out. None if it is the same."""
    is_same_period = rounds == problem.rounds or problem.calendar is None
    if not ruled_out and has_pilot == problem.has_pilot and is_same_period:
        return None  # its own cache must not keep it alive
    terms = problem.terms.without(ruled_out)
    return with_uncertainty(varied(problem, terms=terms, has_pilot=has_pilot, rounds=rounds))


def refuse_without_curves(problem: Problem) -> None:
    if CURVE in problem.missing and problem.asks:
        raise InputError(
            f"nothing says what each pair brings: give a {mention('fit')} of earlier referral "
            f"campaigns, or let {mention_call('plan')} find out, without {mention('learn', False)}"
        )
    if CURVE in problem.missing:
        raise InputError(
            f"with a price, say how many redeem: give {mention('curve_points')}, "
            f"{mention('scores')} or {mention('fit')}, or {mention('default_curve')} for all who "
            f"are not listed. Only {mention_call('plan')} can find that out with a pilot, under "
            f"the default policy and without {mention('learn', False)}"
        )


def _oracle(
    problem: Problem, engine: Engine, sampling: Sampling, seed: int, cache: Cache
) -> Oracle:
    scope = problem.budget, problem.split, problem.terms, problem.assumptions
    assumed = problem.assumptions
    return Oracle(
        *(problem.graph, problem.audience, engine, sampling, seed, greedy_seeds, cache),
        *(assumed.organic_rate, scope, assumed.on_arcs, assumed.mean_groups),
        1 - problem.shoppers.mean_borrowed if problem.shoppers and problem.has_repeats else 0.0,
    )


def check_applies(policy: Policy, sampling: Sampling, options: list[str]) -> None:
    for option in () if policy.uses_index else ("sampler", "theta", "memory"):
        if getattr(sampling, option) != getattr(Sampling(), option):
            raise InputError(
                f"{mention(option, of='Sampling')} does not apply to {policy.name}, which samples "
                "no index"
            )
    for option in policy.unusable(options):
        raise InputError(
            f"{mention(option)} does not apply to {policy.name}, which cannot plan for it; "
            "the default policy can"
        )
