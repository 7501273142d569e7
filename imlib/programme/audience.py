"""Who may be mailed: the contacts as they stand, less all whom the folder remembers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from imlib.arrays import Array, without
from imlib.campaign.memory import OPT_OUT, Marks, Remembered
from imlib.errors import InputError
from imlib.inputs.tables import Statements
from imlib.inputs.user_table import UserTable
from imlib.model.problem import Problem
from imlib.model.shopping import nodes_of_buyers
from imlib.model.users import KnownUsers
from imlib.response.calendar import FOREVER
from imlib.texts import Texts

_LISTED, _ERASED = "the programme's opt-outs", "the erased"  # owners of marks


def with_opt_outs(told: Statements, known: Remembered) -> Remembered:
    """A correction takes an opt-out back, but never an erasure."""
    # A first row that was taken for a title may be a person.
    leaving = known.of_users([*told.stated.users, *told.stated.passed_over])
    marks, owner = known.marks, known.owner(_LISTED)
    is_corrected = (marks.kinds == OPT_OUT) & (marks.owners != known.owner(_ERASED))
    is_corrected &= np.isin(marks.hashes, known.of_users(told.denied.users))
    return known.with_marks(~is_corrected, Marks.of(OPT_OUT, leaving, FOREVER, owner, 0))


def with_erased(users: Sequence[str], known: Remembered) -> Remembered:
    erasure = known.erasure
    erasure = replace(erasure, pseudonyms=erasure.pseudonyms | {*map(erasure.pseudonym_for, users)})
    marks = Marks.of(OPT_OUT, known.of_users(users), FOREVER, known.owner(_ERASED), 0)
    return replace(known.with_marks(None, marks), erasure=erasure)


@dataclass(frozen=True)
class Listed:
    """Today's contacts, and those whom today's tables exclude or show without consent."""

    contacts: UserTable
    barred: Sequence[str]

    def left_out_of(self, problem: Problem) -> Array:
        """The nodes of a period's users who may get nothing today. They may come back."""
        users, around = problem.users, problem.neighbourhood
        listed = Texts.of(self.contacts.users, [*self.contacts.passed_over])
        gone = without(around.nodes[around.accessible], nodes_of_buyers(users, listed))
        if len(gone) == len(around.accessible) > 0:
            raise InputError(
                f"{self.contacts.name}: none of the period's contacts is listed any more, so this "
                "may be another list, or have other ids"
            )
        return np.union1d(gone, self.barred_among(users))

    def barred_among(self, users: KnownUsers) -> Array:
        return users.with_other_spellings(users.known_among(self.barred))


def latest(*holds: Mapping[str, int]) -> dict[str, int]:
    """For each user, the last of the days until which they are held."""
    found: dict[str, int] = {}
    for each in holds:
        found |= {user: day for user, day in each.items() if day > found.get(user, 0)}
    return found
