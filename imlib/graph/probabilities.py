"""The rules that give each arc its probability. Both engines get the same bits from them."""

import math
from dataclasses import dataclass

import numpy as np

from imlib.arrays import Array

IN_DEGREE, WEIGHT, GIVEN, TRIVALENCY, UNIFORM = (
    "in-degree",
    "weight",
    "given",
    "trivalency",
    "uniform",
)
NAMED_RULES = (IN_DEGREE, WEIGHT, GIVEN, TRIVALENCY)

_THREE_VALUES = np.array([0.1, 0.01, 0.001])  # those of the trivalency model


@dataclass(frozen=True)
class Rule:
    name: str
    level: float | None = None  # α, or the uniform probability

    @property
    def alpha(self) -> float | None:
        return self.level if self.name in (IN_DEGREE, WEIGHT) else None

    def __str__(self) -> str:
        return {
            IN_DEGREE: "An arc's probability is {:g} / the in-degree of its target.",
            WEIGHT: "An arc's probability is {:g} times its share of the weight into its target.",
            GIVEN: "Probabilities are as the table gives them.",
            TRIVALENCY: "Each arc has a probability of 0.1, 0.01 or 0.001, at random.",
            UNIFORM: "Every arc has the probability {:g}.",
        }[self.name].format(self.level)

    def of_in_degrees(self, degrees: Array) -> Array:
        return (self.level or 0) / np.maximum(degrees, 1)

    def of_arcs(self, sources: Array, targets: Array, given: Array | None, first: int = 0) -> Array:
        """The probabilities of all arcs into some nodes, none of which is below `first`.

        `given` has each arc's probability or its weight, if the rule takes one.
        """
        own = targets - first if first else targets
        if self.name == IN_DEGREE:
            return self.of_in_degrees(np.bincount(own))[own]
        if self.name == UNIFORM:
            return np.full(len(sources), self.level)
        if self.name == TRIVALENCY:
            return _THREE_VALUES[_mixed(sources, targets) % np.uint64(3)]
        given = np.empty(0) if given is None else given
        if self.alpha is None:
            return given
        totals = np.zeros(int(own.max(initial=0)) + 1, np.int64)
        np.add.at(totals, own, given)
        return self.alpha * (given / np.maximum(totals, 1)[own])


def weight_exponent(heaviest: float, rows: int) -> int:
    """Weights times 2 to this, rounded up, are whole numbers whose sums fit in 63 bits.

    Sums of floats would depend on the order of the rows.
    """
    return min(60 - rows.bit_length() - math.frexp(heaviest)[1], 1000)


def _mixed(sources: Array, targets: Array) -> Array:
    """The finalizer of SplitMix64, on both ends."""
    bits = sources.astype(np.uint64) << np.uint64(32) | targets.astype(np.uint64)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ bits >> np.uint64(shift)) * np.uint64(factor)
    return bits ^ bits >> np.uint64(31)
