"""What campaigns caused, from their holdouts and the final list of adopters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from imlib.arrays import Array
from imlib.campaign.snapshot import Snapshot
from imlib.campaign.worth import margins_earned, with_first_customers
from imlib.errors import counted
from imlib.fitting.effect import Trial
from imlib.fitting.intervals import Bounded, intervals_of
from imlib.messages import mention, mention_call
from imlib.records import OPTIONAL, Interval, Names, Shown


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


@dataclass(frozen=True)
class Arm:
    """One arm of an experiment against its control. `adopters` are those among its `users`."""

    arm: str
    users: int
    adopters: int
    incremental: Interval
    direct: Interval
    shows_effect: bool


@dataclass(frozen=True, repr=False)
class Measurement(Shown):
    """`incremental` counts the adopters whom the campaigns caused, word of mouth included.

    It is None without a holdout or until all are `done`, and so is `profit` without a margin.
    `direct` is the part of it among those who had an offer. `shows_effect` is whether its interval
    lies above 0. An experiment's `arms` have the same for each arm but the control.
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
    arms: list[Arm] | None = field(default=None, metadata=OPTIONAL)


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
                f"costs are not all in. Measure again once {mention_call('next', as_of=None)} has "
                "passed that date."
            )
        if can_compare and not min(trial.arms):
            own.append("It has nobody to compare with, so the effect and the profit leave it out.")
        elif trial.is_randomized and not any(running):
            arms, spent = arms + trial.size, spent + counts[-1].spent
            caused.append(Bounded(trial.effects(adopters, None, number), len(adopters)))
            if now.problem.terms.margin:
                worth = margins_earned(now)
                effects = trial.effects(adopters, worth, number)
                margins.append(Bounded(effects, float(worth[adopters].sum())))
        notes = [*notes, *(f"{name}: {note}" if campaigns[1:] else note for note in own)]
    is_small = arms.min() < 1
    incremental, direct = intervals_of(caused, is_small) if caused else (None, None)
    has_profit = 0 < len(margins) == len(caused)
    return Measurement(
        incremental=incremental,
        profit=intervals_of(margins, is_small, less=spent)[0] if has_profit else None,
        shows_effect=incremental is not None and incremental.low > 0,
        adopters=sum(each.adopters for each in counts),
        spent=round(sum(each.spent for each in counts), 8),
        campaigns=counts,
        notes=[*notes],
        done=not any(running),
        direct=direct,
    )


def measurement_of_trial(
    name: str, whole: Trial, arms: Mapping[str, Trial], adopters: Array, notes: list[str]
) -> Measurement:
    """Of an experiment that imlib did not plan. `whole` has all its other arms as one."""

    def measured(arm: str, trial: Trial) -> Arm:
        caused = [Bounded(trial.effects(adopters), len(adopters))]
        incremental, direct = intervals_of(caused, trial.size.min() < 1)
        bought = int(np.isin(trial.sent, adopters).sum())
        return Arm(arm, len(trial.sent), bought, incremental, direct, incremental.low > 0)

    each = [measured(*own) for own in arms.items()]
    found = each[0] if arms[each[0].arm] is whole else measured(name, whole)
    control = len(whole.withheld), int(np.isin(whole.withheld, adopters).sum())
    counts = Counts(name, len(adopters), found.users, found.adopters, found.adopters, *control, 0.0)
    return Measurement(
        incremental=found.incremental,
        profit=None,
        shows_effect=found.shows_effect,
        adopters=len(adopters),
        spent=0.0,
        campaigns=[counts],
        notes=[*notes],
        direct=found.direct,
        arms=each,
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


def _notes(trial: Trial, is_running: bool, added: int) -> list[str]:
    notes = []
    if not trial.is_randomized:
        notes.append("No offer could be withheld, so the counts say nothing of what was caused.")
    elif is_running:
        notes.append(
            "The campaign is not over, so there are only counts: an interval at every look would "
            f"claim an effect by chance. {mention_call('next')} carries it on, with "
            f"{mention('close', blank='N')} or {mention('as_of', blank='DATE')}."
        )
    if added > 0:
        notes.append(
            f"Added {counted(added, 'adopter')} whom the list lacks, but who accepted an offer or "
            "were reported. If the list lacks others too, the estimate is too high."
        )
    return notes
