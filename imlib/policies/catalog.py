"""The policies by name."""

import functools
from importlib import import_module
from typing import Any

from imlib.errors import InputError, check_whole
from imlib.messages import mention
from imlib.model.problem import DEFAULT_ROUNDS
from imlib.policies.listing import DEFAULT_POLICY, LISTINGS
from imlib.policies.own import Function, own_policy
from imlib.policies.policy import Policy

POLICIES = tuple(LISTINGS)
MOST_ROUNDS = 1000

AnyPolicy = Policy | Function | str


def takes(name: object, setting: str) -> bool:
    """Whether this policy has the setting "paper" or "rounds"."""
    return isinstance(name, str) and name in LISTINGS and LISTINGS[name].setting == setting


def policy(
    name: Function | str = DEFAULT_POLICY,
    paper: bool = False,
    *,
    rounds: int | None = None,
    stages: int | None = None,
) -> Policy:
    """A policy by name. With `paper`, one of the paper's runs with the published settings.

    `rounds` is the most that "pooled" or "uplift" may take (6). `name` may also be a function
    (problem, history, oracle) of your own, with 1 or 2 `stages`.

    >>> imlib.policy("pooled", rounds=4).name
    'pooled'
    """
    if not callable(name) and not (isinstance(name, str) and name in POLICIES):
        raise InputError(f"there is no policy {name!r}; choose from {', '.join(POLICIES)}")
    misfits = {
        mention("paper", True, of="policy"): paper and not takes(name, "paper"),
        mention("rounds", of="policy"): rounds is not None and not takes(name, "rounds"),
        "stages": stages is not None and not callable(name),
    }
    for option in (option for option, is_misfit in misfits.items() if is_misfit):
        raise InputError(
            f"{option} does not apply to {'your own policy' if callable(name) else name}"
        )
    if callable(name):
        return own_policy(name, 2 if stages is None else stages)
    rounds = (
        DEFAULT_ROUNDS
        if rounds is None
        else check_whole(mention("rounds", of="policy"), rounds, 2, MOST_ROUNDS)
    )
    settings = {"paper": (bool(paper),), "rounds": (rounds,), None: ()}
    return _made(name, *settings[LISTINGS[name].setting])


@functools.cache
def _made(name: str, *setting: Any) -> Policy:
    """Return the one object of this policy, so that what is cached for it is found again."""
    module, function = LISTINGS[name].maker.rsplit(".", 1)
    return getattr(import_module(f"imlib.{module}"), function)(*setting)


def as_policy(given: AnyPolicy) -> Policy:
    return given if isinstance(given, Policy) else policy(given)
