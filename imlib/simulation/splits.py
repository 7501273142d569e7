"""The paper's two ways to choose the split, for its two-stage policies."""

from imlib.errors import InputError
from imlib.messages import mention
from imlib.model.problem import DEFAULT_SPLIT
from imlib.simulation.cost_limits import check_affordable
from imlib.simulation.planner import Planner
from imlib.simulation.playing import Simulation

GRID = (0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5)  # finest around the paper's split of 0.2

_FIRST_RUN = 1 << 40  # worlds that no forecast uses, so that none is flattered by the choice
_RUNS, _ADAPTIVE_RUNS = 600, 30  # for each split; more choose better, and adaptive runs are slow


def with_split_settled(planner: Planner) -> Planner:
    """The same planner, with a number in place of the split "auto" or "degree"."""
    problem, policy = planner.problem, planner.policy
    if not isinstance(problem.split, str) or not policy.rules.two_stage:
        return planner
    if policy.rules.pools:
        raise InputError(
            f"{mention('split', problem.split)} does not apply to {policy.name}, which chooses "
            "its own"
        )
    choose = _by_degree if problem.split == "degree" else _by_trial
    return planner.varied(split=planner.oracle.remember(("split", policy), lambda: choose(planner)))


def _by_degree(planner: Planner) -> float:
    """B1 is to B2 as the mean degree of X is to that of N(X)."""
    around = planner.problem.neighbourhood
    if not around.degrees[around.all_friends].any():
        return DEFAULT_SPLIT
    own, theirs = (
        around.degrees[positions].mean() for positions in (around.accessible, around.all_friends)
    )
    return round(float(own / (own + theirs)), 6)


def _by_trial(planner: Planner) -> float:
    runs = _ADAPTIVE_RUNS if planner.policy.adaptive else _RUNS
    try:
        check_affordable(planner, runs * len(GRID), is_asked=False)
    except InputError:
        raise InputError(
            f"{mention('split', 'auto')} would take too long, for {runs * len(GRID)} campaigns of "
            f"{planner.policy.name}; give a number, or use {mention('split', 'degree')}"
        ) from None

    def worth(split: float) -> float:
        trial, worlds = planner.varied(split=split), range(_FIRST_RUN, _FIRST_RUN + runs)
        simulation = Simulation(trial, trial.new_ledger())
        return simulation.valuation.objective(simulation.play(worlds)).mean

    return max(GRID, key=worth)
