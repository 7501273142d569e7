"""Whether a list of redemptions is alive, so that its silence may count.

A stalled feed looks like a coupon that nobody wants, and believing it frees money that is already
spent. So each date is tested: given all that was known at the list's last sign of life, how likely
are so few redemptions since? If it is unlikely, the silence does not count yet. If it is all but
impossible, and nothing but a trickle has come, the list is dead.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from imlib.arrays import Array
from imlib.ledger.events import Closed, Dated
from imlib.ledger.evidence import silence_of
from imlib.ledger.ledger import Ledger
from imlib.ledger.offers import Fate

# A silence of a lower chance is refused. These come from `benchmarks/feeds.py`: they let no
# stalled list overrun, and right lists spend as much as without them.
_DEAD = 1e-4
_UNLIKELY = 0.05
_SHOWS_A_RATE = 10  # so many redemptions tell a rate to within 1 / √10, about a third
# A true delay may bring only this share of what the fitted shapes expect. At 1, true lists are
# doubted, and 20 campaigns of `benchmarks/money.py` without evidence earn 6 % less.
_SHAPE_ERROR = 0.85
_LEAST_KEPT = 0.75  # a list of paid orders loses the refunded, which in few shops are a quarter


@dataclass(frozen=True)
class Shortfall:
    """After the day `since`, the list has only `seen` redemptions, where about `due` were due."""

    since: int
    seen: int
    due: float
    chance: float
    is_dead: bool = False


def shortfall_by(ledger: Ledger, day: int, kept: float = 1.0) -> Shortfall | None:
    """Return how far the redemptions fall short by `day`, or None if the list may be complete.

    `kept` is the share of the earlier redemptions that the latest list still has, or 0 if it is
    known to lose rows.
    """
    if not ledger.problem.has_delays:
        return _shortfall_without_delays(ledger, day)
    clock = ledger.clock
    alive = clock.alive_by(day)
    if kept < _LEAST_KEPT:
        # The list has lost old rows. It may hold only the new ones, or have lost the same share of
        # those too. The threshold is the geometric mean of the counts that the two cases expect.
        found = _shortfall_since(ledger, clock.trusted, day)
        if not kept or found.seen < found.due * math.sqrt(kept):
            return replace(found, is_dead=found.chance < _DEAD)
    if not clock.has_new_answers:
        return _if_unlikely(
            _shortfall_since(ledger, min(clock.trusted, alive), day), may_be_dead=True
        )
    # A few new rows are plausible for a weak coupon, but not after the list has shown a high rate.
    if (
        clock.trusted < clock.last_report
        and _redemptions_known_by(ledger, clock.trusted) >= _SHOWS_A_RATE
    ):
        fallen = _if_unlikely(_shortfall_since(ledger, clock.trusted, day), may_be_dead=True)
        if fallen:
            return fallen
    # The dates of the new rows may stop before `day`. Such a list is late, and not yet dead.
    late = (
        _if_unlikely(_shortfall_since(ledger, alive, day), may_be_dead=False)
        if alive < day
        else None
    )
    return _if_unlikely(_shortfall_since(ledger, clock.last_report, day), may_be_dead=False) or late


def _redemptions_known_by(ledger: Ledger, day: int) -> int:
    offers = ledger.offers
    return int(np.count_nonzero((offers.fates == Fate.ACCEPTED) & (offers.answered_after < day)))


def _if_unlikely(found: Shortfall, may_be_dead: bool) -> Shortfall | None:
    """Return the shortfall if luck is unlikely to explain it, and otherwise None."""
    if found.chance >= _UNLIKELY:
        return None
    return replace(found, is_dead=may_be_dead and found.chance < _DEAD)


def _shortfall_since(ledger: Ledger, since: int, day: int) -> Shortfall:
    """Return the redemptions reported after `since`, beside those that were expected then."""
    offers, then = ledger.offers, ledger.copy()
    later = np.flatnonzero((offers.fates == Fate.ACCEPTED) & (offers.answered_after >= since))
    then.apply(Closed(later))
    then.apply(Dated(day, trusted=since))
    pending = then.offers.take(then.pending_offers)
    if not len(pending.fates):
        return Shortfall(since, len(later), 0.0, 1.0)
    before, after = (
        then.response.redeeming(pending.asked, silence_of(pending, each)) for each in (since, day)
    )
    # A coupon is used between the two days with the chance (before - after) / (1 - after).
    weights = 1 / np.maximum(1 - after.mean, 1e-3)
    return _poisson_shortfall(since, len(later), before.summed(weights) - after.summed(weights))


def _shortfall_without_delays(ledger: Ledger, day: int) -> Shortfall | None:
    """Return the shortfall of a due round with no answer at all, if the list must be dead.

    Without delays, closing a round refuses all its offers, so a doubtful silence cannot be
    deferred.
    """
    waiting, offers = ledger.open_offers, ledger.offers
    is_answered = np.isin(offers.fates, (Fate.ACCEPTED, Fate.REFUSED))
    if not len(waiting) or not ledger.is_due_on(day) or ledger.rounds in offers.rounds[is_answered]:
        return None
    due = ledger.room_with(waiting, 0).chances.summed(np.ones(len(waiting)))
    found = _if_unlikely(_poisson_shortfall(ledger.clock.trusted, 0, due), may_be_dead=True)
    return found if found and found.is_dead else None


def _poisson_shortfall(since: int, seen: int, due: Array) -> Shortfall:
    """Return the chance of at most `seen` redemptions, if each world expects its `due`."""
    from scipy.special import pdtr  # slow to load

    due = np.maximum(due, 0)
    chance = pdtr(seen, due * _SHAPE_ERROR if seen else due).mean()
    return Shortfall(since, seen, float(due.mean()), float(chance))
