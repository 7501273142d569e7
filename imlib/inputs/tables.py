"""Reads the tables about users, and those of curves' points."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pyarrow.compute as pc

from imlib.errors import InputError, counted, quoted
from imlib.inputs.cells import spelled_answer
from imlib.inputs.columns import BARRED
from imlib.inputs.opened import Table
from imlib.inputs.rows import Rows, user_id
from imlib.inputs.spreadsheets import unguarded, written_users
from imlib.inputs.table_titles import plain_title
from imlib.inputs.user_table import UserTable, refuse_gaps
from imlib.messages import mention
from imlib.texts import DeferredTexts, Texts

Point = tuple[str, str, float, float]  # its line, curve, discount and chance


def user_table(argument: str, given: Any) -> UserTable:
    """From an opened table, a list of ids or a mapping by id."""
    if not isinstance(given, Table):
        return UserTable.of(argument, given)
    users: list[Iterable[str]] = []
    values: list[Any] = []
    lines: list[Texts] = []
    guests: list[str] = []
    doubts = given.doubts
    for rows in given.batches():
        if given.kind.is_of_buyers:
            guests += rows.where_true(~rows.is_filled("user")).lines()
            rows = rows.where_true(rows.is_filled("user"))
        users.append(written_users(rows) if argument in ("offers", "rival") else rows.ids("user"))
        values += _values(rows)
        lines.append(rows.lines())
        if "stage" in rows.columns:
            cause = (
                "is 1, and an agent need not adopt; score the others with "
                f"{mention('where', 'stage=2')}"
            )
            rows.refuse_any(pc.equal(rows.shown("stage"), "1"), "stage", cause)
    barred = barred_users(given)
    doubts += notes_on_barred(given, barred)
    return UserTable(
        given.name,
        kind=given.kind,
        notes=given.notes(),
        doubts=doubts,
        barred=frozenset(barred),
        guests=guests,
        passed_over=given.passed_over(),
        doubtful_title=given.doubtful_title,
        other_titles=[
            t for c, t in enumerate(given.titles) if c not in given.parts[0].sieve.roles.values()
        ],
    ).holding(Texts.of(*users), DeferredTexts(len(values), lambda: Texts.of(*lines).arrow), values)


def barred_users(table: Table) -> dict[str, tuple[str, str]]:
    """Those whom the table says to leave alone, each with the line and the cause."""
    barred = {}
    for sifted in table.sifted if table.kind.if_no == BARRED else ():
        causes = {f"its column {quoted(title)}": rows for title, rows in sifted.denied.items()}
        causes |= {mention("where"): sifted.left_out} if table.kind.is_of_contacts else {}
        for cause, rows in causes.items():
            rows = rows.where_true(rows.is_filled("user"))
            for user, line in zip(rows.ids("user").to_pylist(), rows.lines(), strict=True):
                barred[user] = line, cause
    return barred


def notes_on_barred(table: Table, barred: Mapping[str, tuple[str, str]]) -> list[str]:
    causes = Counter(cause for _, cause in barred.values())
    return [
        f"{table.name}: by {c}, {counted(n, 'user')} may get no offer." for c, n in causes.items()
    ]


def _values(rows: Rows) -> list[Any]:
    if "discount" in rows.columns:
        return rows.fractions("discount").tolist()
    if "value" in rows.columns:
        return rows.amounts("value").tolist()
    if "group" in rows.columns:
        return rows.ids("group").to_pylist()
    if "curve" in rows.columns:
        return [unguarded(name) for name in rows.texts_or_gaps("curve")]
    return [None] * len(rows)


@dataclass(frozen=True)
class Statements:
    """The users of whom something is reported, and those of whom a correction denies it."""

    stated: UserTable = field(default_factory=lambda: UserTable(""))
    denied: UserTable = field(default_factory=lambda: UserTable(""))

    @classmethod
    def of(cls, argument: str, given: Any, correct: bool) -> "Statements":
        """A denial is "no" in a column such as `adopted`, or False in a mapping."""
        denials: dict[str, str] = {}
        if correct and isinstance(given, Mapping):
            refuse_gaps(argument, given)
            nos = [user for user, says in given.items() if spelled_answer(says) is False]
            denials = {user_id(user, argument): f"{argument}[{user!r}]" for user in nos}
            given = [user for user, says in given.items() if spelled_answer(says) is not False]
        for sifted in given.sifted if correct and isinstance(given, Table) else ():
            for title, rows in sifted.denied.items():
                if plain_title(title) != "accepted":  # to refuse an offer denies no purchase
                    rows = rows.where_true(rows.is_filled(rows.titled(title)))
                    denials |= zip(rows.ids("user").to_pylist(), rows.lines(), strict=True)
        stated = user_table(argument, given)
        for user in denials.keys() & {*stated.users}:
            raise InputError(f"{denials[user]}: user {quoted(user)} has both a yes and a no")
        return cls(stated, UserTable(stated.name).holding(denials, denials.values()))


def read_points(table: Table) -> list[Point]:
    points: list[Point] = []
    for rows in table.batches():
        names = rows.texts_or_gaps("curve") if "curve" in rows.columns else [""] * len(rows)
        if any(names) and not all(names):  # as below a merged cell
            where = rows.where(names.index(""))
            raise InputError(f"{where}: the curve is empty; name it in every row")
        numbers = (rows.fractions(role).tolist() for role in ("discount", "chance"))
        points += zip(rows.lines(), map(unguarded, names), *numbers, strict=True)
    if not points:
        raise InputError(f"{table.name}: there are no points")
    return points
