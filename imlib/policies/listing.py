"""The table of policies. It loads nothing heavy, since `--help` reads it."""

from typing import NamedTuple


class Listing(NamedTuple):
    """A policy's entry. `maker` names the function that builds it from its `setting`, if any."""

    maker: str
    setting: str | None
    summary: str


LISTINGS = {
    "pooled": Listing(
        "planner.pooled.pooled",
        "rounds",
        "recruits agents and makes offers from one budget, in a few rounds",
    ),
    "rf": Listing(
        "paper.random_friends.random_friends", "paper", "picks random agents and friends"
    ),
    "im": Listing("paper.greedy_seeds.influence_maximization", "paper", "picks greedy seeds"),
    "cd": Listing("paper.one_stage_descent.one_stage_descent", "paper", "tunes direct discounts"),
    "2cd": Listing(
        "paper.two_stage_descent.two_stage_descent", "paper", "tunes both stages' discounts"
    ),
    "ada": Listing("paper.one_stage_probes.one_stage_probes", "paper", "probes one user at a time"),
    "lp": Listing(
        "paper.linear_program.linear_program", "paper", "picks agents by their friends' degrees"
    ),
    "a-greedy": Listing(
        "paper.adaptive_greedy.adaptive_greedy", "paper", "picks one user at a time"
    ),
    "ada-cd": Listing("paper.two_stage_probes.probes_with_descent", "paper", "probes, then tunes"),
    "ada-gs": Listing(
        "paper.two_stage_probes.probes_with_greedy", "paper", "probes, then is greedy"
    ),
    "ada-mgs": Listing(
        "paper.two_stage_probes.probes_with_enumeration", "paper", "probes, then searches"
    ),
    "degree": Listing(
        "planner.best_connected.best_connected",
        None,
        "gives full discounts to the best-connected users",
    ),
    "coupon": Listing(
        "planner.plain_coupon.plain_coupon",
        None,
        "gives the best single discount to the best contacts",
    ),
    "uplift": Listing(
        "planner.pooled.uplift",
        "rounds",
        "gives each contact the discount that pays best, with no network",
    ),
}

DEFAULT_POLICY = "pooled"
SIMPLE_POLICIES = ("coupon", "uplift")  # what a verdict sets a plan against
COMPARED_POLICIES = ("degree", "2cd", "pooled")
COMPARED_IN_A_MARKET = ("coupon", "pooled")  # where one of those cannot use an option
