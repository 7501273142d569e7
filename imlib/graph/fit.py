"""Notices, from degrees alone, a graph that the model does not fit."""

from dataclasses import dataclass

from imlib.arrays import Array
from imlib.graph.probabilities import Rule


@dataclass(frozen=True)
class Shape:
    """Counts of users, which add up over shards."""

    influenced: int = 0  # who have an arc in
    by_one: int = 0  # who have exactly one
    passing_on: int = 0  # who have arcs both in and out

    @classmethod
    def of(cls, inward: Array, outward: Array) -> "Shape":
        groups = (inward > 0, inward == 1, (inward > 0) & (outward > 0))
        return cls(*(int(group.sum()) for group in groups))

    def __add__(self, other: "Shape") -> "Shape":
        return Shape(
            self.influenced + other.influenced,
            self.by_one + other.by_one,
            self.passing_on + other.passing_on,
        )

    def doubts(self, name: str, rule: Rule) -> list[str]:
        doubts = []
        if rule.alpha == 1 and self.by_one >= 0.9 * self.influenced:
            doubts.append(
                f"{name} looks like a referral tree: {self.by_one / self.influenced:.0%} of the "
                "users who can be influenced have in-degree 1, so their arc has probability 1 and "
                "the forecast takes their adoption as certain. Give a realistic chance with "
                "--alpha, or fit one with `imlib calibrate`."
            )
        if not self.passing_on:
            doubts.append(
                f"In {name}, no user has arcs both in and out, so nothing spreads beyond one step. "
                "Do both columns hold users? If each friendship is listed once, add --undirected."
            )
        return doubts
