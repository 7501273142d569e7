"""A campaign's marks in a memory. It claims users and codes there before it stores their use.

So of two campaigns at once, only one gets them. A claim whose campaign was killed only makes others
wait until it would have expired.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from itertools import compress

import numpy as np

from imlib.arrays import Array
from imlib.campaign.memory import CODE, HOLD, OPT_OUT, Marks, Memory, Remembered
from imlib.inputs.campaign_tables import Code
from imlib.inputs.times import day_of_date
from imlib.ledger.ledger import Ledger
from imlib.ledger.offers import Fate
from imlib.response.calendar import FOREVER


class TakenError(Exception):
    """Another campaign has claimed some of them first. The step is to be taken again."""


def first_day_of(ledger: Ledger) -> int | None:
    start = ledger.clock.start if ledger.problem.calendar else None
    return None if start is None else day_of_date(date.fromisoformat(start))


@dataclass(frozen=True)
class Claimant:
    """A campaign, by the name of its folder. A coupon holds its user for `rest_days` more."""

    memory: Memory
    name: str
    rest_days: int = 0

    def _holds(self, known: Remembered, ledger: Ledger, numbers: Array) -> Marks:
        """A campaign with no dates has no marks, and holds its users only while it can be read."""
        start, offers = first_day_of(ledger), ledger.offers
        numbers = numbers[~np.isin(offers.fates[numbers], (Fate.REFUSED, Fate.WITHDRAWN))]
        numbers = numbers[: 0 if start is None else None]
        users = known.of_users(ledger.problem.users.ids_of(ledger.nodes_of(numbers)))
        until = (start or 0) + offers.expires[numbers] + self.rest_days
        return Marks.of(HOLD, users, until, known.owner(self.name), offers.rounds[numbers])

    def claim_users(self, ledger: Ledger, after_round: int) -> None:
        """Those of the rounds after that one."""
        numbers, start = np.flatnonzero(ledger.offers.rounds > after_round), first_day_of(ledger)
        if not len(numbers) or start is None:
            return
        users = ledger.problem.users.ids_of(ledger.nodes_of(numbers))

        def claimed(known: Remembered) -> Remembered:
            others = known.marks.owners != known.owner(self.name)
            free_on = known.held_until(users, others)
            if (free_on > start + ledger.offers.sent_on[numbers]).any():
                raise TakenError
            return known.with_marks(None, self._holds(known, ledger, numbers))

        self.memory.update(claimed)

    def claim_codes(self, codes: Sequence[str]) -> None:
        def claimed(known: Remembered) -> Remembered:
            if known.are_given(codes, but_by=self.name).any():
                raise TakenError
            marks = Marks.of(CODE, known.of_codes(codes), FOREVER, known.owner(self.name), 0)
            return known.with_marks(None, marks)

        if codes:
            self.memory.update(claimed)

    def with_its_holds(self, known: Remembered, ledger: Ledger) -> Remembered:
        """What the ledger says takes the place of its claims, but for those of rounds to come."""
        marks = known.marks
        is_outdated = (marks.owners == known.owner(self.name)) & (marks.kinds == HOLD)
        is_outdated &= marks.rounds <= ledger.rounds
        holds = self._holds(known, ledger, np.arange(len(ledger.offers.fates)))
        return known.with_marks(~is_outdated, holds)

    def with_all_it_knows(self, known: Remembered, ledger: Ledger) -> Remembered:
        """Also its opt-outs and its codes, which then outlast its folder."""
        owner, marks = known.owner(self.name), known.marks
        users = ledger.problem.users.ids_of(np.array(sorted(ledger.opted_out), np.int64))
        # An erased user goes by a pseudonym now, so only a correction takes a mark back.
        staying = known.of_users(
            ledger.problem.users.ids_of(np.array([*ledger.opted_in], np.int64))
        )
        is_corrected = (
            (marks.owners == owner) & (marks.kinds == OPT_OUT) & np.isin(marks.hashes, staying)
        )
        known = known.with_marks(
            ~is_corrected,
            Marks.of(OPT_OUT, known.of_users(users), FOREVER, owner, 0),
            Marks.of(CODE, known.of_codes(ledger.codes.values()), FOREVER, owner, 0),
        )
        return self.with_its_holds(known, ledger)

    def free(self, pool: Sequence[Code]) -> list[Code]:
        are_given = self.memory.read().are_given([each.code for each in pool], but_by=self.name)
        return [*compress(pool, ~are_given)]

    def held(self, users: Sequence[str], start: int | None) -> dict[str, int]:
        """For those whom others hold, the day of the campaign on which they are free."""
        known = self.memory.read()
        counts = known.marks.owners != known.owner(self.name)
        if start is None:
            counts &= known.marks.kinds == OPT_OUT
        until = known.held_until(users, counts)
        until = np.where(until == FOREVER, FOREVER, until - (start or 0))
        return {users[row]: int(until[row]) for row in np.flatnonzero(until > 0).tolist()}
