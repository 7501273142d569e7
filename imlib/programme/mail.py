"""A day's mail, and its codes to cancel, as tables."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from imlib.arrays import Array
from imlib.campaign.exporting import with_recipients
from imlib.campaign.listing import offer_table, offers_of
from imlib.campaign.snapshot import Snapshot
from imlib.ledger.offers import Fate

_TEXT, _WHOLE, _REAL = pa.string(), pa.int64(), pa.float64()
_OF_AN_OFFER = {"offer": _TEXT, "round": _WHOLE, "user": _TEXT, "stage": _WHOLE, "discount": _REAL}
MAIL = pa.schema(
    {
        **_OF_AN_OFFER,
        **{"percent": _REAL, "via": _TEXT, "code": _TEXT, "fate": _TEXT},
        **dict.fromkeys(("cost", "reserved", "exposed", "amount"), _REAL),
        **dict.fromkeys(("send_on", "expires"), _TEXT),
        **{"chance": _REAL, "gain": _REAL, "period": _TEXT, "send_to": _TEXT},
    }
)
MAIL_OF_ASKS = pa.schema([*MAIL, ("give", _REAL), ("get", _REAL), ("max_uses", _WHOLE)])
CANCEL = pa.schema({**_OF_AN_OFFER, "code": _TEXT, "fate": _TEXT, "period": _TEXT})
CANCEL_OF_ASKS = pa.schema([*CANCEL, ("give", _REAL), ("get", _REAL)])


def mail_of(
    now: Snapshot, number: int, period: str, are_spared: Callable[[Sequence[str]], Array]
) -> pa.Table:
    """That round as it went out, less the offers to or through users who `are_spared` by now."""
    offers, ledger = now.ledger.offers, now.ledger.copy()
    is_sent = ~np.isin(offers.fates, (Fate.WITHHELD, Fate.WITHDRAWN, Fate.OPTED_OUT))
    numbers = np.flatnonzero(is_sent & (offers.rounds == number))
    numbers = numbers[np.isin(numbers, [*ledger.codes])]
    ledger.offers.fates[numbers] = Fate.OPEN  # so that a rerun shows no later answer
    now = replace(now, ledger=ledger)
    table = with_recipients(now, numbers, offer_table(now, numbers))
    why, is_a_sum = offers_of(now, numbers).table(), ledger.in_sums[number - 1]
    percents = pc.round(pc.multiply(table["discount"], 100), 4)
    more = {"percent": pa.nulls(len(table), _REAL) if is_a_sum else percents}
    more |= {name: pc.round(why[name], 4) for name in ("chance", "gain")}
    schema = MAIL_OF_ASKS if now.problem.asks else MAIL
    table = _as(schema, table, period, more).filter(pc.is_valid(table["send_to"]))
    users, recipients = (table[name].to_pylist() for name in ("user", "send_to"))
    is_spared = are_spared(users)
    if recipients != users:  # some go through an agent
        is_spared = is_spared | are_spared(recipients)
    return table.filter(pa.array(~is_spared, pa.bool_()))


def to_cancel(now: Snapshot) -> Array:
    """The numbers of the offers that no longer stand, and have a code."""
    ended = np.flatnonzero(np.isin(now.ledger.offers.fates, Fate.CANCELLED))
    return ended[np.isin(ended, [*now.ledger.codes])]


def cancellations(now: Snapshot, numbers: Sequence[int], period: str) -> pa.Table:
    schema = CANCEL_OF_ASKS if now.problem.asks else CANCEL
    return _as(schema, offer_table(now, np.array(numbers, np.int64)), period, {})


def _as(schema: pa.Schema, table: pa.Table, period: str, more: dict[str, pa.Array]) -> pa.Table:
    columns = dict(zip(table.column_names, table.columns, strict=True)) | more
    columns["period"] = pa.repeat(period, len(table))
    return pa.table({name: columns[name] for name in schema.names}).cast(schema)
