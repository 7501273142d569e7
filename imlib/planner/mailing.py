"""One round of coupons in a given order, as far down the list as the money and the risk allow."""

import numpy as np

from imlib.arrays import Array
from imlib.ledger.history import History
from imlib.ledger.offers import Batch, Decision
from imlib.model.problem import Problem
from imlib.response.response import Asked


class Mailing:
    """The longest start of a list of coupons that the campaign can afford.

    `users`, `persuading` and `costs` have a row for each of those coupons.
    """

    def __init__(
        self, problem: Problem, history: History, users: Array, discounts: Array | int
    ) -> None:
        self._history, self._amounts = history, np.full(len(users), discounts)
        response, asked = problem.response, Asked.to_adopt(users, self._amounts)
        self._charges = history.costs.of(2, self._amounts, positions=users)
        self._chances = history.response.redeeming(asked, holdout=problem.terms.holdout)
        count, sent = self._affordable(len(users))[0], 1 - problem.terms.holdout
        self.users = users[:count]
        self.persuading = sent * response.persuading(asked)[:count]
        self.costs = sent * self._charges.expected(response.accepting(asked))[:count]

    def decision(self, most: int | None = None) -> Decision:
        """Return the decision to send all the affordable coupons, or only the first `most`."""
        count, risk = self._affordable(len(self.users) if most is None else most)
        return Decision([Batch(2, self.users[:count], self._amounts[:count])], risk=risk)

    def _affordable(self, most: int) -> tuple[int, float]:
        charges, chances = self._charges.take(slice(most)), self._chances.take(slice(most))
        return self._history.rooms[2].affordable(charges, chances, self._history.risk_left)
