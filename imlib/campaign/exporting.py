"""Offers for the tools that send them: with a coupon code each, and the user's own columns."""

import secrets
from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from imlib.arrays import NOBODY, Array, without
from imlib.campaign.snapshot import Draft, Snapshot
from imlib.errors import InputError, counted, quoted
from imlib.inputs.campaign_tables import Code, Contacts
from imlib.inputs.spreadsheets import unmarked
from imlib.ledger.events import CodesGiven, Withdrawn
from imlib.ledger.offers import NO_AGENT, Fate
from imlib.messages import mention, mention_call
from imlib.model.users import KnownUsers
from imlib.request.money import FULL, millionths
from imlib.wording import per_cent

# No look-alikes and no vowels, so that a code spells no word, date or number.
_LETTERS = "BCDFGHJKMNPQRSTVWXZ"
_SYMBOLS = _LETTERS + "23456789"
_LENGTH = 14  # 66 bits


def ready_to_send(now: Snapshot, pool: Sequence[Code] | None) -> tuple[Snapshot, list[str]]:
    """Each open offer without a code gets the first of `pool` that fits, or a random one.

    One whose agent is to be left alone by now is withdrawn instead.
    """
    ledger, draft, notes = now.ledger, Draft.on(now), []
    numbers = without(ledger.open_offers, np.array([*ledger.codes], np.int64))
    agents = ledger.offers.via[numbers]
    is_cut_off = (agents != NO_AGENT) & _left_alone(now)[agents]
    if is_cut_off.any():
        draft.add(Withdrawn(numbers[is_cut_off]))
        withdrawn = counted(int(is_cut_off.sum()), "offer")
        notes.append(f"Withdrew {withdrawn} whose agent has opted out or is excluded.")
    if len(numbers := numbers[~is_cut_off]):
        amounts = ledger.offers.amounts[numbers].tolist()
        codes = _unguessable(len(amounts)) if pool is None else _from_pool(now, pool, amounts)
        draft.add(CodesGiven(numbers, codes))
    return draft.done(), notes


def unused(now: Snapshot, pool: Sequence[Code]) -> list[Code]:
    used = {code.casefold() for code in now.ledger.codes.values()}
    return [each for each in pool if each.code.casefold() not in used]


def _left_alone(now: Snapshot) -> Array:
    """By position."""
    return now.ledger.left_alone | now.problem.neighbourhood.marking(now.problem.excluded)


def with_recipients(now: Snapshot, numbers: Array, table: pa.Table) -> pa.Table:
    """A friend whom nobody has introduced has not agreed to mail, so theirs goes to the agent."""
    around, offers = now.problem.neighbourhood, now.ledger.offers.take(numbers)
    introduced = np.unique(np.concatenate([NOBODY, *now.ledger.introduced.values()]))
    has_agreed = (around.is_accessible | around.marking(introduced))[offers.positions]
    positions = np.where(has_agreed | (offers.via == NO_AGENT), offers.positions, offers.via)
    gets_none = _left_alone(now)[np.stack([positions, offers.positions])].any(axis=0)
    gets_none |= np.isin(offers.fates, Fate.UNSENT)
    users = around.ids.take(np.where(gets_none, -1, positions))
    return table.append_column("send_to", pa.array(users, pa.string()))


def _unguessable(count: int) -> list[str]:
    """Each begins with a letter. A symbol takes 64 random bits, so none is measurably likelier."""
    bits = np.frombuffer(secrets.token_bytes(8 * _LENGTH * count), np.uint64).reshape(count, -1)
    choices = np.array([len(_LETTERS), *[len(_SYMBOLS)] * (_LENGTH - 1)], np.uint64)
    return np.array([*_SYMBOLS])[bits % choices].view(f"U{_LENGTH}").ravel().tolist()


def _from_pool(now: Snapshot, pool: Sequence[Code], amounts: list[int]) -> list[str]:
    free: dict[int | None, list[str]] = {}
    for each in unused(now, pool):
        amount = None if each.discount is None else millionths(each.discount)
        free.setdefault(amount, []).append(each.code)
    queues: dict[int | None, Iterator[str]] = {amount: iter(own) for amount, own in free.items()}
    codes = [
        next(queues.get(amount, iter(())), "") or next(queues.get(None, iter(())), "")
        for amount in amounts
    ]
    if lacking := [amount for amount, code in zip(amounts, codes, strict=True) if not code]:
        name = pool[0].where.rpartition(", ")[0] if pool else "codes"
        discounts = ", ".join(per_cent(amount / FULL) for amount in sorted(set(lacking))[:8])
        raise InputError(
            f"{name}: there is no unused code for {counted(len(lacking), 'offer')}, of {discounts}"
        )
    return codes


def with_contacts(
    table: pa.Table, contacts: Contacts, known: KnownUsers
) -> tuple[pa.Table, list[str]]:
    """The table with the cells of each `send_to`, and a note if someone has none."""
    barred = {unmarked(user): cause for user, cause in contacts.barred.items()}
    barred |= {o: barred[user] for user, own in known.also_meant_by([*barred]).items() for o in own}
    users, recipients, fates = (table[name].to_pylist() for name in ("user", "send_to", "fate"))
    for user, recipient, fate in zip(users, recipients, fates, strict=True):
        for each in (user, recipient or user) if fate == "open" and barred else ():
            if cause := barred.get(each):
                raise InputError(
                    f"{cause}, user {quoted(each)} is to be left alone, but has an open offer or "
                    f"would pass one on; record that with {mention_call('next', opted_out=None)}, "
                    "and export again"
                )
    return with_cells(table, contacts, "send_to")


def with_cells(table: pa.Table, contacts: Contacts, key: str) -> tuple[pa.Table, list[str]]:
    """Of the user in that column."""
    recipients = table[key].to_pylist()
    by_user = {unmarked(user): row for user, row in contacts.by_user.items()} | {**contacts.by_user}
    rows = [by_user.get(recipient) for recipient in recipients]
    for column, title in enumerate(contacts.columns):
        while title.casefold() in (name.casefold() for name in table.column_names):
            title = f"contact_{title}"
        cells = [row and (row[column] or None) for row in rows]
        table = table.append_column(title, pa.array(cells, pa.string()))
    missing = rows.count(None) - recipients.count(None)
    offers = counted(len(rows), "offer")
    note = f"The contacts have no row for the recipients of {missing:,} of {offers}."
    return table, [note] if missing else []


def notes_on_codes(now: Snapshot, pool: Sequence[Code] | None) -> list[str]:
    ledger, notes = now.ledger, []
    own = {each.code for each in pool or ()}
    if pool and (kept := sum(ledger.codes[n] not in own for n in ledger.open_offers.tolist())):
        notes.append(
            f"Kept the earlier codes of {counted(kept, 'offer')}; {mention('codes')} lacks them."
        )
    closed = np.flatnonzero((ledger.offers.fates == Fate.CLOSED) & ledger.are_unexpired).tolist()
    # With delays, a closed coupon is meant to work on, and the plan allows for it.
    if not now.problem.has_delays and (working := len(ledger.codes.keys() & closed)):
        notes.append(
            f"The codes of {counted(working, 'closed offer')} may still work. To cancel them, "
            f"export with {mention('all', True)} and take those whose fate is `closed`."
        )
    return notes
