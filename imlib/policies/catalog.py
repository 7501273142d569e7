"""The policies by name."""

import functools
from collections.abc import Callable

from imlib.errors import InputError
from imlib.policies.adaptive_greedy import adaptive_greedy
from imlib.policies.greedy_seeds import influence_maximization
from imlib.policies.linear_program import linear_program
from imlib.policies.one_stage_descent import one_stage_descent
from imlib.policies.one_stage_probes import one_stage_probes
from imlib.policies.own import Function, own_policy
from imlib.policies.policy import Policy
from imlib.policies.random_friends import random_friends
from imlib.policies.two_stage_descent import two_stage_descent
from imlib.policies.two_stage_probes import (
    probes_with_descent,
    probes_with_enumeration,
    probes_with_greedy,
)

DEFAULT_POLICY = "2cd"

POLICIES: dict[str, Callable[[bool], Policy]] = {
    "rf": random_friends,
    "im": influence_maximization,
    "cd": one_stage_descent,
    "2cd": two_stage_descent,
    "ada": one_stage_probes,
    "lp": linear_program,
    "a-greedy": adaptive_greedy,
    "ada-cd": probes_with_descent,
    "ada-gs": probes_with_greedy,
    "ada-mgs": probes_with_enumeration,
}

AnyPolicy = Policy | Function | str


def policy(
    name: Function | str = DEFAULT_POLICY, paper: bool = False, *, stages: int | None = None
) -> Policy:
    """A policy by name. With `paper`, it runs with the published settings.

    `name` may also be a function (problem, history, oracle) of your own, with 1 or 2 `stages`.
    """
    if callable(name):
        if paper:
            raise InputError("paper does not apply to a policy of your own")
        return own_policy(name, 2 if stages is None else stages)
    if not isinstance(name, str) or name not in POLICIES:
        raise InputError(f"there is no policy {name!r}; choose from {', '.join(POLICIES)}")
    if stages is not None:
        raise InputError(f"stages does not apply to {name}")
    return _made(name, bool(paper))


@functools.cache
def _made(name: str, paper: bool) -> Policy:
    """One object for each, so that what is remembered for a policy is found again."""
    return POLICIES[name](paper)


def as_policy(given: AnyPolicy) -> Policy:
    return given if isinstance(given, Policy) else policy(given)
