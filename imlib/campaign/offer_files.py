"""offers.csv and offers.parquet, which show a stored campaign's open offers."""

import hashlib
import logging
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from imlib.campaign.answering import offer_answered, record_answers
from imlib.campaign.listing import OF_ASKS, offers_of
from imlib.campaign.offer_ids import looks_like_an_id
from imlib.campaign.snapshot import Draft, Snapshot
from imlib.errors import InputError, quoted
from imlib.inputs.answers import Answer, Reply, read_answers
from imlib.inputs.columns import KINDS
from imlib.inputs.opened import Table
from imlib.inputs.spreadsheets import as_csv, user_check, written_users
from imlib.ledger.offers import Fate, Offer
from imlib.messages import mention
from imlib.records import Records
from imlib.storage.locations import Location, held_text

_HEADER = (
    *("round", "user", "stage", "discount", "via", "chance", "gain", "cost"),
    *("offer", "user_check", "accepted"),
)


class _UnreadableError(InputError):
    """offers.csv cannot be read."""


def write_offers(folder: Location, now: Snapshot) -> None:
    """People fill in offers.csv where it lies, so it is replaced only once it is outdated."""
    offers, file = offers_of(now, now.ledger.open_offers), folder / "offers.csv"
    if not file.exists() or not _lists(file, offers):
        if file.exists() and _holds_unrecorded_work(file, now):
            _keep_a_copy(file, folder)
        table = offers.table().drop_columns("amount")  # which is `cost`, or else not known
        checks = pa.array(map(user_check, table["user"].to_pylist()), pa.string())
        more = [name for name in OF_ASKS if name in table.column_names]
        columns = [*table.drop_columns(more).columns, checks, pa.nulls(len(table))]
        file.write(as_csv(pa.table([*columns, *table.select(more).columns], [*_HEADER, *more])))
    with (folder / "offers.parquet").writing() as typed:
        pq.write_table(offers.table(), typed)


def _opened(file: Location) -> Table:
    """Whatever columns were added to it, no answer in it may be lost."""
    return Table(
        "answers", held_text(file.name, file.read()), replace(KINDS["answers"], asks=False)
    )


def _listing(file: Location) -> tuple[set[tuple[str, str]], set[str]] | None:
    """Each row's round and user, and the offers' ids. It is None if the file cannot be read.

    The file is read once, since another writer may replace it at any time.
    """
    listed, cells = set[tuple[str, str]](), set[str]()
    try:
        for rows in _opened(file).batches():
            listed.update(zip(rows.text("round").to_pylist(), written_users(rows), strict=True))
            cells.update(map(str, rows.cells("offer")))
    except (InputError, KeyError):
        return None
    return listed, {*filter(looks_like_an_id, cells)}


def listed_offers(file: Location) -> set[tuple[str, str]] | None:
    """The round and user of each row, or None if the file cannot be read."""
    found = _listing(file)
    return found and found[0]


def _lists(file: Location, offers: Records[Offer]) -> bool:
    """A round that was taken back and issued anew may have the same users, but other ids."""
    found, table = _listing(file), offers.table()
    rounds, users, ids = (table[name].cast(pa.string()) for name in ("round", "user", "offer_id"))
    if found is None or found[0] != {*zip(rounds.to_pylist(), users.to_pylist(), strict=True)}:
        return False
    return found[1] <= {*ids.to_pylist()}


def _typed(file: Location) -> list[Answer]:
    """Each "yes" and opt-out in offers.csv."""
    if not file.exists() or not file.info().size:
        return []
    try:
        return [answer for answer in read_answers(_opened(file)) if answer.reply != Reply.NO]
    except InputError as error:
        raise _UnreadableError(
            f"{error}. It may hold answers, so mend it or move it away first"
        ) from None


def check_no_opt_out_is_typed(folder: Location, now: Snapshot) -> None:
    file = folder / "offers.csv"
    leaving = [answer for answer in _typed(file) if answer.reply == Reply.OPT_OUT]
    nodes = now.problem.users.nodes_of([answer.user for answer in leaving]).tolist()
    for answer, node in zip(leaving, nodes, strict=True):
        if node >= 0 and node not in now.ledger.opted_out:
            raise InputError(
                f"{answer.where}: the opt-out of user {quoted(answer.user)} is typed in but not "
                f"recorded; first record it with {mention('answers', file)}"
            )


def check_no_answer_is_lost(folder: Location, before: Snapshot, after: Snapshot) -> None:
    """Refuse a step that ends an offer whose "yes" or opt-out is typed in, but not recorded."""
    waiting, file = before.ledger.open_offers, folder / "offers.csv"
    fates = after.ledger.offers.fates
    waiting = waiting[waiting < len(fates)]  # a correction may have taken their round back
    ended = set(waiting[np.isin(fates[waiting], Fate.UNANSWERED)].tolist())
    if not np.array_equal(waiting, after.ledger.open_offers):  # the file is about to be replaced
        with suppress(_UnreadableError):
            check_no_opt_out_is_typed(folder, after)
    typed = _typed(file) if ended else []
    for answer, number in zip(typed, offer_answered(after, typed, is_strict=False), strict=True):
        if number in ended and not (
            answer.reply == Reply.OPT_OUT and fates[number] == Fate.OPTED_OUT
        ):
            raise InputError(
                f"{answer.where}: the answer of user {quoted(answer.user)} is typed in but not "
                "recorded, and their offer would end; first record it with "
                f"{mention('answers', file)}"
            )


def _holds_unrecorded_work(file: Location, now: Snapshot) -> bool:
    try:
        if not set(_opened(file).titles) <= {*_HEADER, *OF_ASKS}:
            return True
        draft = Draft.on(now)
        record_answers(draft, read_answers(_opened(file)), correct=False)
    except InputError:
        return True
    return bool(draft.events)


def _keep_a_copy(file: Location, folder: Location) -> None:
    content = file.read()
    kept = folder / f"unrecorded-{hashlib.sha256(content).hexdigest()[:8]}.csv"
    kept.write(content)
    logging.getLogger("imlib").warning(f"{file} had changes that are not recorded; see {kept}.")
