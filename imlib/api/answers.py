"""Reads what `Campaign.record` and `Campaign.advance` are told."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from imlib.api.arguments import on_unread_sums, orders_of
from imlib.campaign.answering import OffersByUser
from imlib.campaign.news import News
from imlib.campaign.snapshot import Snapshot
from imlib.errors import InputError, check_date, check_whole, quoted
from imlib.inputs.answers import Answer, Reply, read_answers
from imlib.inputs.campaign_tables import read_introductions, read_redemptions
from imlib.inputs.columns import DROPPED, KINDS
from imlib.inputs.opened import Table, text_as_path
from imlib.inputs.purchases import Starts, buyers_of
from imlib.inputs.rows import user_id
from imlib.inputs.settling import TABLE_OPTIONS, open_tables
from imlib.inputs.tables import Statements
from imlib.inputs.user_table import listed
from imlib.ledger.offers import Fate
from imlib.messages import mention

_NUMBERS = ("round", "close", "seen_through")
_ALWAYS_TABLES = ("answers", "redeemed", "introduced", "orders")
# What a campaign may be told, beside who accepted, refused and adopted.
NEWS = (
    *("round", "answers", "redeemed", "opted_out", "introduced", "seen_through", "as_of"),
    *("orders", "order_rows"),
    *("correct", "confirm", "skip_unknown", *TABLE_OPTIONS),
)
# In a correction, a row that says no takes a report back.
CORRECTING = KINDS | {n: replace(KINDS[n], if_no=DROPPED) for n in ("adopted", "opted_out")}


def news_of(seen: Snapshot, given: Mapping[str, Any]) -> News:
    """`seen` is the campaign as its caller last saw it, which says what "the latest offer" is."""
    paths = {name: text_as_path(given.get(name)) for name in _ALWAYS_TABLES}
    given = open_tables({**given, **paths}, kinds=CORRECTING if given.get("correct") else KINDS)
    given = {name: value for name, value in given.items() if value is not None}
    if given.get("confirm") and not given.keys() & {"as_of", "orders"}:
        raise InputError(f"{mention('confirm', True)} does not apply without {mention('as_of')}")
    numbers: dict[str, Any] = {
        n: check_whole(mention(n), given[n], 1) for n in _NUMBERS if n in given
    }
    correct, number = bool(given.get("correct")), numbers.get("round")
    answers = list(_listed_answers(seen, given, number, correct))
    if "answers" in given:
        if not isinstance(given["answers"], Table):
            raise InputError("answers must be a file or a data frame")
        answers += read_answers(given["answers"], number)
    orders = orders_of(given, seen.planner.oracle.engine)
    tables = [given[name] for name in paths if isinstance(given.get(name), Table)]
    adopted = Statements.of("adopted", given.get("adopted"), correct)
    if isinstance(given.get("adopted"), Table):
        since = Starts.on(seen.ledger.clock.start)
        adopted = replace(adopted, stated=buyers_of(given["adopted"], since))
    return News(
        answers=answers,
        orders=orders,
        redeemed=read_redemptions(given.get("redeemed", ())),
        introduced=read_introductions(given.get("introduced", {})),
        opted_out=Statements.of("opted_out", given.get("opted_out"), correct),
        adopted=adopted,
        as_of=check_date(mention("as_of"), given["as_of"]) if "as_of" in given else None,
        correct=correct,
        confirm=bool(given.get("confirm")),
        skip_unknown=bool(given.get("skip_unknown")),
        doubts=[*(doubt for table in tables for doubt in table.doubts), *on_unread_sums(given)],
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
