"""The list that a team would send anyway, as a policy: one round, in the list's own order."""

from functools import partial

import numpy as np

from imlib.arrays import Array
from imlib.coverage.oracle import Oracle
from imlib.errors import InputError, check_number, quoted
from imlib.inputs.user_table import UserTable
from imlib.ledger.history import History
from imlib.ledger.offers import Decision, Rules
from imlib.model.problem import Problem
from imlib.planner.mailing import Mailing
from imlib.policies.policy import MONEY_OPTIONS, Policy, is_yet_to_seed
from imlib.request.money import millionths

OWN_LIST = "your list"


def own_list(problem: Problem, table: UserTable) -> Policy:
    """Return the policy that sends this list until the budget ends.

    It passes over users who can get no offer.
    """
    around, offers = problem.neighbourhood, {}
    left_out = {*problem.request.table("accessible").users}.difference(problem.accessible)
    left_out |= {*problem.users.ids_of(problem.excluded)}
    for user, discount, line in zip(table.users, table.values, table.lines, strict=True):
        amount = millionths(check_number(f"{line}: the discount", discount, 0, 1))
        position = around.positions.get(user)
        if not amount or user in left_out:
            continue
        if position is None or not around.is_accessible[position]:
            raise InputError(f"{line}: user {quoted(user)} is not among the accessible users")
        if not problem.pricing.permits(np.array([amount]))[0]:
            raise InputError(f"{line}: the offer {problem.pricing.breach}")
        offers[position] = amount
    if not offers:
        raise InputError(f"{table.name}: the list has no offer that could be sent")
    positions, amounts = (np.array([*each], np.int64) for each in (offers, offers.values()))
    return Policy(
        OWN_LIST,
        partial(_decide, positions, amounts),
        Rules(two_stage=False),
        uses_index=False,
        plans_for=MONEY_OPTIONS | {"learn"},
    )


def _decide(
    positions: Array, amounts: Array, problem: Problem, history: History, oracle: Oracle
) -> Decision:
    if not is_yet_to_seed(history):
        return Decision()
    is_free = history.can_seed[positions]
    return Mailing(problem, history, positions[is_free], amounts[is_free]).decision()
