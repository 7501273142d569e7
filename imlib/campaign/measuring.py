"""What campaigns caused, from their holdouts and the final list of adopters."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from imlib.arrays import Array
from imlib.campaign.snapshot import Snapshot
from imlib.errors import counted
from imlib.fitting.effect import FEWEST_IN_AN_ARM, Effect, Effects, Trial
from imlib.records import Names, Shown
from imlib.simulation.spread import student_95


@dataclass(frozen=True)
class Interval:
    """An estimate with its 95 % interval."""

    mean: float
    low: float
    high: float


@dataclass(frozen=True)
class Counts:
    """What happened in one campaign. The offers are those to adopt."""

    campaign: str | None
    adopters: int
    sent: int
    accepted: int
    sent_who_adopted: int
    withheld: int
    withheld_who_adopted: int
    spent: float


@dataclass(frozen=True, repr=False)
class Measurement(Shown):
    """`incremental` counts the adopters whom the campaigns caused, word of mouth included.

    It is None without a holdout, and so is `profit` without a margin. `shows_effect` is whether its
    interval lies above 0.
    """

    _headline: ClassVar[Names] = ("incremental", "profit", "shows_effect", "adopters")
    _listed = "campaigns"

    incremental: Interval | None
    profit: Interval | None
    shows_effect: bool
    adopters: int
    spent: float
    campaigns: list[Counts]
    notes: list[str]


@dataclass(frozen=True)
class _Estimate:
    """An effect, with the least and the most that the count of adopters allows."""

    effects: Effects
    least: float
    most: float


def measurement(
    campaigns: Sequence[tuple[str | None, Snapshot, Array]], notes: list[str]
) -> Measurement:
    """Each campaign comes with its name and the nodes of its final adopters."""
    counts, caused, profits, arms = [], [], [], np.zeros(2)
    trials = [Trial(now.ledger) for _, now, _ in campaigns]
    can_compare = any(min(trial.arms) for trial in trials)
    for name, now, listed in campaigns:
        trial, listed = trials.pop(0), now.problem.audience.without_customers(listed)
        adopters = np.union1d(listed, now.ledger.adopters)
        counts.append(_counts(name, now, trial, adopters))
        own = _notes(now, trial, len(adopters) - len(listed))
        if can_compare and not min(trial.arms):
            own.append("It has nobody to compare with, so the effect and the profit leave it out.")
        elif trial.is_randomized:
            arms += trial.arms
            caused.append(_Estimate(trial.effects(adopters), 0, len(adopters)))
            profits += [_profit(now, trial, adopters)] if now.problem.terms.margin else []
        notes = [*notes, *(f"{name}: {note}" if campaigns[1:] else note for note in own)]
    is_small = arms.min() < FEWEST_IN_AN_ARM
    incremental = _summed(caused, is_small) if caused else None
    return Measurement(
        incremental=incremental,
        profit=_summed(profits, is_small) if 0 < len(profits) == len(caused) else None,
        shows_effect=incremental is not None and incremental.low > 0,
        adopters=sum(each.adopters for each in counts),
        spent=round(sum(each.spent for each in counts), 8),
        campaigns=counts,
        notes=notes,
    )


def _counts(name: str | None, now: Snapshot, trial: Trial, adopters: Array) -> Counts:
    return Counts(
        campaign=name,
        adopters=len(adopters),
        sent=len(trial.sent),
        accepted=len(now.ledger.offers.accepted(2)),
        sent_who_adopted=int(np.isin(trial.sent, adopters).sum()),
        withheld=len(trial.withheld),
        withheld_who_adopted=int(np.isin(trial.withheld, adopters).sum()),
        spent=now.problem.pricing.money(now.ledger.spent),
    )


def _profit(now: Snapshot, trial: Trial, adopters: Array) -> _Estimate:
    values, margin = now.problem.audience.values, now.problem.terms.margin or 0
    spent = now.problem.pricing.money(now.ledger.spent)
    profits = (
        Effect(margin * revenue.mean - spent, margin**2 * revenue.variance, revenue.freedom)
        for revenue in trial.effects(adopters, in_money=True)
    )
    most = margin * values.unit * float(values.weights_of(adopters).sum())
    return _Estimate(Effects(*profits), -spent, most - spent)


def _summed(estimates: list[_Estimate], is_small: bool) -> Interval:
    """With too few offers to show an error, the interval is all that the adopters allow."""
    least, most = sum(each.least for each in estimates), sum(each.most for each in estimates)
    found = _interval([each.effects.whole for each in estimates])
    direct = _interval([each.effects.direct for each in estimates])
    if is_small:
        found = np.array([np.clip(found[0], least, most), least, most])
    elif direct[1] > least:  # buyers were won, and their word of mouth can only add to them
        found = np.maximum(found, direct)
    found = np.minimum(found, most)
    # Rounded, since the last bits depend on how the graph is cut into shards.
    return Interval(*(round(float(each), 4) + 0.0 for each in found))


def _interval(effects: list[Effect]) -> Array:
    """The mean and its ends. Campaigns are randomized apart, so their errors add in squares."""
    mean, variance = sum(each.mean for each in effects), sum(each.variance for each in effects)
    spreading = sum(each.variance**2 / each.freedom for each in effects)
    margin = student_95(variance**2 / spreading) * math.sqrt(variance) if variance else 0.0
    return np.array([mean, mean - margin, mean + margin])


def _notes(now: Snapshot, trial: Trial, added: int) -> list[str]:
    notes = []
    if not trial.is_randomized:
        notes.append("No offer could be withheld, so the counts say nothing of what was caused.")
    if not now.ledger.done:
        notes.append("The campaign is not over, so this is its effect so far.")
    terms, first = now.problem.terms, now.header["problem"]
    if terms.margin and (terms.price, terms.margin) != (first.get("price"), first.get("margin")):
        notes.append("The profit values every buyer at the amended price and margin.")
    if added > 0:
        notes.append(
            f"Added {counted(added, 'adopter')} whom the list lacks, but who accepted an offer or "
            "were reported. If the list lacks others too, the estimate is too high."
        )
    return notes
