"""Answers to offers, spelled as people spell them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from imlib.errors import InputError, quoted
from imlib.inputs.columns import ANSWERS, PAST_OFFERS
from imlib.inputs.rows import Rows
from imlib.inputs.spreadsheets import plain_cell, spelled_answer, unguarded, written_users
from imlib.inputs.tables import Table


@dataclass(frozen=True)
class Answer:
    where: str
    user: str
    accepted: bool
    round: int | None


@dataclass(frozen=True)
class PastOffer:
    where: str
    user: str
    stage: int
    discount: float
    accepted: bool
    curve: str  # empty if the table does not say


def read_answers(source: Any, round_given: int | None = None) -> list[Answer]:
    """The rows that have an answer. `round_given` is for those that name no round."""
    answers = []
    for rows in Table(source, ANSWERS).batches():
        rounds = _cells(rows, "round")
        for row, user, accepted in _answered(rows):
            number = _whole_number(rows.where(row), "round", rounds[row])
            if None not in (number, round_given) and number != round_given:
                raise InputError(
                    f"{rows.where(row)}: the row is for round {number}, "
                    f"and --round says {round_given}"
                )
            answers.append(
                Answer(rows.where(row), user, accepted, round_given if number is None else number)
            )
    return answers


def read_past_offers(source: Any) -> tuple[list[PastOffer], list[str]]:
    """The rows that have an answer, and notes on how they were read."""
    table, offers, waiting = Table(source, PAST_OFFERS), [], 0
    for rows in table.batches():
        discounts, stages = rows.fractions("discount"), _cells(rows, "stage")
        curves = rows.texts_or_gaps("curve") if "curve" in rows.columns else [""] * len(rows)
        waiting += len(rows)
        for row, user, accepted in _answered(rows):
            where, curve = rows.where(row), unguarded(curves[row])
            stage = _whole_number(where, "stage", stages[row])
            if stage not in (None, 1, 2):
                raise InputError(f"{where}: the stage is {stage}, not 1 or 2")
            offers.append(PastOffer(where, user, stage or 2, discounts[row], accepted, curve))
    if not offers:
        raise InputError(f"{table.name}: no offer has an answer")
    waiting -= len(offers)
    skipped = [f"{table.name}: Offers without an answer are left out: {waiting:,}."]
    return offers, table.notes + skipped * bool(waiting)


def _cells(rows: Rows, role: str) -> list[Any]:
    return rows.columns[role].to_pylist() if role in rows.columns else [None] * len(rows)


def _answered(rows: Rows) -> Iterator[tuple[int, str, bool]]:
    cells = _cells(rows, "accepted")
    for row, user in enumerate(written_users(rows)):
        accepted = spelled_answer(cells[row])
        if accepted is not None:
            yield row, user, accepted
        elif plain_cell(cells[row]):
            raise InputError(
                f"{rows.where(row)}: the answer {quoted(cells[row])} is not yes, no or empty"
            )


def _whole_number(where: str, role: str, cell: Any) -> int | None:
    text = plain_cell(cell)
    if text and not (text.isascii() and text.isdigit() and len(text) < 10):
        raise InputError(f"{where}: the {role} {quoted(cell)} is not a whole number")
    return int(text) if text else None
