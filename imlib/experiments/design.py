"""What an experiment covers: networks, conditions and contenders."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from imlib.errors import InputError, check_number, check_whole, counted
from imlib.graph.mixes import MIXES, dealt_curves
from imlib.graph.network import Graph
from imlib.graph.reading import GraphOptions
from imlib.inputs.tables import UserTable
from imlib.model.lookup import UserLookup
from imlib.model.pricing import Pricing
from imlib.model.problem import check_budget
from imlib.policies.catalog import PAPER_POLICIES, policy
from imlib.policies.policy import Policy
from imlib.sampling.coins import stream, uniforms
from imlib.simulation.runs import check_runs

GIVEN = "given"  # the mix that is the network's own table of curves


@dataclass(frozen=True)
class Contender:
    label: str
    policy: Policy

    @classmethod
    def of(cls, label: str, paper: bool, rounds: int | None) -> "Contender":
        """From NAME, NAME:paper or pooled:ROUNDS. `paper` and `rounds` go to those they fit."""
        name, colon, variant = label.partition(":")
        if colon and variant != "paper" and not (variant.isascii() and variant.isdigit()):
            raise InputError(f"{label!r}: after the colon comes `paper` or a number of rounds")
        if variant.isdigit():
            return cls(label, policy(name, rounds=int(variant)))
        paper = variant == "paper" or (paper and name in PAPER_POLICIES)
        return cls(label, policy(name, paper, rounds=rounds if name == "pooled" else None))


@dataclass(frozen=True)
class Network:
    name: str
    source: str
    options: GraphOptions
    accessible: Sequence[UserTable]
    curves: UserTable | None
    business: Mapping[str, Any]  # the other arguments of `Problem`


@dataclass(frozen=True)
class Design:
    networks: Sequence[Network]
    contenders: Sequence[Contender]  # the first is the baseline
    budgets: Sequence[float]
    alphas: Sequence[float | None]
    mixes: Sequence[str]
    random_sets: int
    sizes: Sequence[int]  # of the random sets
    pricing: Pricing
    split: float | str | None
    seed: int
    runs: int
    are_runs_given: bool
    skip_unknown: bool

    def __post_init__(self) -> None:
        check_runs(check_whole("runs", self.runs, 2))
        check_whole("the seed", self.seed, 0)
        check_whole("--random-sets", self.random_sets, 0, 10_000)
        for budget in self.budgets:
            check_budget(budget, self.split, self.pricing)
        for alpha in (alpha for alpha in self.alphas if alpha is not None):
            check_number("alpha", alpha, 0, 1)
        for size in self.sizes:
            check_whole("--size", size, 1)
        for mix in (mix for mix in self.mixes if mix not in (GIVEN, *MIXES)):
            raise InputError(f"there is no mix {mix!r}; choose from {GIVEN}, {', '.join(MIXES)}")
        for network in (
            each for each in self.networks if not (each.accessible or self.random_sets)
        ):
            raise InputError(f"{network.name}: give --accessible FILE or --random-sets N")
        names = [network.name for network in self.networks]
        if len(set(names)) < len(names):
            raise InputError("two networks have the same name")
        if len({network.business["values"] is None for network in self.networks}) > 1:
            raise InputError("either all networks have values or none, so that results compare")

    def split_for(self, contender: Contender) -> float | str | None:
        """The split is for the paper's two-stage policies. `pooled` keeps its one budget."""
        terms = contender.policy.terms
        return self.split if terms.two_stage and not terms.pools else None

    def accessible_sets(self, network: Network, graph: Graph) -> Iterator[UserTable]:
        yield from network.accessible
        for size, number in product(self.sizes, range(1, self.random_sets + 1)):
            if size > graph.num_nodes:
                users = counted(graph.num_nodes, "user")
                raise InputError(f"{network.name}: --size {size} exceeds its {users}")
            random = np.random.default_rng([self.seed, size, number])
            ids = graph.ids_of(random.choice(graph.num_nodes, size, replace=False))
            yield UserTable.of("accessible", ids, f"random {size} #{number}")

    def curves(
        self, network: Network, graph: Graph, accessible: UserTable, mix: str
    ) -> UserTable | None:
        """A user's curve in a mix is the same in every accessible set."""
        if mix == GIVEN:
            return network.curves
        contacts = UserLookup(graph, self.skip_unknown).accessible(accessible)
        near = np.union1d(contacts, graph.friends_of(contacts).values)
        names = dealt_curves(mix, uniforms(stream(self.seed, "curves"), 0, near))
        return UserTable.of("curves", dict(zip(graph.ids_of(near), names, strict=True)), mix)
