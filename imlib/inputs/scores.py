"""Reads scores: a row for each user and discount, or a row for each user and a column for each."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from imlib.arrays import Array
from imlib.errors import InputError, check_number, quoted
from imlib.inputs.opened import Table
from imlib.inputs.rows import Rows, user_id
from imlib.inputs.score_table import ScoreTable
from imlib.inputs.tables import barred_users, notes_on_barred
from imlib.messages import mention
from imlib.texts import Texts

_MOST_DISCOUNTS = 100
_DISCOUNT = re.compile(r"(?i)\s*(?:(\d+(?:[.,]\d+)?)\s*%|(0|0?\.\d+|1\.0+))\s*(?:off|discount)?\s*")
_NEARLY_ALL = 0.9  # of the users. Some true scores fall with a discount, but hardly so many
_CONVERTING = (
    "A score is the chance of buying, with each discount and with discount 0. From an uplift, "
    "add the chance of buying with no offer; from a logit x, take 1 / (1 + exp(-x))"
)


def _discount_of(title: str) -> float | None:
    found = _DISCOUNT.fullmatch(title)
    if found is None:
        return None
    return round(float(found[2] or found[1].replace(",", ".") + "e-2"), 6)


def give_discounts_their_roles(table: Table) -> None:
    """Columns titled 0%, 10% … are roles of their own, which no question is asked about."""
    own = tuple((f"at {title}", title) for title in table.titles if _discount_of(title) is not None)
    declared = replace(table.kind.declared, columns=table.kind.declared.columns + own)
    table.kind = replace(table.kind, optional=(*table.kind.optional, *dict(own)), declared=declared)


def refuse_without_discounts(table: Table) -> None:
    roles = table.parts[0].sieve.roles.keys()
    if not any(role.startswith("at ") for role in roles) and not roles >= {"discount", "chance"}:
        raise InputError(
            f"{table.name}: give the columns user,discount,chance, or user and a column for each "
            f"discount, titled 0%, 10% and so on. {_CONVERTING}"
        )


def read_scores(given: Any) -> ScoreTable:
    """From an opened table, or a mapping from each user to their chances by discount."""
    if isinstance(given, ScoreTable):
        return given
    if isinstance(given, Mapping):
        return _checked(_of_mapping(given))
    if not isinstance(given, Table):
        raise InputError(
            f"scores must be a file, a frame or a mapping, not a {type(given).__name__}"
        )
    batches = given.batches()
    if not sum(map(len, batches)):
        raise InputError(f"{given.name}: there are no scores")
    is_wide = any(role.startswith("at ") for role in batches[0].columns)
    users, discounts, chances = (_wide if is_wide else _long)(given.name, batches)
    if is_wide:
        _refuse_untitled_scores(given, batches[0])
    barred = barred_users(given)
    doubts = [*given.doubts, *notes_on_barred(given, barred)]
    return _checked(
        ScoreTable(
            given.name, users, discounts, chances, False, given.notes(), doubts, frozenset(barred)
        )
    )


def _refuse_untitled_scores(table: Table, rows: Rows) -> None:
    """A column of chances whose title has a number may be a discount's, as in `p_25`."""
    sieve = table.parts[0].sieve
    for title in (sieve.header[column] for column in sieve.undeclared):
        if re.search(r"\d", title) and title in rows.titles.values():
            try:
                replace(rows, titles={}).fractions(rows.titled(title))
            except InputError:
                continue
            raise InputError(
                f"{table.name}: column {quoted(title)} may hold scores. If it does, title it with "
                f"its discount alone, as in 25%. If not, give {mention('ignore', title)}"
            )


def refuse_what_are_no_scores(table: ScoreTable, organic: float | None) -> None:
    """For scores that are new to a campaign. `organic` is the stated share who buy anyway."""
    none, offered = table.chances[:, 0], table.chances[:, 1:]
    if table.is_fitted:
        return
    if not none.any() and organic != 0:
        raise InputError(
            f"{table.name}: every score for no offer is 0, so these may be uplifts. "
            f"{_CONVERTING}. If really nobody buys with no offer, give {mention('organic', 0)}"
        )
    if (falling := np.mean(offered.mean(axis=1) < none)) >= _NEARLY_ALL:
        raise InputError(
            f"{table.name}: for {falling:.0%} of the users, the scores fall with a discount. Are "
            f"they chances of not buying? {_CONVERTING}"
        )


def _checked(table: ScoreTable) -> ScoreTable:
    if table.discounts[0] != 0:
        raise InputError(
            f"{table.name}: no score is for discount 0, so these may be uplifts. {_CONVERTING}"
        )
    if not 1 < len(table.discounts) <= _MOST_DISCOUNTS + 1 or table.discounts[-1] > 1:
        raise InputError(
            f"{table.name}: give 1 to {_MOST_DISCOUNTS} discounts above 0 and up to 100%"
        )
    return table


def _chances(rows: Rows, role: str) -> Array:
    try:
        return rows.fractions(role)
    except InputError as error:
        raise InputError(
            f"{error}. {_CONVERTING}" if "from 0 to 1" in str(error) else str(error)
        ) from None


def _where(batches: Sequence[Rows], row: int) -> str:
    for rows in batches:
        if row < len(rows):
            break
        row -= len(rows)
    return rows.where(row)


def _users(batches: Sequence[Rows]) -> tuple[Texts, Array]:
    """The distinct users in the order met, and for each row which it names."""
    coded = pa.concat_arrays(
        [rows.ids("user").cast(pa.large_string()) for rows in batches]
    ).dictionary_encode()
    return Texts(coded.dictionary), coded.indices.to_numpy().astype(np.int64)


def _wide(name: str, batches: Sequence[Rows]) -> tuple[Texts, Array, Array]:
    roles = sorted(
        (_discount_of(role[3:]), role) for role in batches[0].columns if role.startswith("at ")
    )
    discounts = np.array([discount for discount, _ in roles])
    if not np.diff(discounts).all():
        raise InputError(f"{name}: two columns are titled with the same discount")
    users, own = _users(batches)
    columns = []
    for _, role in roles:  # the % of a title is the discount's, and says nothing of its cells
        parts = [
            Rows.holding(replace(rows, titles={}), chance=rows.columns[role]) for rows in batches
        ]
        columns.append(np.concatenate([_chances(rows, "chance") for rows in parts]))
    chances, firsts = np.stack(columns, axis=1), np.unique(own, return_index=True)[1]
    for row in np.flatnonzero((chances != chances[firsts[own]]).any(axis=1))[:1].tolist():
        user = quoted(users[own[row]])
        raise InputError(f"{_where(batches, row)}: user {user} is repeated, with other scores")
    return users, discounts, chances[firsts]


def _long(name: str, batches: Sequence[Rows]) -> tuple[Texts, Array, Array]:
    users, own = _users(batches)
    said = np.concatenate([_chances(rows, "chance") for rows in batches])
    offered = np.concatenate([rows.fractions("discount") for rows in batches]).round(6)
    discounts, columns = np.unique(offered, return_inverse=True)
    _checked(ScoreTable(name, users, discounts, said))
    chances = np.full((len(users), len(discounts)), np.nan)
    chances[own[::-1], columns[::-1]] = said[::-1]
    for row in np.flatnonzero(chances[own, columns] != said)[:1].tolist():
        raise InputError(
            f"{_where(batches, row)}: user {quoted(users[own[row]])} has another score for "
            f"discount {offered[row]:g} already"
        )
    for user, column in np.argwhere(np.isnan(chances))[:1].tolist():
        raise InputError(
            f"{_where(batches, int((own == user).argmax()))}: user {quoted(users[user])} has no "
            f"score for discount {discounts[column]:g}, as others have"
        )
    return users, discounts, chances


def _of_mapping(given: Mapping[Any, Any]) -> ScoreTable:
    rows = {user_id(user, "scores"): own for user, own in given.items()}
    if not rows or not all(isinstance(own, Mapping) for own in rows.values()):
        raise InputError(f"scores must map each user to their chances by discount. {_CONVERTING}")
    discounts = sorted(
        {check_number("scores: a discount", c, 0, 1) for own in rows.values() for c in own}
    )
    try:
        chances = [
            [
                check_number(f"the score of {quoted(user)} at {c:g}", own.get(c), 0, 1)
                for c in discounts
            ]
            for user, own in rows.items()
        ]
    except InputError as error:
        raise InputError(f"{error}. {_CONVERTING}") from None
    return ScoreTable("scores", Texts.of(rows), np.round(discounts or [0.0], 6), np.array(chances))
