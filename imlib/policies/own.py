"""A user's own policy: a function that sees users by their ids, and runs under the same ledger."""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np
import pyarrow as pa

from imlib.arrays import Array
from imlib.coverage.index import Index
from imlib.coverage.oracle import Oracle
from imlib.errors import InputError, RuleError, check_number, quoted
from imlib.inputs.rows import user_id
from imlib.ledger.history import History
from imlib.ledger.issuing import offer_columns
from imlib.ledger.offers import Batch, Decision, Fate, Offer, Rules
from imlib.model.problem import Problem, User
from imlib.policies.policy import PLANNED_OPTIONS, Policy, RunCost
from imlib.records import Records
from imlib.request.money import FULL, millionths

Function = Callable[[Problem, "OwnHistory", "OwnOracle"], Iterable[Any] | None]


class OwnHistory:
    """What has happened so far. Every offer in it has its answer."""

    def __init__(self, problem: Problem, history: History) -> None:
        self._problem, self._history, self._ids = problem, history, problem.neighbourhood.ids

    def __repr__(self) -> str:
        return f"<the history before round {self.round}>"

    @property
    def round(self) -> int:
        """The number of the round that is being decided, from 1."""
        return self._history.rounds + 1

    def money_left(self, stage: int) -> float:
        """Return the stage's money in products, like a discount, whatever the price."""
        return self._history.money_left[stage] / FULL

    @cached_property
    def answers(self) -> dict[Offer, bool]:
        """Every offer that was sent, and whether it was accepted."""
        sent = self._history.offers.take(self._history.offers.fates != Fate.WITHHELD)
        columns = offer_columns(
            self._problem, Rules(two_stage=True), sent, self._problem.response.coupon_share
        )
        offers = Records(Offer, pa.table(columns))
        return dict(zip(offers, (sent.fates == Fate.ACCEPTED).tolist(), strict=True))

    @property
    def agents(self) -> list[str]:
        return [self._ids[position] for position in self._history.agents]

    @property
    def recruitable(self) -> dict[str, float]:
        """Who may get a stage 1 offer, with the discount that it must exceed."""
        return self._open(1, self._history.can_recruit)

    @property
    def seedable(self) -> dict[str, float]:
        """Who may get a stage 2 offer, with the discount that it must exceed."""
        return self._open(2, self._history.can_seed)

    @cached_property
    def adopters(self) -> list[str]:
        return [*self._problem.users.ids_of(self._history.adopters)]

    def _open(self, stage: int, allowed: Array) -> dict[str, float]:
        highest = self._history.highest[stage, allowed] / FULL
        return dict(zip(self._ids.take(np.flatnonzero(allowed)), highest.tolist(), strict=True))


class OwnOracle:
    """Estimates on the graph without the known adopters, for accessible users and their friends.

    They are in adopters, or in revenue if users have values.
    """

    def __init__(self, problem: Problem, history: History, oracle: Oracle) -> None:
        self._problem, self._history, self._oracle = problem, history, oracle

    def __repr__(self) -> str:
        return f"<the oracle of round {self._history.rounds + 1}>"

    def gains(self, users: Iterable[User]) -> dict[str, float]:
        """The adopters that each user would bring alone, if they adopted."""
        wanted = {user_id(user, "gains"): 0.0 for user in users}
        positions, index = self._index(wanted)
        ids = (self._problem.neighbourhood.ids[position] for position in positions)
        gains = index.gains_alone * self._problem.audience.gain_of_a_user
        return wanted | dict(zip(ids, gains.tolist(), strict=True))

    def spread(self, offers: Mapping[Any, float]) -> float:
        """The adopters that these stage 2 discounts would bring together."""
        given = {
            user_id(user, "spread"): check_number("a discount", c, 0, 1)
            for user, c in offers.items()
        }
        positions, index = self._index(given)
        users = (self._problem.neighbourhood.ids[position] for position in positions)
        accepting = np.array([self._problem.chance(user, given[user]) for user in users])
        return index.spread(accepting) * self._problem.audience.gain_of_a_user

    @cached_property
    def random(self) -> np.random.Generator:
        """Coins that depend only on the seed and the round."""
        return np.random.default_rng([self._oracle.seed, self._history.rounds])

    def _index(self, users: Iterable[str]) -> tuple[Array, Index]:
        around, adopters = self._problem.neighbourhood, self._history.adopters
        positions = np.array(sorted(around.position_of(user) for user in users), np.int64)
        positions = positions[
            ~np.isin(around.nodes[positions], adopters) & ~around.is_customer[positions]
        ]
        nodes = around.nodes[positions]
        if len(adopters):
            return positions, self._oracle.quick_index(nodes, adopters)
        everyone = self._oracle.index(
            around.nodes[~around.is_customer], self._history.budgets[2] / FULL
        )
        return positions, everyone.restricted(nodes)


def own_policy(function: Function, stages: int) -> Policy:
    if stages not in (1, 2):
        raise InputError(f"stages must be 1 or 2, not {stages!r}")
    name = getattr(function, "__name__", type(function).__name__)
    rules = Rules(two_stage=stages == 2, probes=True)
    return Policy(
        name,
        partial(_decide, function),
        rules,
        run_cost=RunCost(walks_per_product=3),
        plans_for=PLANNED_OPTIONS,
        is_own=True,
    )


def _decide(function: Function, problem: Problem, history: History, oracle: Oracle) -> Decision:
    views = OwnHistory(problem, history), OwnOracle(problem, history, oracle)
    by_stage: dict[int, list[tuple[int, int]]] = {}
    for proposal in function(problem, *views) or ():
        stage, position, amount = _understood(problem, proposal)
        by_stage.setdefault(stage, []).append((position, amount))
    return Decision([Batch(stage, *np.array(offers).T) for stage, offers in by_stage.items()])


def _understood(problem: Problem, proposal: Any) -> tuple[int, int, int]:
    if isinstance(proposal, Offer):
        proposal = proposal.user, proposal.stage, proposal.discount
    if not isinstance(proposal, tuple | list) or len(proposal) != 3 or proposal[1] not in (1, 2):
        raise RuleError(f"a policy proposes (user, stage 1 or 2, discount), not {proposal!r}")
    user, stage, discount = proposal
    try:
        position = problem.neighbourhood.position_of(user_id(user, "an offer"))
        return int(stage), position, millionths(check_number("its discount", discount, 0, 1))
    except InputError as error:
        raise RuleError(f"the offer to {quoted(user)} cannot be made: {error}") from None
