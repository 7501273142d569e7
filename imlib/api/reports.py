"""Reads what `Campaign.record` and `Campaign.advance` are told."""

from collections.abc import Iterator, Mapping
from typing import Any

from imlib.api.arguments import OF_LISTS, check_names
from imlib.campaign.answering import OffersByUser
from imlib.campaign.news import News
from imlib.campaign.snapshot import Snapshot
from imlib.errors import InputError, check_whole, flag_of, quoted
from imlib.inputs.answers import Answer, Reply, read_answers
from imlib.inputs.campaign_tables import read_introductions, read_redemptions
from imlib.inputs.opened import text_as_path, with_declared
from imlib.inputs.rows import user_id
from imlib.inputs.tables import Statements, listed
from imlib.model.offers import Fate

_NUMBERS = ("round", "close", "seen_through")
_NAMES = (
    *("self", "accepted", "refused", "adopted", "answers", "redeemed", "opted_out", "introduced"),
    *("correct", "skip_unknown", *_NUMBERS, *OF_LISTS),
)


def news_of(seen: Snapshot, given: Mapping[str, Any]) -> News:
    """`seen` is the campaign as its caller last saw it, which says what "the latest offer" is."""
    check_names("advance", given, _NAMES)
    paths = {name: text_as_path(given.get(name)) for name in ("answers", "redeemed", "introduced")}
    given = with_declared({**given, **paths})
    given = {name: value for name, value in given.items() if value is not None}
    numbers = {n: check_whole(flag_of(n), given[n], 1) for n in _NUMBERS if n in given}
    correct, number = bool(given.get("correct")), numbers.get("round")
    answers = list(_listed_answers(seen, given, number, correct))
    doubts: list[str] = []
    if "answers" in given:
        answers += read_answers(given["answers"], number, doubts)
    return News(
        answers=answers,
        redeemed=read_redemptions(given.get("redeemed", ()), doubts),
        introduced=read_introductions(given.get("introduced", {}), doubts),
        opted_out=Statements.of("opted_out", given.get("opted_out"), correct),
        adopted=Statements.of("adopted", given.get("adopted"), correct),
        correct=correct,
        skip_unknown=bool(given.get("skip_unknown")),
        doubts=doubts,
        **numbers,
    )


def _listed_answers(
    seen: Snapshot, given: Mapping[str, Any], number: int | None, correct: bool
) -> Iterator[Answer]:
    offers, by_user = seen.ledger.offers, None
    for name, reply in (("accepted", Reply.YES), ("refused", Reply.NO)):
        for user in dict.fromkeys(
            user_id(each, name) for each in listed(name, given.get(name, ()))
        ):
            if number is not None:
                yield Answer(name, user, reply, number)
                continue
            by_user = by_user or OffersByUser(seen)
            own = by_user.of(user)
            if (
                correct
                and len(own) > 1
                and offers.fates[own[-1]] not in (Fate.ACCEPTED, Fate.REFUSED)
            ):
                raise InputError(
                    f"{name}: user {quoted(user)} has had several offers; say with round= which "
                    "answer to correct"
                )
            yield Answer(name, user, reply, int(offers.rounds[own[-1]]) if own else None)
