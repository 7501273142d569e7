"""Offers for the tools that send them: with a coupon code each, and the user's own columns."""

import secrets
from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from imlib.campaign.snapshot import Draft, Snapshot
from imlib.errors import InputError, counted, quoted
from imlib.inputs.campaign_tables import Code, Contacts
from imlib.inputs.spreadsheets import unmarked
from imlib.model.events import CodesGiven
from imlib.model.money import FULL, millionths
from imlib.model.offers import Fate
from imlib.wording import per_cent

# No look-alikes and no vowels, so that a code spells no word, date or number.
_LETTERS = "BCDFGHJKMNPQRSTVWXZ"
_SYMBOLS = _LETTERS + "23456789"
_LENGTH = 14  # 66 bits


def with_codes(now: Snapshot, pool: Sequence[Code] | None) -> Snapshot:
    """Each open offer without a code gets the first of `pool` that fits, or a random one."""
    ledger = now.ledger
    numbers = [number for number in ledger.open_offers.tolist() if number not in ledger.codes]
    if not numbers:
        return now
    amounts = ledger.offers.amounts[numbers].tolist()
    used = {code.casefold() for code in ledger.codes.values()}
    codes = [_unguessable() for _ in numbers] if pool is None else _from_pool(pool, used, amounts)
    draft = Draft.on(now)
    draft.add(CodesGiven(np.array(numbers), codes))
    return draft.done()


def _unguessable() -> str:
    return secrets.choice(_LETTERS) + "".join(secrets.choice(_SYMBOLS) for _ in range(_LENGTH - 1))


def _from_pool(pool: Sequence[Code], used: set[str], amounts: list[int]) -> list[str]:
    free: dict[int | None, list[str]] = {}
    for each in (each for each in pool if each.code.casefold() not in used):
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


def with_contacts(table: pa.Table, contacts: Contacts) -> tuple[pa.Table, list[str]]:
    """The joined table, and a note if someone is missing. Their cells are left empty."""
    spelled = {unmarked(user): user for user in contacts.by_user} | {u: u for u in contacts.by_user}
    users = [spelled.get(user, user) for user in table["user"].to_pylist()]
    for user, fate in zip(users, table["fate"].to_pylist(), strict=True):
        if fate == "open" and user in contacts.barred:
            raise InputError(
                f"{contacts.barred[user]}, user {quoted(user)}, who has an open offer, is to "
                "be left alone; record that with `imlib next --opted-out`, and export again"
            )
    rows = [contacts.by_user.get(user) for user in users]
    for column, title in enumerate(contacts.columns):
        while title.casefold() in (name.casefold() for name in table.column_names):
            title = f"contact_{title}"
        cells = [row and (row[column] or None) for row in rows]
        table = table.append_column(title, pa.array(cells, pa.string()))
    missing = rows.count(None)
    note = (
        f"The contacts have no row for the users of {missing:,} of {counted(len(rows), 'offer')}."
    )
    return table, [note] if missing else []


def notes_on_codes(now: Snapshot, pool: Sequence[Code] | None) -> list[str]:
    ledger, notes = now.ledger, []
    own = {each.code for each in pool or ()}
    if pool and (kept := sum(ledger.codes[n] not in own for n in ledger.open_offers.tolist())):
        notes.append(f"Kept the earlier codes of {counted(kept, 'offer')}; --codes lacks them.")
    closed = np.flatnonzero(ledger.offers.fates == Fate.CLOSED).tolist()
    if working := len(ledger.codes.keys() & closed):
        notes.append(
            f"The codes of {counted(working, 'closed offer')} may still work. To cancel them, "
            "export with --all and take those whose fate is `closed`."
        )
    return notes
