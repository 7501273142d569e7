"""What an experiment covers: networks, conditions and contenders."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from imlib.coverage.settings import Sampling
from imlib.errors import InputError, check_number, check_whole, counted
from imlib.graph.mixes import MIXES, dealt_curves
from imlib.graph.network import Graph
from imlib.graph.reading import GraphOptions
from imlib.inputs.user_table import UserTable
from imlib.messages import mention
from imlib.model.lookup import UserLookup
from imlib.policies.catalog import AnyPolicy, as_policy, policy, takes
from imlib.policies.policy import Policy
from imlib.request.request import Request
from imlib.request.terms import Terms
from imlib.sampling.coins import stream, uniforms
from imlib.simulation.planner import check_applies, rounds_of
from imlib.simulation.runs import check_runs

GIVEN = "given"  # the mix that is the network's own table of curves


@dataclass(frozen=True)
class Contender:
    label: str
    policy: Policy

    @classmethod
    def of(cls, given: AnyPolicy, paper: bool, rounds: int | None) -> "Contender":
        """Return the contender NAME, NAME:paper or NAME:ROUNDS.

        `paper` and `rounds` apply only to a policy that has that setting.
        """
        if not isinstance(given, str):
            chosen = as_policy(given)
            setting = "paper" if chosen.paper else chosen.rounds
            return cls(f"{chosen.name}:{setting}" if setting else chosen.name, chosen)
        label = given.strip()
        name, colon, variant = label.partition(":")
        if colon and variant != "paper" and not (variant.isascii() and variant.isdigit()):
            raise InputError(f"{label!r}: after the colon comes `paper` or a number of rounds")
        if variant.isdigit():
            return cls(label, policy(name, rounds=int(variant)))
        paper = variant == "paper" or (paper and takes(name, "paper"))
        return cls(label, policy(name, paper, rounds=rounds if takes(name, "rounds") else None))


@dataclass(frozen=True)
class Network:
    name: str
    source: Any  # a graph, or what it is read from
    reading: GraphOptions
    accessible: Sequence[UserTable]
    curves: UserTable | None
    business: Mapping[str, Any]  # the other arguments of `Problem`

    @property
    def options(self) -> list[str]:
        """What `Problem.options` will be once the graph is read, less `learn` and the defaults."""
        given = self.business.get
        own = {
            "agent_curves": getattr(given("agent_curves"), "users", ()),
            "introduce_rate": given("introduce_rate", 1) < 1,
        }
        terms = Terms.of(self.business)
        return [
            *(name for name in terms.given() if name not in ("learn", *terms.defaults)),
            *(name for name in own if own[name]),
        ]


@dataclass(frozen=True)
class Design:
    networks: Sequence[Network]
    contenders: Sequence[Contender]  # the first is the baseline
    budgets: Sequence[float]
    alphas: Sequence[float | None]
    mixes: Sequence[str]
    random_sets: int
    sizes: Sequence[int]  # of the random sets
    split: float | str | None
    splits_every_policy: bool  # as a `Problem`'s own split does
    seed: int
    runs: int
    are_runs_given: bool
    skip_unknown: bool

    def __post_init__(self) -> None:
        check_runs(check_whole("runs", self.runs, 2))
        check_whole("the seed", self.seed, 0)
        check_whole(mention("random_sets"), self.random_sets, 0, 10_000)
        for network, budget in product(self.networks, self.budgets):
            Request.of({**network.business, "budget": budget, "split": self.split})
        for network, each in product(self.networks, self.contenders):
            check_applies(each.policy, Sampling(), network.options)
        learns = any("learn" in each.policy.plans_for for each in self.contenders)
        if not learns and any(network.business.get("learn") for network in self.networks):
            raise InputError(
                f"{mention('learn', True)} does not apply to anything that is compared"
            )
        for alpha in (alpha for alpha in self.alphas if alpha is not None):
            check_number("alpha", alpha, 0, 1)
        for size in self.sizes:
            check_whole(mention("sizes"), size, 1)
        for mix in (mix for mix in self.mixes if mix not in (GIVEN, *MIXES)):
            raise InputError(f"there is no mix {mix!r}; choose from {GIVEN}, {', '.join(MIXES)}")
        for network in (
            each for each in self.networks if not (each.accessible or self.random_sets)
        ):
            raise InputError(
                f"{network.name}: give {mention('accessible', blank='FILE')} or "
                f"{mention('random_sets', blank='N')}"
            )
        names = [network.name for network in self.networks]
        if len(set(names)) < len(names):
            raise InputError("two networks have the same name")
        if len({"values" in network.business for network in self.networks}) > 1:
            raise InputError("either all networks have values or none, so that results compare")

    @property
    def rounds(self) -> int:
        """The most rounds of any contender. All get that period, since they share their worlds."""
        return max(rounds_of(each.policy) for each in self.contenders)

    def split_for(self, contender: Contender) -> float | str | None:
        """Return this contender's split. One that pools its budget gets none, unless all must."""
        rules = contender.policy.rules
        is_for_all = self.splits_every_policy and isinstance(self.split, float)
        return self.split if rules.two_stage and (is_for_all or not rules.pools) else None

    def accessible_sets(self, network: Network, graph: Graph) -> Iterator[UserTable]:
        yield from network.accessible
        for size, number in product(self.sizes, range(1, self.random_sets + 1)):
            if size > graph.num_nodes:
                users = counted(graph.num_nodes, "user")
                raise InputError(f"{network.name}: {mention('sizes', size)} exceeds its {users}")
            random = np.random.default_rng([self.seed, size, number])
            ids = graph.ids_of(random.choice(graph.num_nodes, size, replace=False))
            yield replace(UserTable.of("accessible", ids), name=f"random {size} #{number}")

    def curves(
        self, network: Network, graph: Graph, accessible: UserTable, mix: str
    ) -> UserTable | None:
        """Return the users' curves under a mix. A user has the same one in every accessible set."""
        if mix == GIVEN:
            return network.curves
        contacts = UserLookup(graph, self.skip_unknown).accessible(accessible)
        near = np.union1d(contacts, graph.friends_of(contacts).values)
        names = dealt_curves(mix, uniforms(stream(self.seed, "curves"), 0, near))
        return replace(
            UserTable.of("curves", dict(zip(graph.ids_of(near), names, strict=True))), name=mix
        )
