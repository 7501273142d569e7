"""A campaign that its user drives: take the offers, bring back the answers, repeat."""

from collections.abc import Iterable

import numpy as np

from imlib.campaign.advice import advice
from imlib.campaign.setting import Setting
from imlib.coverage.settings import Sampling
from imlib.engines.seam import Engine
from imlib.errors import InputError, quoted
from imlib.inputs.tables import UserTable, user_id
from imlib.model.ledger import ACCEPTED, OPEN
from imlib.model.money import FULL
from imlib.model.offers import Offer
from imlib.model.problem import Problem, User
from imlib.model.users import known_nodes
from imlib.policies.catalog import DEFAULT_POLICY
from imlib.policies.policy import Policy


class Campaign:
    """One run of a policy on a problem.

    while offers := campaign.next_offers():
        campaign.record(accepted=[...], refused=[...], adopted=[...])
    """

    def __init__(
        self,
        problem: Problem,
        policy: Policy | str = DEFAULT_POLICY,
        seed: int = 0,
        *,
        engine: Engine | str | None = None,
        sampling: Sampling | None = None,
    ) -> None:
        self._setting = Setting.of(problem, policy, seed, engine, sampling)
        self._ledger = self._setting.new_ledger()
        self._done = False

    def next_offers(self) -> list[Offer]:
        """The open offers, or else a new round. An empty list means that the campaign is over."""
        ledger = self._ledger
        if not self._done and not len(ledger.open_rows):
            self._done = not self._setting.advance(ledger)
        return [] if self._done else ledger.offers(len(ledger.rounds), ledger.open_rows)

    def record(
        self,
        accepted: Iterable[User] = (),
        refused: Iterable[User] = (),
        adopted: Iterable[User] = (),
    ) -> None:
        """Answer open offers, and add to the known adopters. Either all of it applies or none.

        Repeating an answer changes nothing.
        """
        answers = dict.fromkeys(_users("accepted", accepted), True)
        for user in _users("refused", refused):
            if answers.setdefault(user, False):
                raise InputError(f"user {quoted(user)} is given as both accepted and refused")
        rows = {self._open_row(user, answer): answer for user, answer in answers.items()}
        rows.pop(None, None)
        adopters = UserTable.of("adopted", _users("adopted", adopted), valued=False)
        nodes = known_nodes(self._setting.problem.graph, adopters, skip_unknown=False)
        if rows:
            self._ledger.answer(np.array(list(rows)), np.array(list(rows.values())))
        self._ledger.adopt(nodes)

    def _open_row(self, user: str, accepts: bool) -> int | None:
        """The user's open offer, or None if their last one already has this answer."""
        place = self._setting.problem.neighbourhood.places.get(user, -1)
        for number, issued in reversed(list(enumerate(self._ledger.rounds, 1))):
            row = int(np.searchsorted(issued.places, place))
            if row == len(issued.places) or issued.places[row] != place:
                continue
            if issued.answers[row] == OPEN:
                return row
            if (issued.answers[row] == ACCEPTED) == accepts:
                return None
            earlier = "refused" if accepts else "accepted"
            raise InputError(f"user {quoted(user)} has already {earlier}, in round {number}")
        raise InputError(f"user {quoted(user)} has had no offer")

    @property
    def spent(self) -> float:
        return self._ledger.spent / FULL

    @property
    def reserved(self) -> float:
        """The money held for open offers."""
        return self._ledger.reserved / FULL

    @property
    def remaining(self) -> float:
        return self._ledger.remaining / FULL

    @property
    def agents(self) -> tuple[str, ...]:
        ids = self._setting.problem.neighbourhood.ids
        return tuple(ids[place] for place in self._ledger.agents)

    @property
    def adopters(self) -> tuple[str, ...]:
        return tuple(self._setting.problem.graph.ids_of(self._ledger.adopters))

    @property
    def notes(self) -> list[str]:
        """Sentences on what deserves a look, such as money that cannot be spent."""
        if not self._ledger.rounds:
            self.next_offers()
        return advice(self._setting, self._ledger)

    @property
    def done(self) -> bool:
        """Whether `next_offers` has found the campaign to be over."""
        return self._done


def _users(name: str, given: Iterable[User]) -> list[str]:
    if isinstance(given, str | bytes) or not isinstance(given, Iterable):
        raise InputError(f"{name} must be a list of users, not the single value {given!r}")
    return list(dict.fromkeys(user_id(user, name) for user in given))
