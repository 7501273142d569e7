"""An offer's id: its round, its row in that round, and a check that no other campaign's shares."""

import hashlib
import re
from functools import partial

import numpy as np

from imlib.arrays import Array
from imlib.campaign.snapshot import Snapshot

_ID = re.compile(r"r(\d{1,9})-(\d{1,9})-[0-9a-f]{8}")


def _named(tag: str, user: str, number: int, row: int, stage: int, amount: int) -> str:
    offer = f"{tag}/{number}/{stage}/{amount}/{user}".encode()
    return f"r{number}-{row}-{hashlib.blake2b(offer, digest_size=4).hexdigest()}"


def offer_ids(snapshot: Snapshot, numbers: Array) -> list[str]:
    everyone, ids = snapshot.ledger.offers, snapshot.problem.neighbourhood.ids
    rounds = everyone.rounds[numbers]
    rows = numbers - everyone.rounds.searchsorted(rounds) + 1
    columns = rounds, rows, everyone.stages[numbers], everyone.amounts[numbers]
    users = ids.take(everyone.positions[numbers])
    return [*map(partial(_named, snapshot.tag), users, *(own.tolist() for own in columns))]


def offer_id(snapshot: Snapshot, number: int) -> str:
    """That of one offer. A list of redemptions asks for each of its rows, so it builds no array."""
    offers = snapshot.ledger.offers
    user, own = snapshot.problem.neighbourhood.ids[offers.positions[number]], offers.rounds[number]
    row = number - offers.rounds.searchsorted(own) + 1
    return _named(snapshot.tag, user, own, row, offers.stages[number], offers.amounts[number])


def looks_like_an_id(text: str) -> bool:
    return _ID.fullmatch(text.casefold()) is not None


def offer_number(snapshot: Snapshot, text: str) -> int | None:
    """None if no offer of this campaign has that id."""
    found, rounds = _ID.fullmatch(text.casefold()), snapshot.ledger.offers.rounds
    if found is None:
        return None
    number = int(rounds.searchsorted(int(found[1]))) + int(found[2]) - 1
    if not 0 <= number < len(rounds) or rounds[number] != int(found[1]):
        return None
    # The check was of an id that is gone, if the offer's user has been erased.
    erased = snapshot.ledger.erased
    is_erased = erased and snapshot.ledger.nodes_of(np.array([number]))[0] in erased
    return number if is_erased or offer_id(snapshot, number) == found[0] else None
