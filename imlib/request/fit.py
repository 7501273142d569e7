"""What past data say of the assumptions, and how little they may say. `calibrate` makes one."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from imlib.arrays import Array
from imlib.errors import InputError
from imlib.inputs.score_table import ScoreTable
from imlib.messages import mention, mention_call
from imlib.records import OPTIONAL, UNLISTED, Names, Shown, as_plain, fingerprint, from_plain
from imlib.request.terms import Terms

FORMAT, VERSION = "imlib-fit", 2
TARGETING = "targeting"  # the only check that tests the offers; the others test the adoptions


@dataclass(frozen=True)
class CurvePoint:
    """One point of a fitted curve, with a 95 % interval from `low` to `high`.

    `offers` counts the past offers with a discount above the previous point's, up to this one's.
    """

    curve: str
    discount: float
    chance: float
    low: float
    high: float
    offers: int


@dataclass(frozen=True, repr=False)
class Estimate(Shown):
    """`low` to `high` is a 95 % interval."""

    _headline: ClassVar[Names] = ("estimate", "low", "high")

    estimate: float
    low: float
    high: float


@dataclass(frozen=True, repr=False)
class Alpha(Estimate):
    seeds: int
    influenced: int  # adopters with a chain of adopters from a seed
    unexplained: int  # the other adopters


@dataclass(frozen=True, repr=False)
class GroupRate(Estimate):
    """A group's organic rate."""

    group: str
    users: int


@dataclass(frozen=True)
class Finding:
    """One check of a fit. `passed` is None if the data do not allow it."""

    name: str
    passed: bool | None
    verdict: str
    figures: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class HeldOut:
    """Adopters whom a backtest's fit had not seen, beside its forecast and the flat rate's."""

    name: str
    outcome: float
    forecast: float
    flat: float
    p05: float | None = None
    p95: float | None = None


@dataclass(frozen=True)
class FittedAsks:
    """What past referral asks have shown.

    The fields are those of `PairRates` and `Asks`, except that `anyway` is a rate per day.
    """

    amounts: list[list[float]]
    mean: list[float]
    covariance: list[list[float]]
    timings: list[float]
    known_share: float
    anyway: float | None


@dataclass(frozen=True)
class Draws:
    """Equally likely assumptions. Entry i of every list belongs to the same draw.

    Organic adoption is held as a hazard h, whose chance is 1 - e^-h. A known group's is that of
    `everyone`, times a ratio whose mean and deviation are in `ratios`.
    """

    knots: list[float] = field(default_factory=list)
    curves: dict[str, list[list[float]]] = field(default_factory=dict)  # the chances at the knots
    tried: dict[str, list[float]] = field(default_factory=dict)  # the least and the most discount
    segments: dict[str, list[str]] = field(default_factory=dict)  # each curve's users
    alpha: list[float] = field(default_factory=list)
    everyone: list[float] = field(default_factory=list)
    unseen: list[float] = field(default_factory=list)  # a group that the data do not hold
    ratios: dict[str, list[float]] = field(default_factory=dict)
    members: dict[str, list[str]] = field(default_factory=dict)  # each group's users
    delays: list[list[float]] | None = None  # of redemptions: the median in days, and the shape
    # The share of organic buyers who used a coupon, and so count in these curves. None means all.
    coupon_share: float | None = None
    # The campaign whose answers or adopters were fitted: its tag, and how many events it had.
    answers_of: list[Any] | None = None
    adopters_of: list[Any] | None = None
    scores_hash: str | None = None  # the fingerprint of the scores that are kept beside the fit
    borrowed: list[float] | None = None  # as in `Shoppers`, from a test's orders
    daily_orders: float | None = None  # of the whole shop, in the weeks before that test
    is_of_this_season: bool | None = None  # true within the campaign that it was fitted to
    asks: FittedAsks | None = None


@dataclass(frozen=True, repr=False)
class Fit(Shown):
    """The curves, α and the organic rate that fit past data, each with a 95 % interval.

    `group_spread` is the deviation of groups' organic rates, as a share of their mean. `days` is
    the period that the rates refer to, if it is known. `Problem(fit=...)` takes it all.
    """

    _headline: ClassVar[Names] = ("curves", "alpha", "organic")
    _listed = "curves"

    curves: list[CurvePoint]
    alpha: Alpha | None
    notes: list[str]
    organic: Estimate | None = None
    group_spread: Estimate | None = None
    groups: list[GroupRate] = field(default_factory=list)
    days: float | None = None
    checks: list[Finding] = field(default_factory=list)
    backtest: list[HeldOut] = field(default_factory=list)
    draws: Draws = field(default_factory=Draws, metadata=UNLISTED)
    redeem_days: Estimate | None = field(default=None, metadata=OPTIONAL)
    qini: list[list[float]] | None = field(default=None, metadata=OPTIONAL)
    score_table: ScoreTable | None = field(default=None, metadata=UNLISTED, compare=False)

    @property
    def may_be_likeness(self) -> bool:
        """Whether no check could tell its word of mouth from friends who are merely alike."""
        checks = {check.name: check for check in self.checks}
        telling = [checks[name].passed for name in ("placebo", "randomization") if name in checks]
        is_refuted = self.alpha is not None and self.most_alpha < self.alpha.low
        return is_refuted or (bool(telling) and not any(telling))

    @property
    def most_alpha(self) -> float:
        """The highest α that the randomization check allows, or 1 if there was no such check."""
        return min(
            (c.figures.get("high", 1.0) for c in self.checks if c.name == "randomization"),
            default=1.0,
        )

    def period(self, valid_days: int) -> float | None:
        """The days that the organic rate refers to. An undated test ran for a coupon's life."""
        return self.days or (min(valid_days, Terms().valid_days) if self.draws.curves else None)

    def scores(self) -> Any:
        """An Arrow table of user, discount and chance, from a fit to features. 0 is no offer."""
        import pyarrow as pa

        if (table := self.score_table) is None:
            raise InputError(f"this fit has no scores; calibrate with {mention('features')}")
        users = np.arange(len(table.users)).repeat(len(table.discounts))
        return pa.table(
            {
                "user": pa.array(table.users, pa.string()).take(users),
                "discount": np.tile(table.discounts, len(table.users)),
                "chance": table.chances.ravel(),
            }
        )

    @property
    def curve_points(self) -> dict[str, list[tuple[float, float]]]:
        """The fitted curves in the form that `Problem` takes, without their uncertainty."""
        points: dict[str, list[tuple[float, float]]] = {}
        for point in self.curves:
            points.setdefault(point.curve, []).append((point.discount, point.chance))
        return points


def merged_fit(earlier: Fit | None, new: Fit) -> Fit:
    """Return the new fit, completed from the earlier one.

    A new fit without curves takes the earlier curves. One with only curves takes the earlier α and
    organic rate.
    """
    if earlier is None or (new.draws.curves and (new.draws.alpha or not earlier.draws.everyone)):
        return new
    of_offers, of_adoptions = (new, earlier) if new.draws.curves else (earlier, new)
    names = (
        "knots",
        "curves",
        "tried",
        "segments",
        "delays",
        "answers_of",
        "scores_hash",
        "borrowed",
        "daily_orders",
    )
    curves = {name: getattr(of_offers.draws, name) for name in names}
    if not of_offers.draws.everyone:  # then its curves include those who buy anyway
        anyway = -np.expm1(-np.array(of_adoptions.draws.everyone))[:, None]
        anyway *= of_offers.draws.coupon_share or 1
        drawn = of_offers.draws.curves.items()
        curves["curves"] = {
            name: share_persuaded(np.array(own), anyway).tolist() for name, own in drawn
        }
    draws = replace(of_adoptions.draws, **curves)
    kept = ("curves", "redeem_days", "score_table", "qini")
    own = {name: getattr(of_offers, name) for name in kept}
    checks = [check for check in of_adoptions.checks if check.name != TARGETING]
    checks += [check for check in of_offers.checks if check.name == TARGETING]
    return replace(of_adoptions, **own, checks=checks, notes=new.notes, draws=draws)


def share_persuaded(chances: Array, anyway: Array | float) -> Array:
    """Return the share whom an offer persuades, among those who would not buy anyway.

    `chances` is the share who buy with the offer, and `anyway` the share who buy without it.
    """
    return np.maximum(chances - anyway, 0) / (1 - anyway)


def stored_form(fit: Fit) -> dict[str, Any]:
    # Fields that are not set are left out, so that a fit of version 1 keeps its hash.
    draws = {name: value for name, value in vars(fit.draws).items() if value is not None}
    draws |= {"asks": as_plain(fit.draws.asks)} if fit.draws.asks else {}
    body = as_plain(fit) | {"draws": draws}
    return {"format": FORMAT, "version": VERSION, "sha256": fingerprint(body), "fit": body}


def restored(record: Any, where: str = "fit") -> Fit:
    """Return the fit that `stored_form` wrote, after checking its format, version and hash."""
    if not isinstance(record, Mapping) or record.get("format") != FORMAT:
        raise InputError(
            f"{where}: this is no fit; give the folder of {mention_call('calibrate', out=None)}"
        )
    if record.get("version") not in range(1, VERSION + 1):
        raise InputError(
            f"{where}: the fit has version {record.get('version')}, and this imlib reads up to "
            f"{VERSION}; upgrade imlib"
        )
    if record.get("sha256") != fingerprint(record.get("fit")):
        raise InputError(f"{where}: the fit is damaged or was edited; calibrate again")
    return from_plain(Fit, record["fit"])
