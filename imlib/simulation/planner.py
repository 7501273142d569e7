"""A problem, a policy and the options that they run under, checked once."""

from dataclasses import dataclass
from functools import partial
from typing import Any

from imlib.allocate.greedy import greedy_seeds
from imlib.coverage.cache import Cache, cache_of
from imlib.coverage.oracle import Oracle
from imlib.coverage.settings import Sampling
from imlib.engines.choice import chosen_engine
from imlib.engines.seam import Engine
from imlib.errors import InputError, check_whole, flag_of
from imlib.model.events import Ended, Event
from imlib.model.history import History
from imlib.model.issuing import Coins, as_round
from imlib.model.ledger import Ledger
from imlib.model.offers import Decision
from imlib.model.problem import Problem, varied
from imlib.policies.catalog import AnyPolicy, as_policy
from imlib.policies.exploration import as_learned, as_pilot
from imlib.policies.policy import Policy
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
    ) -> "Planner":
        if not isinstance(problem, Problem):
            raise InputError(f"expected an imlib.Problem, not a {type(problem).__name__}")
        policy, sampling = as_policy(policy), sampling or Sampling()
        seed = check_whole("the seed", seed, 0)
        check_applies(policy, sampling, problem.options)
        cache = cache_of(problem, seed, sampling)
        return cls(problem, policy, _oracle(problem, chosen_engine(engine), sampling, seed, cache))

    def varied(self, policy: Policy | None = None, **changes: Any) -> "Planner":
        """With another policy, or as `imlib.model.problem.varied`. The indexes are shared."""
        problem, old = varied(self.problem, **changes), self.oracle
        oracle = _oracle(problem, old.engine, old.settings, old.seed, old.cache)
        return Planner(problem, policy or self.policy, oracle)

    def new_ledger(self) -> Ledger:
        return Ledger(self.problem, self.policy.rules)

    def decide(self, ledger: Ledger, history: History) -> Decision:
        if ledger.overspent:
            return Decision()
        decide = partial(self._decided, history)
        if not ledger.is_fresh or self.policy.is_own:
            return decide()
        # A campaign and its forecast have the same first round.
        return self.oracle.remember_with_notes(("first round", self.policy), decide)

    def _decided(self, history: History) -> Decision:
        if not self.problem.terms.learn or not self.policy.adaptive:
            return self.policy.decide(self.problem, history, self.oracle)
        problem = as_learned(self.problem, history, self.policy.rounds)
        assumed = problem.assumptions
        oracle = self.oracle.under(assumed.organic_rate, assumed.on_arcs)
        return as_pilot(self.policy.decide(problem, history, oracle), history, self.policy.rounds)

    def next_round(self, ledger: Ledger, holdout: Coins, is_live: bool = False) -> Event:
        """The policy's next round, or the end if it has none. Only live offers all get a gain."""
        history = ledger.history()
        decision = self.decide(ledger, history)
        if decision.is_empty:
            return Ended()
        issued = as_round(ledger, history, decision, holdout)  # before any gain is sampled
        if not is_live:
            return issued
        decision = with_gains(self.problem, self.policy, history, self.oracle, decision)
        return as_round(ledger, history, decision, holdout)


def _oracle(
    problem: Problem, engine: Engine, sampling: Sampling, seed: int, cache: Cache
) -> Oracle:
    scope = problem.budget, problem.split, problem.terms, problem.assumptions
    where, rate = (problem.graph, problem.audience, engine), problem.assumptions.organic_rate
    return Oracle(
        *where, sampling, seed, greedy_seeds, cache, rate, scope, problem.assumptions.on_arcs
    )


def check_applies(policy: Policy, sampling: Sampling, options: list[str]) -> None:
    for option in () if policy.uses_index else ("sampler", "theta", "memory"):
        if getattr(sampling, option) != getattr(Sampling(), option):
            raise InputError(f"--{option} does not apply to {policy.name}, which samples no index")
    for option in policy.unusable(options):
        raise InputError(
            f"{flag_of(option)} does not apply to {policy.name}, which cannot plan for it; "
            "the default policy can"
        )
