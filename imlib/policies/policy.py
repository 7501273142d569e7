"""What a policy is, and what it declares of itself."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from imlib.coverage.oracle import Oracle
from imlib.ledger.history import History
from imlib.ledger.ledger import Ledger
from imlib.ledger.offers import Batch, Decision, Rules
from imlib.model.problem import Problem

Decide = Callable[[Problem, History, Oracle], Decision]

# Options that a policy must plan for. The ledger and the oracle see to all the others.
MONEY_OPTIONS = frozenset({"margin", "overspend_risk", "contact_cost", "orders", "basket"})
AGENT_OPTIONS = frozenset({"agent_reward", "introduce_rate"})
PLANNED_OPTIONS = MONEY_OPTIONS | AGENT_OPTIONS | {"direct", "learn"}


class RunCost(NamedTuple):
    """What one simulated campaign costs an adaptive policy. The figures are fits to benchmarks."""

    walks: int = 0  # of the graph, whatever the budget
    walks_per_product: int = 0
    seconds_per_product: float = 0.0
    seconds_per_product_and_friend: float = 0.0


ONE_OFFER_AT_A_TIME = RunCost(0, 3, 0.015, 2.5e-6)


@dataclass(frozen=True)
class Policy:
    """A rule for the next round of offers. `decide` must depend on its arguments alone.

    Get one from `imlib.policy`.
    """

    name: str
    decide: Decide
    rules: Rules
    paper: bool = False
    run_cost: RunCost | None = None  # None if it watches no cascade, and has a round for each stage
    uses_index: bool = True
    full_discounts: bool = False
    plans_for: frozenset[str] = frozenset()  # of PLANNED_OPTIONS
    rounds: int | None = None  # its limit, if that can be chosen
    is_own: bool = False  # a user's function
    has_pilot: bool = False  # whether it can start without evidence, and find it

    @property
    def adaptive(self) -> bool:
        return self.run_cost is not None

    def is_finished(self, ledger: Ledger) -> bool:
        """Whether it has had all the rounds that it may have."""
        if self.rounds:
            return ledger.rounds >= self.rounds
        has_seeded = ledger.rounds > ledger.reopened_after and ledger.offers.stages[-1] == 2
        return bool(has_seeded) and not self.adaptive

    def unusable(self, options: list[str]) -> list[str]:
        """Those of a problem's options that this policy would have to ignore."""
        if self.rules.two_stage:
            misfits = PLANNED_OPTIONS - self.plans_for
        else:  # it has no agents, and all its offers are direct
            misfits = (MONEY_OPTIONS - self.plans_for) | AGENT_OPTIONS | {"agent_curves"}
            misfits |= {"learn"} - self.plans_for
        if self.rules.fixed_chance is not None:
            misfits |= {"agent_curves"}
        return [option for option in options if option in misfits]

    def __repr__(self) -> str:
        if self.is_own:
            return f"imlib.policy({self.name}, stages={2 if self.rules.two_stage else 1})"
        rounds = "" if self.rounds is None else f", rounds={self.rounds}"
        return f"imlib.policy({self.name!r}{', paper=True' if self.paper else ''}{rounds})"


def a_round_for_each_stage(
    history: History, seed: Callable[[], Batch], recruit: Callable[[], Batch] | None = None
) -> Decision:
    """The schedule of a policy that watches no cascade. Reopening a campaign starts it again."""
    is_untouched = not (history.offers.rounds > history.reopened_after).any()
    if recruit and is_untouched and len((batch := recruit()).positions):
        return Decision([batch])
    return Decision([seed()]) if is_yet_to_seed(history) else Decision()


def is_yet_to_seed(history: History) -> bool:
    """Whether a policy with one round of offers to adopt still has that round, and can use it."""
    return not history.has_seeded and history.money_left[2] > 0 and bool(history.can_seed.any())
