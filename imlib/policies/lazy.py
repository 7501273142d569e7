"""Lazy gains, kept in a policy's memo.

A gain can only fall as users adopt and friends are taken, so an old one is an upper bound. Only a
stale gain that comes out on top is sampled again. A refusal makes nothing stale.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from imlib.arrays import Array
from imlib.coverage.index import Index
from imlib.coverage.oracle import Oracle
from imlib.model.history import History
from imlib.model.money import FULL
from imlib.model.problem import Problem

# A row of the memo: when it was sampled, how far its users reach together, and then the gains.
_ADOPTERS, _USERS, _REACH, _GAINS = range(4)
_GROUP = 32


@dataclass(frozen=True)
class Options:
    """Things to choose from. Choosing `positions[i]` brings some users within reach of an offer."""

    positions: Array
    pool: Array  # the positions of all users that any choice could bring, at any time
    users: Callable[[int], Array]  # of a position, as positions
    gains: Callable[[Index, Array], Sequence[float]]  # of those users, one for each column
    first_row: int = 0  # of the memo, for position 0


class LazyGains:
    def __init__(
        self, problem: Problem, history: History, oracle: Oracle, options: Options
    ) -> None:
        self._nodes = problem.neighbourhood.nodes
        self._history, self._oracle, self._options = history, oracle, options
        self.noted: dict[int, list[float]] = {}

    def best(self, weights: Array) -> tuple[int, int, float] | None:
        """The position, column and gain that are highest by weight, fresh. None if none gains."""
        positions = self._options.positions
        if not len(positions) or not weights.any():
            return None
        rows = self._rows()
        while True:
            scores = rows[:, _GAINS:] * weights
            top, column = np.unravel_index(scores.argmax(), scores.shape)
            if scores[top, column] <= 0:
                return None
            position = int(positions[top])
            users = self._options.users(position)
            if (rows[top, _ADOPTERS], rows[top, _USERS]) == (
                len(self._history.adopters),
                len(users),
            ):
                return position, int(column), float(rows[top, _GAINS + column])
            rows[top] = self._note(position, users, self.sample(position, users), rows[top, _REACH])

    def sample(self, position: int, users: Array) -> Index:
        """A fresh index over `users`. Asking again with the same adopters costs nothing."""
        row, memo = self._options.first_row + position, self._history.memo
        known = self.noted.get(row) or (memo[row] if row < len(memo) else None)
        reach = None if known is None or np.isnan(known[_REACH]) else known[_REACH]
        return self._oracle.quick_index(self._nodes[users], self._history.adopters, reach)

    def _note(self, position: int, users: Array, index: Index, reach: float) -> list[float]:
        row = [len(self._history.adopters), len(users), reach, *self._options.gains(index, users)]
        self.noted[self._options.first_row + position] = row = [float(value) for value in row]
        return row

    def _rows(self) -> Array:
        options, memo = self._options, self._history.memo
        rows = options.first_row + options.positions
        if rows[-1] < len(memo) and not np.isnan(memo[rows, _ADOPTERS]).any():
            return memo[rows]
        return np.array(list(self._first_rows()))

    def _first_rows(self) -> Iterator[list[float]]:
        """All gains, from one index that is precise enough for the whole budget."""
        history, positions = self._history, self._options.positions.tolist()
        users = [self._options.users(position) for position in positions]
        everyone = np.setdiff1d(self._nodes[self._options.pool], history.adopters)
        index = self._oracle.index(everyone, history.budgets[2] / FULL, history.adopters)
        for start in range(0, len(positions), _GROUP):
            group = slice(start, start + _GROUP)
            # In two steps, since restricting costs a pass over every pattern.
            nearby = index.restricted(self._nodes[np.unique(np.concatenate(users[group]))])
            for position, own in zip(positions[group], users[group], strict=True):
                small = nearby.restricted(self._nodes[own])
                yield self._note(position, own, small, small.spread(np.ones(len(own))))
