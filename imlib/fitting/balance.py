"""Refuses a trial in which the arms' shares differ by a column that its design does not name.

Such a column is a stratum, a cluster or something that was recorded afterwards, and only the user
knows which. Pearson's statistic finds the candidates quickly. Its tail is too light where values
are rare, so dealing the arms again within the strata has the last word.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy.special import chdtrc

from imlib.arrays import Array
from imlib.errors import InputError, quoted
from imlib.fitting.design import Design, bands_of, codes_of, combined, commonest
from imlib.inputs.times import written_days
from imlib.inputs.trial_columns import FEW_ROWS, TrialColumns
from imlib.messages import mention

_FALSE_ALARMS = 0.005  # the share of honest trials that are asked about, over all their columns
_MOST_DEALS, _FEWEST_DEALS = 2000, 20  # shuffles of the arms; more resolve a smaller chance
_MOST_DEALT = 10_000_000  # units in all deals together, which take about a second


def refuse_imbalance(design: Design, tables: Sequence[TrialColumns]) -> None:
    units = design.take(design.firsts)
    tests = [
        (table, title, groups, units.arms == arm)
        for table in tables
        for title in _titles_to_test(design, table)
        for groups in _groupings(table.others[title], design)
        for arm in _arms_to_test(units.arms)
    ]
    chances = [_chance_by_pearson(groups, is_in, units) for *_, groups, is_in in tests]
    for number in np.argsort(chances, kind="stable").tolist():
        table, title, groups, is_in = tests[number]
        if chances[number] * len(tests) < _FALSE_ALARMS and not _is_matched_by_a_shuffle(
            groups, is_in, units
        ):
            cells = table.others[title].take(_typical_users(codes_of(table.others[title]), design))
            raise InputError(_question(table, title, cells, groups, is_in))


def goes_with_the_arm(design: Design, codes: Array) -> bool:
    """Whether the arms' shares differ by these numbers of the users, beyond chance."""
    units, groups = design.take(design.firsts), commonest(codes, design.units)
    arms = [units.arms == arm for arm in _arms_to_test(units.arms)]
    return any(
        _chance_by_pearson(groups, is_in, units) * len(arms) < _FALSE_ALARMS
        and not _is_matched_by_a_shuffle(groups, is_in, units)
        for is_in in arms
    )


def _titles_to_test(design: Design, table: TrialColumns) -> list[str]:
    """Return the titles of the columns to test. Dates that one arm lacks are skipped or refused.

    A control arm often has no dates, since nothing was sent to it. That is harmless if each stratum
    has one day. With several, the arms' shares may have changed from day to day, and nothing shows
    it. Gaps that fall on all arms alike are a value like any other.
    """
    title = table.dates_title
    if title is None or (is_dated := np.asarray(pc.not_equal(table.others[title], ""))).all():
        return [*table.others]
    arms = combined(design.arms)
    if (np.bincount(arms, is_dated) <= FEW_ROWS * np.bincount(arms)).any():
        if _has_one_day_each(design.strata[is_dated], table.others[title].filter(is_dated)):
            return [other for other in table.others if other != title]
        cause = "is empty for all or nearly all of one arm, while the other users' dates differ"
    elif goes_with_the_arm(design, ~is_dated):
        cause = "is empty more often in one arm, beyond chance"
    else:
        return [*table.others]
    start = f" and {mention('start', blank='DATE')}" * (table.argument == "assigned")
    raise InputError(
        f"{table.where(int(is_dated.argmin()))}: column {quoted(title)} {cause}. So it cannot be "
        "checked that the arms had the same shares on each day, and as long to buy. Fill in the "
        "day on which each user was assigned. If all were assigned at once, give "
        f"{mention('ignore', f'{table.argument}:{title}')}{start}"
    )


def _has_one_day_each(strata: Array, dates: pa.Array) -> bool:
    """Whether no stratum has two days. Dates that cannot be read are compared as text."""
    if not len(strata):
        return True
    days = written_days(dates)
    codes = codes_of(dates) if np.isnan(days).any() else np.unique(days, return_inverse=True)[1]
    return bool(combined(strata, codes).max() == combined(strata).max())


def _arms_to_test(arms: Array) -> list[int]:
    """Return the arms whose shares are tested. Of two, one is enough."""
    present = np.unique(arms).tolist()
    return present if len(present) > 2 else present[1:]


def _groupings(cells: pa.Array, design: Design) -> Iterator[Array]:
    """Yield each unit's group by its value, and then by its band if that is coarser.

    A cluster counts once, by its commonest value, so a few odd rows in it hide nothing.
    """
    codes = codes_of(cells)
    users = _typical_users(codes, design)
    yield codes[users]
    bands = bands_of(cells)
    if bands is not None and bands.max() < codes.max():
        yield bands[users]


def _typical_users(codes: Array, design: Design) -> Array:
    """For each unit, one of its users who has its commonest value."""
    users = np.flatnonzero(codes == commonest(codes, design.units)[design.units])
    return users[np.unique(design.units[users], return_index=True)[1]]


def _pearson(groups: Array, is_in: Array, shares: Array) -> tuple[float, int]:
    """Return Pearson's statistic and its number of groups, leaving out groups of one unit."""
    variances = np.bincount(groups, shares * (1 - shares))
    counts = (np.bincount(groups) > 1) & (variances > 0)
    excess = np.bincount(groups, is_in - shares)
    return float((excess[counts] ** 2 / variances[counts]).sum()), int(counts.sum())


def _chance_by_pearson(groups: Array, is_in: Array, units: Design) -> float:
    statistic, count = _pearson(groups, is_in, units.means(is_in))
    return float(chdtrc(max(1, count - 1), statistic))


def _is_matched_by_a_shuffle(groups: Array, is_in: Array, units: Design) -> bool:
    """Return whether any shuffle of the arms within the strata is as uneven as the real ones."""
    shares, random = units.means(is_in), np.random.default_rng(0)
    order = np.lexsort((is_in, groups, units.strata))  # so the order of the rows does not matter
    groups, is_in, shares, strata = (each[order] for each in (groups, is_in, shares, units.strata))
    least = _pearson(groups, is_in, shares)[0] * (1 - 1e-9)
    for _ in range(int(np.clip(_MOST_DEALT // len(groups), _FEWEST_DEALS, _MOST_DEALS))):
        dealt = is_in[np.argsort(strata + random.random(len(strata)))]
        if _pearson(groups, dealt, shares)[0] >= least:
            return True
    return False


def _question(table: TrialColumns, title: str, cells: pa.Array, groups: Array, is_in: Array) -> str:
    sizes, inside = np.bincount(groups), np.bincount(groups, is_in)
    excess = (inside - sizes * is_in.mean()) / np.sqrt(np.maximum(sizes, 1))

    def example(group: int) -> str:
        own = sorted({*cells.filter(groups == group).to_pylist()})
        value = quoted(own[0], 30) if own[0] else "empty"
        share = f"{inside[group]:,.0f} of {sizes[group]:,}"
        return f"{share} where it is {value}" + " or near that" * (len(own) > 1)

    def flag(role: str) -> str:
        return mention("columns", f"{table.argument}:{role}={title}")

    ways = {
        "whole ones were assigned": flag("cluster"),
        "chance dealt the arms within each value": flag("stratum"),
        "it was recorded afterwards, or only names the arm": (
            mention("ignore", f"{table.argument}:{title}")
        ),
    }
    fixes_the_arm = ((inside == 0) | (inside == sizes)).all()
    del ways["chance dealt the arms within each value" if fixes_the_arm else next(iter(ways))]
    joining = " A table has one stratum, so join the two columns." * (table.strata is not None)
    return (
        f"{table.name}: column {quoted(title)} "
        f"{'fixes the arm' if fixes_the_arm else 'goes with the arm, beyond chance'}: one arm has "
        f"{example(int(excess.argmax()))}, and {example(int(excess.argmin()))}. "
        + " ".join(f"If {case}, give {way}." for case, way in ways.items())
        + joining * (not fixes_the_arm)
    )
