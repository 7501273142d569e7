"""What campaigns caused, from their holdouts and the final list of adopters."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from imlib.arrays import Array
from imlib.callers import worded
from imlib.campaign.snapshot import Snapshot
from imlib.campaign.worth import margins_earned, with_first_customers
from imlib.errors import counted
from imlib.fitting.effect import FEWEST_IN_AN_ARM, Effect, Effects, Trial
from imlib.fitting.redrawing import by_chance
from imlib.records import Interval, Names, Shown
from imlib.simulation.spread import student_95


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

    It is None without a holdout or until all are `done`, and so is `profit` without a margin.
    `direct` is the part of it among those who had an offer. `shows_effect` is whether its interval
    lies above 0.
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
    done: bool = True
    direct: Interval | None = None


@dataclass(frozen=True)
class _Bounded:
    """An effect, with the most that the adopters allow."""

    effects: Effects
    most: float


def measurement(
    campaigns: Sequence[tuple[str | None, Snapshot, Array]], notes: list[str]
) -> Measurement:
    """Each campaign comes with its name and the nodes of its final adopters."""
    counts, caused, margins, arms, spent = [], [], [], np.zeros(2), 0.0
    running = [not _is_over(now) for _, now, _ in campaigns]
    campaigns = [(name, with_first_customers(now), listed) for name, now, listed in campaigns]
    trials = [Trial.of(now.ledger) for _, now, _ in campaigns]
    can_compare = any(min(trial.arms) for trial in trials)
    for number, (name, now, listed) in enumerate(campaigns):
        trial, listed = trials.pop(0), now.problem.audience.without_customers(listed)
        adopters = np.union1d(listed, now.ledger.adopters)
        counts.append(_counts(name, now, trial, adopters))
        own = _notes(trial, running[number], len(adopters) - len(listed))
        if not running[number] and len(now.ledger.pending_offers):
            last = now.ledger.clock.date_of(now.ledger.offers.expires.max())
            own.append(
                f"This is early: coupons work until {last or 'they expire'}, and their buyers and "
                "costs are not all in. Measure again once `imlib next --as-of` has passed that "
                "date."
            )
        if can_compare and not min(trial.arms):
            own.append("It has nobody to compare with, so the effect and the profit leave it out.")
        elif trial.is_randomized and not any(running):
            arms, spent = arms + trial.arms, spent + counts[-1].spent
            caused.append(_Bounded(trial.effects(adopters, None, number), len(adopters)))
            if now.problem.terms.margin:
                worth = margins_earned(now)
                effects = trial.effects(adopters, worth, number)
                margins.append(_Bounded(effects, float(worth[adopters].sum())))
        notes = [*notes, *(f"{name}: {note}" if campaigns[1:] else note for note in own)]
    is_small = arms.min() < FEWEST_IN_AN_ARM
    incremental, direct = map(_rounded, _summed(caused, is_small)) if caused else (None, None)
    has_profit = 0 < len(margins) == len(caused)
    return Measurement(
        incremental=incremental,
        profit=_rounded(_summed(margins, is_small)[0] - spent) if has_profit else None,
        shows_effect=incremental is not None and incremental.low > 0,
        adopters=sum(each.adopters for each in counts),
        spent=round(sum(each.spent for each in counts), 8),
        campaigns=counts,
        notes=[*map(worded, notes)],
        done=not any(running),
        direct=direct,
    )


def measurement_of_trial(name: str, trial: Trial, adopters: Array, notes: list[str]) -> Measurement:
    """Of an experiment that imlib did not plan."""
    caused = [_Bounded(trial.effects(adopters), len(adopters))]
    incremental, direct = map(_rounded, _summed(caused, min(trial.arms) < FEWEST_IN_AN_ARM))
    offered, others = (int(np.isin(arm, adopters).sum()) for arm in (trial.sent, trial.withheld))
    counts = Counts(
        name, len(adopters), len(trial.sent), offered, offered, len(trial.withheld), others, 0.0
    )
    return Measurement(
        incremental, None, incremental.low > 0, len(adopters), 0.0, [counts], notes, direct=direct
    )


def _is_over(now: Snapshot) -> bool:
    return now.advanced().ledger.done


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


def _summed(estimates: list[_Bounded], is_small: bool) -> tuple[Array, Array]:
    """The mean and the ends of the whole effect, and of the direct one.

    With too few offers to show an error, they are all that the adopters allow.
    """
    most = sum(each.most for each in estimates)
    found = _interval([each.effects.whole for each in estimates])
    direct = _interval([each.effects.direct for each in estimates])
    if is_small:
        whole, own = (np.array([np.clip(each[0], 0, most), 0, most]) for each in (found, direct))
        return whole, own
    chance = by_chance(np.sum([each.effects.by_chance for each in estimates], axis=0))
    normal = direct[0] - direct[1]
    below = _reach_below(direct[0], normal, chance)
    direct[1] = direct[0] - below
    found[1] = found[0] - math.sqrt((found[0] - found[1]) ** 2 + below**2 - normal**2)
    if direct[1] > 0:  # buyers were won, and their word of mouth can only add to them
        found = np.maximum(found, direct)
    else:  # without such buyers, there is no word of mouth to claim
        found[1] = min(found[1], 0)
    return np.minimum(found, most), np.minimum(direct, most)


def _reach_below(mean: float, normal: float, chance: float) -> float:
    """How far the interval reaches below `mean`. It leaves out 0 only if `mean` is above `chance`.

    The smaller the true effect, the more of the buyers would have bought anyway, and the larger
    the error. As in Wilson's interval, its square runs from `normal`'s at `mean` to
    `chance`'s at 0.
    """
    widest = max(normal, chance)
    if mean <= widest:
        return widest
    slope = (widest**2 - normal**2) / mean
    return slope / 2 + math.sqrt(slope**2 / 4 + normal**2)


def _rounded(interval: Array) -> Interval:
    """The last bits depend on how the graph is cut into shards."""
    return Interval(*(round(float(each), 4) + 0.0 for each in interval))


def _interval(effects: list[Effect]) -> Array:
    """The mean and its ends. Campaigns are randomized apart, so their errors add in squares."""
    mean, variance = sum(each.mean for each in effects), sum(each.variance for each in effects)
    spreading = sum(each.variance**2 / each.freedom for each in effects)
    margin = student_95(variance**2 / spreading) * math.sqrt(variance) if variance else 0.0
    return np.array([mean, mean - margin, mean + margin])


def _notes(trial: Trial, is_running: bool, added: int) -> list[str]:
    notes = []
    if not trial.is_randomized:
        notes.append("No offer could be withheld, so the counts say nothing of what was caused.")
    elif is_running:
        notes.append(
            "The campaign is not over, so there are only counts: an interval at every look would "
            "claim an effect by chance. `imlib next` carries it on, with --close N or --as-of DATE."
        )
    if added > 0:
        notes.append(
            f"Added {counted(added, 'adopter')} whom the list lacks, but who accepted an offer or "
            "were reported. If the list lacks others too, the estimate is too high."
        )
    return notes
