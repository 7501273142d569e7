"""An offer's id: its round, its row in that round, and a check that no other campaign's shares."""

import hashlib
import re

from imlib.arrays import Array
from imlib.campaign.snapshot import Snapshot

_ID = re.compile(r"r(\d{1,9})-(\d{1,9})-[0-9a-f]{8}")


def offer_ids(snapshot: Snapshot, numbers: Array) -> list[str]:
    everyone, ids = snapshot.ledger.offers, snapshot.problem.neighbourhood.ids
    offers = everyone.take(numbers)
    rows = numbers - everyone.rounds.searchsorted(offers.rounds) + 1
    columns = (offers.rounds, rows, offers.stages, offers.amounts)

    def named(user: str, number: int, row: int, stage: int, amount: int) -> str:
        offer = f"{snapshot.tag}/{number}/{stage}/{amount}/{user}".encode()
        return f"r{number}-{row}-{hashlib.blake2b(offer, digest_size=4).hexdigest()}"

    return [
        named(*each)
        for each in zip(
            ids.take(offers.positions), *(column.tolist() for column in columns), strict=True
        )
    ]


def looks_like_an_id(text: str) -> bool:
    return _ID.fullmatch(text.casefold()) is not None


def offer_number(snapshot: Snapshot, text: str) -> int | None:
    """None if no offer of this campaign has that id."""
    found, rounds = _ID.fullmatch(text.casefold()), snapshot.ledger.offers.rounds
    if found is None:
        return None
    numbers = rounds.searchsorted([int(found[1])]) + int(found[2]) - 1
    if not 0 <= numbers[0] < len(rounds) or rounds[numbers[0]] != int(found[1]):
        return None
    # The check was of an id that is gone, if the offer's user has been erased.
    is_erased = snapshot.ledger.nodes_of(numbers)[0] in snapshot.ledger.erased
    return int(numbers[0]) if is_erased or offer_ids(snapshot, numbers) == [found[0]] else None
