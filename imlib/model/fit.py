"""What past data say of the assumptions, and how little they may say. `calibrate` makes one."""

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

from imlib.errors import InputError
from imlib.records import UNLISTED, Names, Shown, as_plain, fingerprint, from_plain
from imlib.storage.locations import Location, locate

FORMAT, VERSION, FILE = "imlib-fit", 1, "fit.json"


@dataclass(frozen=True)
class CurvePoint:
    """`offers` counts those above the point before, and up to this one."""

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


@dataclass(frozen=True, repr=False)
class Fit(Shown):
    """The curves, α and the organic rate that fit past data, each with a 95 % interval.

    `group_spread` is the deviation of groups' organic rates, as a share of their mean. `days` is
    the length of campaign to which a log's rates are scaled. `Problem(fit=...)` takes it all.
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

    @property
    def curve_points(self) -> dict[str, list[tuple[float, float]]]:
        """As `Problem` takes them, without their uncertainty."""
        points: dict[str, list[tuple[float, float]]] = {}
        for point in self.curves:
            points.setdefault(point.curve, []).append((point.discount, point.chance))
        return points


def laid_over(earlier: Fit | None, new: Fit) -> Fit:
    """The new fit, with the curves or the α and organic rate of the earlier one if it has none."""
    if earlier is None or (new.draws.curves and new.draws.alpha):
        return new
    of_offers, of_adoptions = (new, earlier) if new.draws.curves else (earlier, new)
    curves = {n: getattr(of_offers.draws, n) for n in ("knots", "curves", "tried", "segments")}
    draws = replace(of_adoptions.draws, **curves)
    return replace(of_adoptions, curves=of_offers.curves, notes=new.notes, draws=draws)


def stored_form(fit: Fit) -> dict[str, Any]:
    body = as_plain(fit) | {"draws": vars(fit.draws)}
    return {"format": FORMAT, "version": VERSION, "sha256": fingerprint(body), "fit": body}


def write_fit(fit: Fit, folder: Location) -> None:
    (folder / FILE).write(json.dumps(stored_form(fit), separators=(",", ":")).encode())


def fit_of(given: Any) -> Fit | None:
    """From a `Fit`, its folder or file, or its stored form."""
    if given is None or isinstance(given, Fit):
        return given
    if isinstance(given, Mapping):
        return _restored(given, "fit")
    if not isinstance(given, str | os.PathLike | Location):
        raise InputError(f"fit must be an imlib.Fit or its folder, not a {type(given).__name__}")
    place = locate(given)
    file = place / FILE if place.is_folder() else place
    if not file.exists():
        raise InputError(f"{place}: there is no fit; `imlib calibrate --out` makes one")
    try:
        record = json.loads(file.read())
    except ValueError:
        raise InputError(f"{file}: this is no fit, or a damaged one") from None
    return _restored(record, str(file))


def _restored(record: Any, where: str) -> Fit:
    if not isinstance(record, Mapping) or record.get("format") != FORMAT:
        raise InputError(f"{where}: this is no fit; give the folder of `imlib calibrate --out`")
    if record.get("version") != VERSION:
        raise InputError(
            f"{where}: the fit has version {record.get('version')}, and this imlib reads "
            f"{VERSION}; upgrade imlib"
        )
    if record.get("sha256") != fingerprint(record.get("fit")):
        raise InputError(f"{where}: the fit is damaged or was edited; calibrate again")
    return from_plain(Fit, record["fit"])
