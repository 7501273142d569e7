"""Lazy gains, kept in a policy's memo.

A gain can only fall as users adopt and friends are taken, so an old one is an upper bound. Only a
stale gain that comes out on top is sampled again. A refusal makes nothing stale.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from imlib.arrays import Array, Ragged
from imlib.coverage.index import Index
from imlib.coverage.oracle import Oracle
from imlib.ledger.history import History
from imlib.model.problem import Problem
from imlib.paper.shortlist import shortlist
from imlib.request.money import FULL

# A row of the memo: when it was sampled, how far its users reach together, and then the gains.
_ADOPTERS, _USERS, _REACH, _GAINS = range(4)
# So many users' indexes are cut from one smaller index. That changes no answer, and saves the first
# round of `ada-gs` about a quarter of its time with 4,000 contacts.
_GROUP = 32
_MOST_WEIGHED = 10_000  # accessible users. Each costs an index, so beyond this they are shortlisted
_SHORTLIST = 500  # at the least; a longer list misses fewer good users, and takes longer
_SHORTLISTED_PER_PRODUCT = 50  # five times the users whom the lowest probe could win

Choice = tuple[int, int, float]  # a position, a column and its gain


@dataclass(frozen=True)
class Options:
    """Users to choose from. As agents they bring their new friends, and otherwise themselves."""

    positions: Array
    pool: Array  # the positions of all users that any choice could bring, at any time
    are_agents: bool
    gains: Callable[[int, Index, Array], Sequence[float]]  # by column, of one and whom they bring
    first_row: int = 0  # of the memo, for position 0


class LazyGains:
    def __init__(
        self, problem: Problem, history: History, oracle: Oracle, options: Options
    ) -> None:
        self._nodes, self._friends = problem.neighbourhood.nodes, problem.neighbourhood.friends
        self._history, self._oracle, self._options = history, oracle, options
        self._is_wide = len(problem.neighbourhood.accessible) > _MOST_WEIGHED
        self._top = problem.pricing.top
        self.noted: dict[int, list[float]] = {}

    def best(self, weights_of: Callable[[Array], Array]) -> Choice | None:
        """The fresh gain that is highest by its position's weights. None if nobody gains."""
        positions = self._options.positions
        if not len(positions):
            return None
        weighed, rows = self._noted_rows()
        if len(weighed) == len(positions):
            return self._best_of(positions, rows, weights_of(positions))
        if self._is_wide and len(weighed):
            weights = weights_of(weighed)
            found = self._best_of(weighed, rows, weights)
            # If the listed would gain from more money than is left, the next list is no better.
            if found or rows[weights.any(axis=1), _GAINS:].any():
                return found
        is_usable = weights_of(positions).any(axis=1)
        if not is_usable.any():
            return None
        weighed, rows = self._first_rows(positions[is_usable] if self._is_wide else positions)
        return self._best_of(weighed, rows, weights_of(weighed))

    def _best_of(self, positions: Array, rows: Array, weights: Array) -> Choice | None:
        if not weights.any():
            return None
        while True:
            scores = rows[:, _GAINS:] * weights
            top, column = np.unravel_index(scores.argmax(), scores.shape)
            if scores[top, column] <= 0:
                return None
            position = int(positions[top])
            users = self._brought_by(position)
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
        among = self._nodes[self._ever_brought_by(position)]
        return self._oracle.quick_index(self._nodes[users], self._history.adopters, reach, among)

    def _ever_brought_by(self, position: int) -> Array:
        return self._friends.row(position) if self._options.are_agents else np.array([position])

    def _brought_by(self, position: int) -> Array:
        users = self._ever_brought_by(position)
        return self._history.new_among(users) if self._options.are_agents else users

    def _note(self, position: int, users: Array, index: Index, reach: float) -> list[float]:
        gains = self._options.gains(position, index, users)
        row = [len(self._history.adopters), len(users), reach, *gains]
        self.noted[self._options.first_row + position] = row = [float(value) for value in row]
        return row

    def _noted_rows(self) -> tuple[Array, Array]:
        """The positions that the memo knows, and their rows."""
        first, memo = self._options.first_row, self._history.memo
        positions = self._options.positions
        if first + positions[-1] >= len(memo):
            return positions[:0], memo[:0]
        positions = positions[~np.isnan(memo[first + positions, _ADOPTERS])]
        return positions, memo[first + positions]

    def _first_rows(self, positions: Array) -> tuple[Array, Array]:
        """Return the positions to weigh and their rows of the memo, from one precise index."""
        history = self._history
        everyone = np.setdiff1d(self._nodes[self._options.pool], history.adopters)
        index = self._oracle.index(everyone, history.budgets[2] / FULL, history.adopters)
        if self._is_wide:
            positions = self._shortlisted(positions, index)
        users = [self._brought_by(position) for position in positions.tolist()]
        rows = []
        for start in range(0, len(positions), _GROUP):
            group = slice(start, start + _GROUP)
            # In two steps, since restricting costs a pass over every pattern.
            nearby = index.restricted(self._nodes[np.unique(np.concatenate(users[group]))])
            for position, own in zip(positions[group].tolist(), users[group], strict=True):
                small = nearby.restricted(self._nodes[own])
                rows.append(self._note(position, own, small, small.spread(np.ones(len(own)))))
        return positions, np.array(rows)

    def _shortlisted(self, positions: Array, index: Index) -> Array:
        history = self._history
        gains = np.zeros(len(self._nodes))
        gains[self._nodes.searchsorted(index.nodes)] = index.gains_alone
        if self._options.are_agents:
            brought = self._friends.take(positions)
            brought = brought.keeping(~(history.is_reached | history.barred)[brought.values])
        else:
            brought = Ragged(np.arange(len(positions) + 1), positions)
        money = history.budgets[1 if self._options.are_agents else 2]
        count = max(_SHORTLIST, _SHORTLISTED_PER_PRODUCT * money // self._top)
        if count < len(positions):
            self._oracle.warnings.add(
                f"With over {_MOST_WEIGHED:,} accessible users, this policy weighs only the "
                f"{count:,} most promising."
            )
        return positions[shortlist(brought, gains, count)]
