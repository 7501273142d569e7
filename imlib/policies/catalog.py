"""The policies by name."""

import functools
from collections.abc import Callable

from imlib.errors import InputError
from imlib.policies.greedy_seeds import influence_maximization
from imlib.policies.one_stage_descent import one_stage_descent
from imlib.policies.policy import Policy
from imlib.policies.random_friends import random_friends
from imlib.policies.two_stage_descent import two_stage_descent

DEFAULT_POLICY = "2cd"

POLICIES: dict[str, Callable[[bool], Policy]] = {
    "rf": random_friends,
    "im": influence_maximization,
    "cd": one_stage_descent,
    "2cd": two_stage_descent,
}


def policy(name: str = DEFAULT_POLICY, paper: bool = False) -> Policy:
    """A policy by name. With `paper`, it runs with the published settings, not to convergence."""
    if not isinstance(name, str) or name not in POLICIES:
        raise InputError(f"there is no policy {name!r}; choose from {', '.join(POLICIES)}")
    return _made(name, bool(paper))


@functools.cache
def _made(name: str, paper: bool) -> Policy:
    """One object for each, so that what is remembered for a policy is found again."""
    return POLICIES[name](paper)


def as_policy(given: Policy | str) -> Policy:
    return given if isinstance(given, Policy) else policy(given)
