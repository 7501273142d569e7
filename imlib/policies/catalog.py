"""The policies by name."""

import functools
from collections.abc import Callable

from imlib.errors import InputError, check_whole
from imlib.policies.adaptive_greedy import adaptive_greedy
from imlib.policies.best_connected import best_connected
from imlib.policies.greedy_seeds import influence_maximization
from imlib.policies.linear_program import linear_program
from imlib.policies.one_stage_descent import one_stage_descent
from imlib.policies.one_stage_probes import one_stage_probes
from imlib.policies.own import Function, own_policy
from imlib.policies.policy import Policy
from imlib.policies.pooled import DEFAULT_ROUNDS, pooled
from imlib.policies.random_friends import random_friends
from imlib.policies.two_stage_descent import two_stage_descent
from imlib.policies.two_stage_probes import (
    probes_with_descent,
    probes_with_enumeration,
    probes_with_greedy,
)

DEFAULT_POLICY = "pooled"

PAPER_POLICIES: dict[str, Callable[[bool], Policy]] = {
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
POLICIES = ("pooled", *PAPER_POLICIES, "degree")

AnyPolicy = Policy | Function | str


def policy(
    name: Function | str = DEFAULT_POLICY,
    paper: bool = False,
    *,
    rounds: int | None = None,
    stages: int | None = None,
) -> Policy:
    """A policy by name. With `paper`, one of the paper's runs with the published settings.

    `rounds` is the most that "pooled" may take (6). `name` may also be a function
    (problem, history, oracle) of your own, with 1 or 2 `stages`.
    """
    if not callable(name) and not (isinstance(name, str) and name in POLICIES):
        raise InputError(f"there is no policy {name!r}; choose from {', '.join(POLICIES)}")
    misfits = {
        "--paper": paper and name not in PAPER_POLICIES,
        "--rounds": rounds is not None and name != "pooled",
        "stages": stages is not None and not callable(name),
    }
    for option in (option for option, is_misfit in misfits.items() if is_misfit):
        raise InputError(
            f"{option} does not apply to {'your own policy' if callable(name) else name}"
        )
    if callable(name):
        return own_policy(name, 2 if stages is None else stages)
    rounds = DEFAULT_ROUNDS if rounds is None else check_whole("--rounds", rounds, 2, 1000)
    return _made(name, bool(paper), rounds)


@functools.cache
def _made(name: str, paper: bool, rounds: int) -> Policy:
    """One object for each, so that what is remembered for a policy is found again."""
    if name in PAPER_POLICIES:
        return PAPER_POLICIES[name](paper)
    return pooled(rounds) if name == "pooled" else best_connected()


def as_policy(given: AnyPolicy) -> Policy:
    return given if isinstance(given, Policy) else policy(given)
