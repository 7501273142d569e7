"""How chance dealt the arms of a trial: within which strata, and to users or to whole clusters."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from imlib.arrays import Array
from imlib.errors import InputError, quoted
from imlib.inputs.times import written_days
from imlib.inputs.trial_columns import TrialColumns

_BANDS = 10  # of equal size, into which a column of many numbers or dates is cut
_NUMBER = r"^-?\d+(\.\d+)?([eE][-+]?\d+)?$"


@dataclass(frozen=True)
class Design:
    """For each user: their arm, of which 0 is the control, their stratum and their unit.

    A *unit* is what chance dealt: a cluster, or else the user. Strata and units count from 0.
    """

    arms: Array
    strata: Array
    units: Array

    @classmethod
    def of(
        cls, arms: Array, tables: Sequence[TrialColumns], segments: Sequence[Array] = ()
    ) -> "Design":
        """Return the design that these tables declare.

        Each of the `segments` is a stratum too, unless it divides a cluster.
        """
        strata = np.zeros(len(arms), np.int64)
        clustered = next((own for own in tables if own.clusters is not None), None)
        if clustered is None or clustered.clusters is None:
            declared = [_as_strata(own.strata) for own in tables if own.strata is not None]
            return cls(arms, combined(strata, *segments, *declared), np.arange(len(arms)))
        names, clusters = clustered.clusters, codes_of(clustered.clusters)
        for row in np.flatnonzero(arms != commonest(arms, clusters)[clusters])[:1].tolist():
            raise InputError(
                f"{clustered.where(row)}: cluster {quoted(names[row].as_py())} has users in two "
                "arms, so it was not assigned whole. If chance dealt the arms within each, it is a "
                "stratum"
            )
        whole = [own for own in segments if (own == commonest(own, clusters)[clusters]).all()]
        declared = [_of_clusters(own, names, clusters) for own in tables if own.strata is not None]
        return cls(arms, combined(strata, *whole, *declared), clusters)

    def take(self, rows: Array) -> "Design":
        return Design(self.arms[rows], combined(self.strata[rows]), combined(self.units[rows]))

    @cached_property
    def firsts(self) -> Array:
        """One user of each unit."""
        return np.unique(self.units, return_index=True)[1]

    @property
    def has_clusters(self) -> bool:
        return len(self.firsts) < len(self.units)

    def means(self, values: Array) -> Array:
        """For each user, the mean of these values in their stratum."""
        return (np.bincount(self.strata, values) / np.bincount(self.strata))[self.strata]

    @cached_property
    def treated_shares(self) -> Array:
        """For each user, the share of their stratum that is not in the control arm."""
        return self.means(self.arms > 0)

    @property
    def are_comparable(self) -> Array:
        """For each user, whether their stratum has both the control and another arm."""
        return (self.treated_shares > 0) & (self.treated_shares < 1)

    def variance_terms(self, contributions: Array) -> Array:
        """Terms that add up to the variance of the sum of these, one for each user.

        Where both arms of a stratum have several units, each is set against the others of its arm,
        as in Neyman's estimator, with Bell and McCaffrey's correction for a unit's own weight.
        A smaller stratum, such as a pair, shows no scatter within an arm, and counts as a whole.
        """
        sums, sizes = np.bincount(self.units, contributions), np.bincount(self.units)
        strata = self.strata[self.firsts]
        cells = 2 * strata + (self.arms[self.firsts] > 0)
        count = int(strata.max()) + 1
        is_small = np.bincount(cells, minlength=2 * count).reshape(-1, 2).min(axis=1) < 2
        weights = sizes / np.bincount(cells, sizes)[cells]
        apart = sums - weights * np.bincount(cells, sums)[cells]
        own = ~is_small[strata]
        of_small = np.bincount(strata, sums)[is_small] ** 2 * count / max(1, count - 1)
        return np.concatenate([apart[own] ** 2 / (1 - weights[own]), of_small])

    def as_coins(self, scores: Array) -> tuple[Array, Array]:
        """Return each unit's score and chance, as independent coins with this design's variance."""
        strata, is_treated = self.strata[self.firsts], self.arms[self.firsts] > 0
        sizes = np.bincount(strata)
        sums = np.bincount(self.units, scores - self.means(scores))
        widening = np.sqrt(sizes / np.maximum(sizes - 1, 1))
        return sums * widening[strata], (np.bincount(strata, is_treated) / sizes)[strata]


def combined(*columns: Array) -> Array:
    """A number from 0 for each distinct combination, in the order of the columns' own numbers."""
    codes = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        codes = np.unique(codes << 32 | column.astype(np.int64), return_inverse=True)[1]
    return codes


def commonest(values: Array, units: Array, votes: Array | None = None) -> Array:
    """For each unit, the value with the most votes of its users, or of several such the lowest."""
    if units.max() + 1 == len(units):  # each user is a unit
        return values[np.argsort(units)]
    pairs = combined(units, values)
    order = np.lexsort((values, -np.bincount(pairs, votes)[pairs], units))
    return values[order[np.flatnonzero(np.diff(units[order], prepend=-1))]]


def codes_of(cells: pa.Array) -> Array:
    """A number for each distinct text, whatever the order of the rows."""
    return np.asarray(pc.rank(cells, tiebreaker="dense")).astype(np.int64) - 1


def bands_of(cells: pa.Array) -> Array | None:
    """Return each cell's band: its day, or its decile among numbers or many days. None for text."""
    filled = np.asarray(pc.not_equal(cells, ""))
    if not filled.any():
        return None
    written = cells.filter(filled)
    if not np.isnan(written_days(written[:1])).all():
        numbers = written_days(written)
    elif pc.all(pc.match_substring_regex(written, _NUMBER)).as_py():
        numbers = written.cast(pa.float64()).to_numpy()
    else:
        return None
    edges = np.unique(numbers)
    if len(edges) > 3 * _BANDS:  # so a month of days stays apart
        edges = np.nanquantile(numbers, np.arange(1, _BANDS) / _BANDS)
    bands = np.zeros(len(cells), np.int64)
    bands[filled] = 1 + edges.searchsorted(numbers)
    return combined(bands)


def _as_strata(cells: pa.Array) -> Array:
    """Return a stratum for each value, or for each band if most users have a value of their own."""
    codes = codes_of(cells)
    is_alone = np.bincount(codes)[codes] == 1
    bands = bands_of(cells) if is_alone.mean() > 1 / 2 else None
    return codes if bands is None else bands


def _of_clusters(table: TrialColumns, names: pa.Array, clusters: Array) -> Array:
    """Each user's stratum, which is that of their cluster even if the table has none for them."""
    assert table.strata is not None
    own, is_stated = _as_strata(table.strata), np.asarray(pc.not_equal(table.strata, ""))
    strata = commonest(own, clusters, is_stated)[clusters]
    for row in np.flatnonzero(is_stated & (own != strata))[:1].tolist():
        other = int(np.argmax(is_stated & (own == strata) & (clusters == clusters[row])))
        here, there = (quoted(table.strata[each].as_py()) for each in (row, other))
        raise InputError(
            f"{table.where(row)}: cluster {quoted(names[row].as_py())} is in stratum {here} here, "
            f"and in {there} elsewhere. A cluster that was assigned whole has one stratum, so "
            "correct the rows, or do not give this column as the stratum"
        )
    return strata
