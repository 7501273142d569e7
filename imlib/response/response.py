"""The response model: the chance that a user takes an offer by a date, on average or in each world.

A user has a hidden threshold, and their curve is its distribution. An offer *persuades* if it meets
the threshold, and is then redeemed after a delay. Whoever would buy anyway *accepts* any offer to
adopt that works on their day. A curve that is certain is the same in every world, and one that is
not has a draw for each. A user with a score has their segment's curve times their own *keenness*.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from imlib.arrays import Array
from imlib.request.money import FULL
from imlib.response.assumptions import Assumptions
from imlib.response.belief import KNOWN, Belief, Guesses, between_knots, distinct_columns
from imlib.response.calendar import Calendar, Silence, redeemed_by
from imlib.response.chances import WORLDS, Chances, after_refusal, with_organic
from imlib.response.shoppers import chances_of_ordering
from imlib.response.user_curves import UserCurves


class Asked(NamedTuple):
    """Offers, each with the highest discount that its user has refused in that stage."""

    positions: Array
    stages: Array
    amounts: Array
    refused: Array

    @classmethod
    def to_adopt(cls, positions: Array, amounts: Array) -> "Asked":
        """Return stage 2 offers to users who have refused none."""
        return cls(positions, np.full(len(positions), 2), amounts, 0 * amounts)

    def take(self, rows: Array) -> "Asked":
        return Asked(*(column[rows] for column in self))


@dataclass(frozen=True, eq=False)
class Response:
    """The one place that gives offers' chances, be they from curves, scores, a fit or learning."""

    assumptions: Assumptions
    curves: UserCurves  # on average over the worlds
    nodes: Array  # of each position
    calendar: Calendar | None
    fixed_chance: float | None = None  # of every offer, in place of the curves

    def fixed_at(self, chance: float | None) -> "Response":
        """Return the model in which every offer persuades with `chance`, unless that is None."""
        return self if chance is None else replace(self, fixed_chance=chance)

    @property
    def has_uncertain_rates(self) -> bool:
        """Whether the worlds differ in their curves, their word of mouth or their organic rate."""
        return self.assumptions.belief is not None and self.assumptions.belief.has_uncertain_rates

    @cached_property
    def deviations_by_world(self) -> Array:
        assert self.assumptions.belief is not None
        return self.assumptions.belief.deviations_by_world(self.curves.pricing.top / FULL)

    @property
    def delays(self) -> Guesses | None:
        """The guesses at the delay of a redemption, or None where everyone answers at once."""
        return self.assumptions.belief.delay if self.assumptions.belief else None

    def share_redeemed(self, days: Array) -> Array:
        """Of those whom a new coupon persuades, the mean share who redeem within so many days."""
        if self.delays is None or self.calendar is None:
            return np.ones(len(days))
        silence = Silence(days, np.full(len(days), self.calendar.valid_days))
        return (redeemed_by(self.delays.values, silence) * self.delays.weights[:, None]).sum(axis=0)

    def organic_share(self, days: Array) -> Array:
        """The share of those who buy anyway who use a coupon within so many days."""
        return self.calendar.organic_share(days) if self.calendar else 1.0 * (days > 0)

    @property
    def _valid_days(self) -> int:
        return self.calendar.valid_days if self.calendar else 1

    @property
    def coupon_share(self) -> float:
        """The share of those who buy anyway who use a new coupon at all."""
        return float(self.organic_share(np.array(self._valid_days)))

    @cached_property
    def organic_ratios(self) -> Array:
        """Each position's organic rate, as a multiple of the mean rate."""
        if repeats := self.assumptions.repeats:
            return repeats.orders[self.nodes] / max(repeats.rate, 1e-12)
        groups = self.assumptions.mean_groups
        return groups.ratios[0, groups.of(self.nodes)]

    def persuading(self, asked: Asked) -> Array:
        """Return the mean chance that each offer persuades a user who would not buy anyway."""
        if self.fixed_chance is not None:
            return np.full(len(asked.positions), self.fixed_chance)
        now = self.curves.chances_of(asked.positions, asked.stages, asked.amounts)
        if not asked.refused.any():
            return now
        before = self.curves.chances_of(asked.positions, asked.stages, asked.refused)
        return after_refusal(now, np.minimum(before, now))  # a user's own scores may fall

    def organic_rates(self, asked: Asked, belief: Belief | None = None) -> Array:
        """For each offer's user, the mean number of orders that come anyway within the period."""
        rate = belief.organic_rate if belief and belief.organic else self.assumptions.organic
        ratios = self.organic_ratios[asked.positions]
        return self._capped(ratios * (rate or 0)) * may_be_organic(asked)

    def _capped(self, rates: Array) -> Array:
        """Return the rates capped at 1, unless people order repeatedly."""
        return rates if self.assumptions.repeats else np.minimum(rates, 1)

    def within(self, rates: Array, days: Array) -> Array:
        """The chance of an order that comes anyway within so many days, at these organic rates."""
        if not self.assumptions.repeats or self.calendar is None:
            return rates * self.organic_share(days)
        days = days if self.calendar.has_delays else self._valid_days * (days > 0)
        return chances_of_ordering(rates * days / self.calendar.period)

    def using_anyway(self, asked: Asked) -> Array:
        """The mean chance that each new coupon is used on an order that comes anyway."""
        return self.within(self.organic_rates(asked), np.array(self._valid_days))

    def buying_anyway(self, asked: Asked) -> Array:
        """The mean chance that each offer's user buys anyway within the period."""
        rates = self.organic_rates(asked)
        return chances_of_ordering(rates) if self.assumptions.repeats else rates

    def organic_by_world(self, asked: Asked, worlds: slice = slice(None)) -> Array:
        """Return `organic_rates` with a row for each world, or one row if all worlds agree."""
        assumed, belief = self.assumptions, self.assumptions.belief
        if assumed.repeats:
            rates = belief.organic.by_world if belief and belief.organic else [assumed.organic_rate]
            table = np.outer(
                rates[worlds] if len(rates) > 1 else rates, self.organic_ratios[asked.positions]
            )
        else:
            table = assumed.groups.ratios[:, assumed.groups.of(self.nodes[asked.positions])]
            table = table * assumed.organic_rate
        return self._capped(table) * may_be_organic(asked)

    @property
    def is_personal(self) -> bool:
        """Whether nearly every user has chances of their own."""
        return bool(self.curves.scores or self.assumptions.repeats)

    def accepting(self, asked: Asked) -> Array:
        """Return the mean chance that each offer is accepted, by the persuaded or anyone else."""
        return with_organic(self.persuading(asked), self.using_anyway(asked))

    def grouping_columns(self, asked: Asked, belief: Belief) -> list[Array]:
        """Return columns by which to group offers, so that each group is computed only once.

        Offers that agree on all columns have chances that change alike from world to world.
        """
        columns = [*asked[1:]]
        segments = belief.segments[asked.stages, asked.positions]
        if self.is_personal:  # in bins of a factor of two, which keep the tables small
            own = (
                self.persuading(asked),
                self.organic_ratios[asked.positions],
            )
            return [segments, *columns, *(np.round(np.log2(each + 1e-4)) for each in own)]
        groups = belief.groups.of(self.nodes[asked.positions])
        names = (self.curves.names[stage][1][asked.positions] for stage in (1, 2))
        return [segments, *columns, groups, np.where(asked.stages == 1, *names)]

    def by_guess(self, belief: Belief, segment: int, asked: Asked, keenness: Array) -> Array:
        """A row for each guess at a segment's curve, with the chance that each offer persuades."""
        if segment == KNOWN or self.fixed_chance is not None:
            own = self.curves.keenness(*asked[:3])
            ratios = np.divide(keenness, own, out=np.ones(len(own)), where=own > 0)
            return np.minimum(self.persuading(asked) * ratios, 1)[None, :]
        curves = [*belief.curves.values()][segment].values
        now, before = (
            np.minimum(between_knots(belief.knots, curves, each / FULL) * keenness, 1)
            for each in (asked.amounts, asked.refused)
        )
        return after_refusal(now, np.minimum(before, now))

    def _persuading_by_world(self, asked: Asked, belief: Belief) -> Array:
        segments = belief.segments[asked.stages, asked.positions]
        table, guesses = np.empty((WORLDS, len(segments))), [*belief.curves.values()]
        keenness = self.curves.keenness(*asked[:3])
        for segment in np.unique(segments).tolist():
            own = segments == segment
            found = self.by_guess(belief, segment, asked.take(own), keenness[own])
            table[:, own] = found if len(found) == 1 else found[guesses[segment].rows]
        return table

    def persuading_by_world(self, asked: Asked) -> Chances:
        """Each world's chance that these offers persuade."""
        belief, mean = self.assumptions.belief, self.persuading(asked)
        if belief is None or not belief.curves:
            return Chances.known(mean)
        coarse = asked._replace(amounts=np.round(asked.amounts, -3))  # it keeps the table small
        rows, kinds = distinct_columns(*self.grouping_columns(coarse, belief))
        table = self._persuading_by_world(asked.take(rows), belief)
        return Chances(table, kinds, _relative_to_their_kind(mean, rows, kinds))

    def redeeming(
        self,
        asked: Asked,
        silence: Silence | None = None,
        holdout: float = 0.0,
    ) -> Chances:
        """Return each world's chance that these offers are redeemed from now on.

        Offers with a `silence` are out already. Others may be withheld, with the chance `holdout`.
        """
        belief, sent = self.assumptions.belief, 1 - holdout * (asked.stages == 2)
        silence = silence or Silence(0 * asked.stages, np.full(len(sent), self._valid_days))
        if belief is None or not len(sent):
            return Chances.known(self.accepting(asked) * sent)
        rows, kinds = distinct_columns(*self.grouping_columns(asked, belief), *silence)
        some, (days, valid_days) = asked.take(rows), silence.take(rows)
        persuaded, anyway = self._persuading_by_world(some, belief), self.organic_by_world(some)
        table = with_organic(persuaded, self.within(anyway, valid_days))
        passed = np.zeros((1, len(rows)))
        if belief.delay and days.any():
            passed = redeemed_by(belief.delay.values, silence.take(rows))[belief.delay.rows]
            so_far = with_organic(persuaded * passed, self.within(anyway, days))
            table = after_refusal(table, so_far)
        if not self.is_personal:
            return Chances(table, kinds, sent)
        own, organic = self.persuading(asked), self.organic_rates(asked)
        whole = with_organic(own, self.within(organic, silence.valid_days))
        so_far = with_organic(own * passed.mean(axis=0)[kinds], self.within(organic, silence.days))
        return Chances(
            table, kinds, sent * _relative_to_their_kind(after_refusal(whole, so_far), rows, kinds)
        )

    def curve_in_world(self, world: int, positions: Array, stages: Array, amounts: Array) -> Array:
        """The share of thresholds that each amount meets, in one world."""
        belief = self.assumptions.belief
        if belief is None or not belief.curves:
            return self.curves.chances_of(positions, stages, amounts)
        segments, found = belief.segments[stages, positions], np.zeros(len(positions))
        for segment, guesses in enumerate(belief.curves.values()):
            if (own := segments == segment).any():
                curve = guesses.by_world[world % WORLDS]
                found[own] = np.interp(amounts[own] / FULL, belief.knots, curve)
        found = np.minimum(found * self.curves.keenness(positions, stages, amounts), 1)
        if (own := segments == KNOWN).any():
            found[own] = self.curves.chances_of(positions[own], stages[own], amounts[own])
        return found

    def redeemed_in_world(self, world: int, silence: Silence) -> Array:
        """Of those whom each offer persuades, the share who redeem in time, in one world."""
        assert self.delays is not None
        rows, kinds = np.unique(silence.days << 32 | silence.valid_days, return_inverse=True)
        delay = self.delays.by_world[world % WORLDS, None]
        return redeemed_by(delay, Silence(rows >> 32, rows & 0xFFFFFFFF))[0, kinds]

    def would_buy_anyway(self, asked: Asked) -> Array:
        """Return the chance that each user who accepted would have bought without the offer."""
        persuaded = self.persuading(asked)
        both = persuaded * self.buying_anyway(asked) + (1 - persuaded) * self.using_anyway(asked)
        return both / np.maximum(self.accepting(asked), 1e-300)


def may_be_organic(asked: Asked) -> Array:
    """Return whether each offer could be taken by someone who buys anyway.

    Nobody becomes an agent unasked, and whoever has refused a coupon would not buy anyway.
    """
    return (asked.stages == 2) & (asked.refused == 0)


def _relative_to_their_kind(chances: Array, rows: Array, kinds: Array) -> Array:
    """Each offer's chance, as a multiple of that of the offer which stands for its kind."""
    standing = chances[rows][kinds]
    return np.divide(chances, standing, out=np.ones(len(chances)), where=standing > 0)
