"""Answers to offers, spelled as people spell them."""

import datetime
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any

import numpy as np
import pyarrow as pa

from imlib.arrays import Array
from imlib.errors import InputError, quoted
from imlib.inputs.cells import opts_out, plain_cell, spelled_answer
from imlib.inputs.opened import Table
from imlib.inputs.rows import Rows
from imlib.inputs.spreadsheets import unguarded, written_users
from imlib.inputs.times import Times, date_of_day, in_days, written_days
from imlib.inputs.trial_columns import TrialColumns
from imlib.messages import mention

# With more yeses and more empty cells than this for each no, an empty cell probably means no.
_MOST_PER_NO = 20


class Reply(Enum):
    YES = auto()
    NO = auto()
    OPT_OUT = auto()


@dataclass(frozen=True)
class Answer:
    """One row's reply to an offer. Whatever else the row says is checked against that offer."""

    where: str
    user: str
    reply: Reply
    round: int | None
    discount: float | None = None
    stage: int | None = None
    offer_id: str | None = None
    is_redemption: bool = False  # to use a coupon is no consent to more
    date: datetime.date | None = None  # of a redemption, if its row has one


@dataclass(frozen=True)
class PastOffer:
    where: str
    user: str
    stage: int
    discount: float
    accepted: bool
    curve: str  # empty if the table does not say
    delay: float | None = None  # the days until it was accepted, if the table says


def read_answers(table: Table, round_given: int | None = None) -> list[Answer]:
    """The rows that have an answer. `round_given` is for those that name no round."""
    answers = []
    for rows in table.batches():
        rounds, stages, ids = (rows.cells(role) for role in ("round", "stage", "offer"))
        answered = list(_answered(rows))
        discounts = rows.take([row for row, _, _ in answered]).optional_fractions("discount")
        for (row, user, reply), discount in zip(answered, discounts, strict=True):
            number = _whole_number(rows.where(row), "round", rounds[row])
            if None not in (number, round_given) and number != round_given:
                raise InputError(
                    f"{rows.where(row)}: the row is for round {number}, and {mention('round')} "
                    f"says {round_given}"
                )
            where, number = rows.where(row), round_given if number is None else number
            # A user's own columns of these names may hold other things.
            stage = {"1": 1, "2": 2}.get(plain_cell(stages[row]))
            own = text if re.fullmatch(r"r\d+-.*", text := plain_cell(ids[row])) else None
            answers.append(Answer(where, user, reply, number, discount, stage, own))
    return answers


@dataclass(frozen=True)
class PastOffers:
    """The rows of a table that have an answer, each once. `columns` has a row for each."""

    offers: list[PastOffer]
    rounds: Array  # a number for each offer's round
    columns: TrialColumns
    sent_on: Array  # each offer's day since 1970, or NaN
    notes: list[str]

    @property
    def start(self) -> str | None:
        """The date of the first offer, if the table has dates."""
        first = np.fmin.reduce(self.sent_on)
        return None if np.isnan(first) else date_of_day(first).isoformat()


def read_past_offers(table: Table) -> PastOffers:
    """Return the answered offers. Other columns are asked about once the design is checked."""
    offers: dict[tuple[Any, ...], PastOffer] = {}
    batches, kept = [sifted.rows for sifted in table.sifted], []
    answered = waiting = passed = 0
    has_answers = "accepted" in table.kind.required  # or else orders will give them
    for rows in batches:
        if not has_answers:
            own = {role: cells for role, cells in rows.columns.items() if role != "redeemed_at"}
            rows = replace(rows, columns=own | {"accepted": pa.repeat("no", len(rows))})
        discounts, stages, rounds = rows.fractions("discount"), *map(rows.cells, ("stage", "round"))
        curves = rows.texts_or_gaps("curve") if "curve" in rows.columns else [""] * len(rows)
        waiting += len(rows) - len(rows.filled("accepted"))
        delays = _delays(rows)
        for row, user, reply in _answered(rows):
            if reply == Reply.OPT_OUT:  # it says nothing of a curve
                continue
            where, answered = rows.where(row), answered + 1
            stage = _whole_number(where, "stage", stages[row])
            if stage not in (None, 1, 2):
                raise InputError(f"{where}: the stage is {stage}, not 1 or 2")
            said = user, stage or 2, discounts[row], reply == Reply.YES, unguarded(curves[row])
            if row in delays and reply == Reply.NO:
                raise InputError(
                    f"{where}: the offer was not accepted, but has a date of redemption"
                )
            if (key := (*said, plain_cell(rounds[row]))) not in offers:
                offers[key] = PastOffer(where, *said, delays.get(row))
                kept.append(passed + row)
        passed += len(rows)
    if not offers:
        raise InputError(f"{table.name}: no offer has an answer")
    refusals = sum(not offer.accepted for offer in offers.values())
    if _MOST_PER_NO * refusals < min(waiting, len(offers) - refusals):
        raise InputError(
            f"{table.name}: nearly every answer is yes or empty, and empty may mean no; write no "
            "where an offer was not accepted"
        )
    left_out = {"Offers without an answer": waiting, "Repeated rows": answered - len(offers)}
    notes = [f"{table.name}: {what} are left out: {n:,}." for what, n in left_out.items() if n]
    return PastOffers(
        offers=[*offers.values()],
        rounds=np.unique([key[-1] for key in offers], return_inverse=True)[1],
        columns=TrialColumns.of(table, batches).take(np.array(kept)),
        sent_on=_days_of_sending(batches)[kept],
        notes=[*table.notes(), *table.doubts, *notes],
    )


def _days_of_sending(batches: list[Rows]) -> Array:
    cells = (
        r.shown("send_on") if "send_on" in r.columns else pa.repeat("", len(r)) for r in batches
    )
    return written_days(pa.concat_arrays([*cells]))


def _delays(rows: Rows) -> dict[int, float]:
    """Return the days from sending to redemption, by row, for the rows that have both dates."""
    roles = ("send_on", "redeemed_at")
    if not rows.columns.keys() >= {*roles}:
        return {}
    numbers = np.flatnonzero(rows.is_filled(roles[0]) & rows.is_filled(roles[1]))
    if not len(numbers):
        return {}
    dated = rows.take(numbers)
    times = [Times.of(dated.holding(time=dated.columns[role])) for role in roles]
    sent, redeemed = np.floor(in_days(times)[0]).reshape(2, -1)
    for row in np.flatnonzero(redeemed < sent)[:1].tolist():
        raise InputError(f"{dated.where(row)}: the offer was redeemed before it was sent")
    return dict(zip(numbers.tolist(), (redeemed - sent).tolist(), strict=True))


def _answered(rows: Rows) -> Iterator[tuple[int, str, Reply]]:
    cells = rows.cells("accepted")
    for row, user in enumerate(written_users(rows)):
        accepted = spelled_answer(cells[row])
        if accepted is not None:
            yield row, user, Reply.YES if accepted else Reply.NO
        elif opts_out(cells[row]):
            yield row, user, Reply.OPT_OUT
        elif plain_cell(cells[row]):
            raise InputError(
                f"{rows.where(row)}: the answer {quoted(cells[row])} is not yes, no or empty, nor "
                "'opt out'"
            )


def _whole_number(where: str, role: str, cell: Any) -> int | None:
    text = plain_cell(cell)
    if text and not (text.isascii() and text.isdigit() and len(text) < 10):
        raise InputError(f"{where}: the {role} {quoted(cell)} is not a whole number")
    return int(text) if text else None
