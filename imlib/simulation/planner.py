"""A problem, a policy and the options that they run under, checked once."""

from dataclasses import dataclass
from functools import partial

from imlib.allocate.greedy import greedy_seeds
from imlib.coverage.oracle import Oracle
from imlib.coverage.settings import Sampling
from imlib.engines.choice import chosen_engine
from imlib.engines.seam import Engine
from imlib.errors import InputError, check_whole
from imlib.model.ledger import Ledger
from imlib.model.offers import Decision
from imlib.model.problem import Problem, varied
from imlib.policies.catalog import AnyPolicy, as_policy
from imlib.policies.policy import Policy
from imlib.simulation.offer_gains import appraised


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
        check_applies(policy, sampling)
        memory = problem.memories.setdefault((seed, sampling), {})
        where = problem.graph, problem.audience, chosen_engine(engine)
        return cls(problem, policy, Oracle(*where, sampling, seed, greedy_seeds, memory))

    def varied(self, policy: Policy | None = None, **changes: float | str | None) -> "Planner":
        """With another policy, `budget` or `split`."""
        oracle, policy = self.oracle, policy or self.policy
        sampling = oracle.settings if policy.uses_index else Sampling(oracle.settings.precision)
        problem = varied(self.problem, **changes)
        return Planner.of(problem, policy, oracle.seed, oracle.engine, sampling)

    def new_ledger(self) -> Ledger:
        return Ledger(self.problem, self.policy.terms)

    def advance(self, ledger: Ledger, is_live: bool = False) -> Decision:
        """Issue the policy's next round, or end the campaign if it has none.

        Only live offers all get their expected gain.
        """
        history = ledger.history()
        decide = partial(self.policy.decide, self.problem, history, self.oracle)
        if ledger.rounds or len(ledger.adopters) or self.policy.is_own:
            decision = decide()
        else:  # a campaign and its forecast have the same first round
            decision = self.oracle.remember_with_notes(("first round", self.policy), decide)
        if is_live:
            ledger.copy().issue(decision)  # a broken rule is reported before anything is sampled
            decision = appraised(self.problem, self.policy, history, self.oracle, decision)
        ledger.issue(decision)
        return decision


def check_applies(policy: Policy, sampling: Sampling) -> None:
    for option in () if policy.uses_index else ("sampler", "theta", "memory"):
        if getattr(sampling, option) != getattr(Sampling(), option):
            raise InputError(f"--{option} does not apply to {policy.name}, which samples no index")
