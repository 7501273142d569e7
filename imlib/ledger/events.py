"""All that can happen to a campaign. `Ledger.apply` says what each event does.

An event names users as `Users`, and offers by their numbers. Neither shifts with an amendment:
users are stored by id, and are nodes only while a graph is open. Every subclass is stored under
its name, with its fields, so both are part of the format.
"""

from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar

import numpy as np

from imlib.arrays import Array
from imlib.errors import counted
from imlib.messages import flag_of

Users = Annotated[Array, "users"]  # -1 stands for nobody
Numbers = Annotated[Array, "int64"]
Reals = Annotated[Array, "float64"]
Flags = Annotated[Array, "bool"]


@dataclass(frozen=True)
class Event:
    kind: ClassVar[str] = "news"  # on the timeline: round, news, correction or amendment
    changes_problem: ClassVar[bool] = False

    def __str__(self) -> str:
        """What was recorded, as a noun phrase."""
        raise NotImplementedError


@dataclass(frozen=True)
class Issued(Event):
    """A round. Its offers were checked when they were made, and are facts from then on."""

    kind = "round"

    users: Users
    stages: Numbers
    amounts: Numbers
    via: Users
    gains: Reals
    sending: Reals  # these three as in `Charges`, at `price`
    if_accepted: Reals
    if_refused: Reals
    price: float | None
    withheld: Flags
    holdout: float  # the chance with which each stage 2 offer was withheld
    risk: float  # the chance of an overrun that this round adds
    memo_users: Users
    memo_tables: Numbers
    memo_values: Reals
    day: int | None = None  # of the calendar, if there is one
    valid_days: int | None = None
    # Each offer's chance of persuading and of being accepted, as was believed then. They are empty
    # in a simulated campaign, and in one from before they were stored.
    persuading: Reals = field(default_factory=lambda: np.empty(0))
    accepting: Reals = field(default_factory=lambda: np.empty(0))
    # These two are None in a round from before they were stored. The terms then stand for them.
    agent_reward: float | None = None
    in_sums: bool | None = None  # whether its coupons take a sum off, and not a share
    pairs: Numbers = field(default_factory=lambda: np.empty(0, np.int64))  # of asks, as in `Asks`

    def __str__(self) -> str:
        withheld = int(self.withheld.sum())
        sent = counted(len(self.users) - withheld, "offer")
        return f"{sent}, and {withheld:,} withheld" if withheld else sent


@dataclass(frozen=True)
class Ended(Event):
    kind = "round"

    def __str__(self) -> str:
        return "the end of the campaign"


@dataclass(frozen=True)
class Waited(Event):
    """Nothing could be sent, and the campaign looks again on this day."""

    kind = "round"

    until: int

    def __str__(self) -> str:
        return f"a wait until day {self.until}"


@dataclass(frozen=True)
class Postponed(Event):
    """The last round was never sent. It goes out on this day, and expires as much later."""

    kind = "round"

    day: int

    def __str__(self) -> str:
        return f"a delay of the round until day {self.day}"


@dataclass(frozen=True)
class Dated(Event):
    """Redemptions are reported up to this day. `start` gives a campaign its first date."""

    day: int
    start: str | None = None
    trusted: int | None = None  # the day up to which silence counts, if that is an earlier one
    is_confirmed: bool = False

    def __str__(self) -> str:
        if self.trusted in (None, self.day):
            return f"that redemptions are known up to day {self.day}"
        return f"a list of redemptions that may not reach day {self.day}"


@dataclass(frozen=True)
class DatesTakenBack(Event):
    """The campaign returns to `day`, or with None to before its first date.

    Answers and adopters that were reported since then are kept.
    """

    kind = "correction"

    day: int | None
    rounds: int  # those that stay
    reopened: Numbers  # the offers that a later date had closed
    had_ended: bool

    def __str__(self) -> str:
        return "a date taken back"


@dataclass(frozen=True)
class HeldElsewhere(Event):
    """Other campaigns hold these users, each until a day. This replaces any earlier such list."""

    users: Users
    until: Numbers

    def __str__(self) -> str:
        return f"that other campaigns hold {counted(len(self.users), 'user')}"


@dataclass(frozen=True)
class Answered(Event):
    offers: Numbers
    accepted: Flags
    latest: int | None = None  # the day of the latest answer, if every answer has a date

    def __str__(self) -> str:
        return counted(len(self.offers), "new answer")


@dataclass(frozen=True)
class AcceptedLate(Event):
    offers: Numbers
    latest: int | None = None  # as in `Answered`

    def __str__(self) -> str:
        return counted(len(self.offers), "redemption")


@dataclass(frozen=True)
class Billed(Event):
    """What these accepted coupons have really taken off in all, in money."""

    offers: Numbers
    costs: Reals

    def __str__(self) -> str:
        return f"the cost of {counted(len(self.offers), 'used code')}"


@dataclass(frozen=True)
class Ordered(Event):
    """The news in a table of orders.

    The first five fields have a row for each use of a coupon, as in `Use`. `last_day`, `quiet_days`
    and `told_apart_by` are as in `Books`. The `refunded` users have no order left.
    """

    offers: Numbers
    keys: Numbers
    costs: Reals
    revenues: Reals
    days: Numbers
    buyers: Users
    bought_on: Numbers
    refunded: Users
    last_day: int
    quiet_days: int
    told_apart_by: str | None
    # For each use of an ask's code, as in `Use`.
    are_new: Flags = field(default_factory=lambda: np.empty(0, bool))
    are_tied: Flags = field(default_factory=lambda: np.empty(0, bool))

    def __str__(self) -> str:
        refunds = int((self.revenues < 0).sum())
        uses = counted(len(self.offers) - refunds, "order") + " with a code"
        uses += f", {refunds:,} refunded" * bool(refunds)
        if len(self.are_new):
            return f"{uses}, {int(self.are_new.sum()):,} of them by new customers"
        return f"{uses}, {counted(len(self.buyers), 'new buyer')}"


@dataclass(frozen=True)
class Measured(Event):
    """The `Measurement` of a campaign that was over, as plain data, for its page."""

    result: dict[str, Any]

    def __str__(self) -> str:
        return "the measured effect"


@dataclass(frozen=True)
class Corrected(Event):
    kind = "correction"

    offers: Numbers
    accepted: Flags

    def __str__(self) -> str:
        return counted(len(self.offers), "corrected answer")


@dataclass(frozen=True)
class Closed(Event):
    offers: Numbers

    def __str__(self) -> str:
        return counted(len(self.offers), "closed offer")


@dataclass(frozen=True)
class Withdrawn(Event):
    offers: Numbers

    def __str__(self) -> str:
        return counted(len(self.offers), "withdrawn offer")


@dataclass(frozen=True)
class Adopted(Event):
    users: Users
    confirmed: Users  # known already, since they accepted an offer
    is_complete: bool = False  # then the cascades so far count as finished

    def __str__(self) -> str:
        return counted(len(self.users), "new buyer")


@dataclass(frozen=True)
class AdoptionTakenBack(Event):
    kind = "correction"

    users: Users

    def __str__(self) -> str:
        return f"{counted(len(self.users), 'buyer')} taken back"


@dataclass(frozen=True)
class OptedOut(Event):
    users: Users
    offers: Numbers  # the open ones that this closes
    answers: Numbers  # those to which opting out was given as the answer

    def __str__(self) -> str:
        return counted(len(self.users), "opt-out")


@dataclass(frozen=True)
class OptOutTakenBack(Event):
    kind = "correction"

    users: Users

    def __str__(self) -> str:
        return f"{counted(len(self.users), 'opt-out')} taken back"


@dataclass(frozen=True)
class Erased(Event):
    """These users go by pseudonyms under this key, and get no offer again."""

    changes_problem = True

    users: Users
    offers: Numbers  # the open ones that this closes
    key: str

    def __str__(self) -> str:
        return f"the erasure of {counted(len(self.users), 'id')}"


@dataclass(frozen=True)
class Introduced(Event):
    """These agents have introduced friends: agent i the next `sizes[i]` entries of `friends`."""

    changes_problem = True

    agents: Users
    sizes: Numbers
    friends: Users

    def __str__(self) -> str:
        return f"the introductions of {counted(len(self.agents), 'agent')}"


@dataclass(frozen=True)
class SeenThrough(Event):
    """All adopters that follow from the offers up to this round have been reported."""

    round: int
    settled: int  # the last of those rounds in which no offer was open any more

    def __str__(self) -> str:
        return f"that buyers are known through round {self.round}"


@dataclass(frozen=True)
class CodesGiven(Event):
    offers: Numbers
    codes: list[str]

    def __str__(self) -> str:
        return counted(len(self.codes), "code")


@dataclass(frozen=True)
class Amended(Event):
    """`changes` holds arguments of the problem, by id, and perhaps `rounds` and `graph`."""

    kind = "amendment"
    changes_problem = True

    changes: dict[str, Any]
    reopens: bool
    risk: float | None = field(default=None)  # if set, it replaces the risk taken so far

    def __str__(self) -> str:
        def told(name: str, value: Any) -> str:
            is_number = type(value) in (int, float)
            return f"{flag_of(name)} {value:,g}" if is_number else flag_of(name)

        if not self.changes:
            return "the reopening of the campaign"
        return f"an amendment of {', '.join(told(*each) for each in self.changes.items())}"
