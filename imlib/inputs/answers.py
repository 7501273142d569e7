"""Answers to offers, spelled as people spell them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

from imlib.errors import InputError, quoted
from imlib.inputs.columns import ANSWERS, PAST_OFFERS
from imlib.inputs.flags import opts_out
from imlib.inputs.opened import Table
from imlib.inputs.rows import Rows
from imlib.inputs.spreadsheets import plain_cell, spelled_answer, unguarded, written_users


class Reply(Enum):
    YES = auto()
    NO = auto()
    OPT_OUT = auto()


@dataclass(frozen=True)
class Answer:
    """All that the row says of the offer is checked against it."""

    where: str
    user: str
    reply: Reply
    round: int | None
    discount: float | None = None
    stage: int | None = None
    offer_id: str | None = None
    is_redemption: bool = False  # to use a coupon is no consent to more


@dataclass(frozen=True)
class PastOffer:
    where: str
    user: str
    stage: int
    discount: float
    accepted: bool
    curve: str  # empty if the table does not say


def read_answers(
    source: Any, round_given: int | None = None, doubts: list[str] | None = None
) -> list[Answer]:
    """The rows that have an answer. `round_given` is for those that name no round."""
    answers = []
    for rows in Table(source, ANSWERS, "answers").batches(doubts):
        rounds, stages, ids = (rows.cells(role) for role in ("round", "stage", "offer"))
        answered = list(_answered(rows))
        discounts = rows.take([row for row, _, _ in answered]).optional_fractions("discount")
        for (row, user, reply), discount in zip(answered, discounts, strict=True):
            number = _whole_number(rows.where(row), "round", rounds[row])
            if None not in (number, round_given) and number != round_given:
                raise InputError(
                    f"{rows.where(row)}: the row is for round {number}, "
                    f"and --round says {round_given}"
                )
            where, number = rows.where(row), round_given if number is None else number
            # A user's own columns of these names may hold other things.
            stage = {"1": 1, "2": 2}.get(plain_cell(stages[row]))
            own = text if re.fullmatch(r"r\d+-.*", text := plain_cell(ids[row])) else None
            answers.append(Answer(where, user, reply, number, discount, stage, own))
    return answers


def read_past_offers(source: Any) -> tuple[list[PastOffer], list[str]]:
    """The rows that have an answer, and notes on how they were read."""
    table, offers, waiting = Table(source, PAST_OFFERS, "offers"), [], 0
    for rows in table.batches():
        discounts, stages = rows.fractions("discount"), rows.cells("stage")
        curves = rows.texts_or_gaps("curve") if "curve" in rows.columns else [""] * len(rows)
        waiting += len(rows)
        for row, user, reply in _answered(rows):
            if reply == Reply.OPT_OUT:  # it says nothing of a curve
                continue
            accepted = reply == Reply.YES
            where, curve = rows.where(row), unguarded(curves[row])
            stage = _whole_number(where, "stage", stages[row])
            if stage not in (None, 1, 2):
                raise InputError(f"{where}: the stage is {stage}, not 1 or 2")
            offers.append(PastOffer(where, user, stage or 2, discounts[row], accepted, curve))
    if not offers:
        raise InputError(f"{table.name}: no offer has an answer")
    waiting -= len(offers)
    skipped = f"{table.name}: Offers without an answer are left out: {waiting:,}."
    return offers, [*table.notes, *table.doubts, *[skipped] * bool(waiting)]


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
