"""The friends whom asks bring, in the simulated worlds."""

from collections.abc import Callable

import numpy as np

from imlib.arrays import NOBODY, Array
from imlib.ledger.events import AcceptedLate, Billed, Ordered
from imlib.ledger.ledger import Ledger
from imlib.ledger.offers import Fate
from imlib.response.chances import WORLDS
from imlib.response.pair_rates import share_come_by
from imlib.sampling.coins import uniforms


class Referring:
    """In the worlds that agree with `known`. The friends that asks cause are times `acceptance`.

    A simulated use has a key below 0, which tells whether it was caused and who the friend was.
    """

    def __init__(self, known: Ledger, key: Callable[..., np.uint64], acceptance: float) -> None:
        asks = known.believed_asks
        assert asks is not None
        self._asks, self._key, self._around = asks, key, known.problem.neighbourhood
        self._used = known.friends.by_offer(len(known.offers.fates))
        self._today = known.clock.trusted
        self._dearness = known.expected_costs.dearness
        caused = asks.by_world * asks.caused_by_world
        self._rates = asks.by_world + (acceptance - 1) * caused
        self._caused = acceptance * caused / np.maximum(self._rates, 1e-12)

    def answer(self, run: int, ledger: Ledger, day: int) -> None:
        """Books the friends who come from the ledger's last date until this day."""
        from scipy.special import gammaincinv  # slow to load

        asks, numbers = self._asks, ledger.pending_offers
        offers, world = ledger.offers.take(numbers), run % WORLDS
        nodes, passed = self._around.nodes[offers.positions], share_come_by(asks.valid_days)
        passed = passed[asks.timing_by_world[world]]
        known, since, until = (
            passed[(own - offers.sent_on).clip(0, asks.valid_days)]
            for own in (self._today, ledger.clock.trusted, day)
        )
        used = np.append(self._used, 0)[np.minimum(numbers, len(self._used))]
        rates = asks.weights[offers.positions] * self._rates[world, offers.pairs]
        shapes = asks.shapes[offers.positions]
        zeal = gammaincinv(shapes + used, uniforms(self._key("zeal"), run, nodes))
        rates = np.maximum(rates * zeal / (shapes + rates * known), 1e-300)
        found, times = [], known
        for turn in range(asks.max_uses):
            times = times - np.log1p(-uniforms(self._key("friends", turn), run, nodes)) / rates
            rows = np.flatnonzero(
                (times >= since) & (times < until) & (used + turn < asks.max_uses)
            )
            days = offers.sent_on[rows] + passed.searchsorted(times[rows], side="right") - 1
            found.append(np.stack([numbers[rows], np.full(len(rows), turn), days]))
        self._book(run, ledger, day, *np.hstack(found))

    def _book(
        self, run: int, ledger: Ledger, day: int, numbers: Array, turns: Array, days: Array
    ) -> None:
        asks, offers = self._asks, ledger.offers.take(numbers)
        names = self._around.nodes[offers.positions] * asks.max_uses + turns
        causing, tying, picking = (uniforms(self._key(n), run, names) for n in ("why", "if", "who"))
        friends, is_tied = np.full(len(numbers), -1), tying < asks.tied[offers.positions]
        ties, positions = self._around.friends, offers.positions[is_tied]
        picks = ties.offsets[positions] + (picking[is_tied] * asks.ties[positions]).astype(np.int64)
        friends[is_tied] = self._around.nodes[ties.values[picks]]
        is_first = np.isin(np.arange(len(friends)), np.unique(friends, return_index=True)[1])
        rows = np.flatnonzero(~is_tied | (is_first & ~np.isin(friends, [*ledger.books.bought_on])))
        is_caused = causing < self._caused[run % WORLDS, offers.pairs]
        keys = -1 - (((friends + 1) * asks.max_uses + turns) * 2 + is_caused)
        gives, gets = asks.rates.amounts[offers.pairs].T
        costs = (gives + gets) * self._dearness - gets
        tied = rows[is_tied[rows]]
        uses = (own[rows] for own in (numbers, keys, costs, 0 * costs, days))
        flags = {"are_new": np.ones(len(rows), bool), "are_tied": is_tied[rows]}
        ledger.apply(Ordered(*uses, friends[tied], days[tied], NOBODY, day - 1, 0, None, **flags))  # type: ignore[call-arg, arg-type]
        used = np.unique(numbers[rows])
        ledger.apply(AcceptedLate(used[ledger.offers.fates[used] != Fate.ACCEPTED]))
        ledger.apply(Billed(used, ledger.costs_of(used)))

    def won(self, run: int, ledger: Ledger) -> tuple[Array, int]:
        """The nodes of the known friends who were caused to buy, and the number of the others."""
        friends = ledger.friends
        is_real = friends.keys >= 0
        chances = self._caused[run % WORLDS, ledger.offers.pairs[friends.offers[is_real]]]
        real = int((uniforms(self._key("known"), run, friends.keys[is_real]) < chances).sum())
        told = -1 - friends.keys[~is_real]
        nodes = told[told % 2 == 1] // 2 // self._asks.max_uses - 1
        return np.sort(nodes[nodes >= 0]), real + int((nodes < 0).sum())
