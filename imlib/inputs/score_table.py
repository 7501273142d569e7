"""Users' scores as clean columns, whatever they were read from."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa

from imlib.arrays import Array
from imlib.texts import Texts


@dataclass(frozen=True, eq=False)
class ScoreTable:
    """`chances[i, j]` is the chance that `users[i]` buys with `discounts[j]`, which ascend.

    The first discount is 0, for no offer. Scores that `is_fitted` take their uncertainty from their
    fit.
    """

    name: str
    users: Texts
    discounts: Array
    chances: Array
    is_fitted: bool = False
    notes: Sequence[str] = ()
    doubts: Sequence[str] = ()
    barred: frozenset[str] = frozenset()  # those who may get no offer

    @classmethod
    def of_arrow(cls, name: str, table: pa.Table, is_fitted: bool) -> "ScoreTable":
        discounts = np.array([float(title[:-1] + "e-2") for title in table.column_names[1:]])
        chances = np.stack([column.to_numpy() for column in table.columns[1:]], axis=1)
        return cls(name, Texts.of(*table["user"].chunks), discounts, chances, is_fitted)

    def as_arrow(self) -> pa.Table:
        """A column `user`, and one for each discount, as `--scores` takes them."""
        titles = (
            f"{100 * discount:.4f}".rstrip("0").rstrip(".") + "%" for discount in self.discounts
        )
        columns = dict(zip(titles, map(np.ascontiguousarray, self.chances.T), strict=True))
        return pa.table({"user": pa.array(self.users, pa.string()), **columns})

    @cached_property
    def fingerprint(self) -> str:
        """A hash of the scores, whatever the order of their rows."""
        digest = hashlib.sha256(self.users.ascending().joined("\0"))
        for numbers in (
            self.discounts,
            self.chances.take(self.users.order, axis=0),
            np.array([self.is_fitted]),
        ):
            digest.update(numbers.astype("<f8").tobytes())
        return digest.hexdigest()
