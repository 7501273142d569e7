"""Who counts in a cascade, and for how much."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from imlib.arrays import NOBODY, Array, frozen, is_in
from imlib.errors import InputError, check_number, quoted
from imlib.inputs.rows import LARGEST_AMOUNT
from imlib.inputs.user_table import UserTable

_MEAN_BITS = 20  # of the mean weight: exact to a millionth, and far from overflowing a sum


@dataclass(frozen=True)
class Values:
    """Each user's value as a whole *weight*, so that sums do not depend on their order."""

    num_nodes: int = 1
    nodes: Array = field(default_factory=lambda: NOBODY)  # ascending: those with their own weight
    weights: Array = field(default_factory=lambda: NOBODY)
    default: int = 1
    unit: float = 1.0  # the value of a weight of 1

    @classmethod
    def of(cls, num_nodes: int, nodes: Array, values: Array, default: float) -> "Values":
        mean = (math.fsum(values) + default * (num_nodes - len(nodes))) / num_nodes
        if not mean:
            raise InputError("every user's value is 0, so there is nothing to gain")
        unit = 2.0 ** (math.frexp(max(mean, 1e-30))[1] - _MEAN_BITS)
        order = np.argsort(nodes)
        weights = np.round(values[order] / unit).astype(np.int64)
        return cls(
            num_nodes, nodes[order], weights, round(default / unit) * (len(nodes) < num_nodes), unit
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "by_node"}

    @property
    def are_even(self) -> bool:
        return not len(self.nodes)

    @cached_property
    def by_node(self) -> Array:
        """Empty if all are even."""
        weights = np.full(0 if self.are_even else self.num_nodes, self.default, np.int64)
        weights[self.nodes] = self.weights
        return frozen(weights)

    @cached_property
    def mean(self) -> float:
        return self._moment(1)

    @cached_property
    def unevenness(self) -> float:
        """How many times more samples a user drawn at random needs, than if all were even."""
        return self._moment(2) / self.mean**2

    def _moment(self, power: int) -> float:
        others = float(self.default) ** power * (self.num_nodes - len(self.nodes))
        return (math.fsum(self.weights.astype(np.float64) ** power) + others) / self.num_nodes

    def weights_of(self, nodes: Array) -> Array:
        return np.full(len(nodes), self.default) if self.are_even else self.by_node[nodes]


class Sales(NamedTuple):
    """For each known adopter, the revenue and the margin that held when they bought."""

    revenues: Array
    margins: Array


def checked_values(table: UserTable) -> Array:
    if all(type(value) is float and 0 <= value <= LARGEST_AMOUNT for value in table.values):
        return np.array(table.values)
    return np.array(
        [
            check_number(f"{line}: the value of {quoted(user)}", value, 0, LARGEST_AMOUNT)
            for user, value, line in zip(table.users, table.values, table.lines, strict=True)
        ]
    )


@dataclass(frozen=True)
class Audience:
    """Customers adopted before the campaign: they are not counted, and pass nothing on."""

    customers: Array = field(default_factory=lambda: NOBODY)  # ascending nodes
    values: Values = field(default_factory=Values)
    is_valued: bool = False  # weights stand for money

    @property
    def gain_of_a_user(self) -> float:
        """Indexes count average users. Gains are shown in revenue only if users' values differ."""
        return 1.0 if self.values.are_even else self.values.mean * self.values.unit

    @property
    def measure(self) -> str:
        """What a plan maximizes."""
        return "adopters" if self.values.are_even else "revenue"

    def without_customers(self, nodes: Array) -> Array:
        return nodes[~is_in(nodes, self.customers)] if len(self.customers) else nodes

    def blocked(self, adopters: Array) -> Array:
        """Distinct nodes, since no adopter is a customer."""
        return np.concatenate([self.customers, adopters]) if len(self.customers) else adopters
