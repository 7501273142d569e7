"""Forecasts: the mean of simulated campaigns, to a stated precision."""

from dataclasses import dataclass, field

from imlib.arrays import Array
from imlib.coverage.settings import Sampling
from imlib.engines.seam import Engine
from imlib.model.ledger import Ledger
from imlib.model.problem import Problem
from imlib.policies.catalog import DEFAULT_POLICY, AnyPolicy
from imlib.simulation.cost_limits import check_affordable
from imlib.simulation.planner import Planner
from imlib.simulation.playing import Simulation
from imlib.simulation.runs import check_runs, run_until_precise
from imlib.simulation.splits import with_split_settled
from imlib.simulation.spread import Spread, summary
from imlib.simulation.world import AS_ASSUMED, Truth


@dataclass(frozen=True)
class Forecast(Spread):
    """The spread, and the means of the money spent, the agents won and the rounds taken.

    `recruiting` is the part of `spent` that goes to agents.
    """

    spent: float
    agents: float
    rounds: float
    recruiting: float = field(kw_only=True)


def forecast(
    problem: Problem,
    policy: AnyPolicy = DEFAULT_POLICY,
    seed: int = 0,
    runs: int | None = None,
    *,
    engine: Engine | str | None = None,
    sampling: Sampling | None = None,
) -> Forecast:
    """The final spread of the campaign that this problem, policy and seed would run.

    Without `runs`, campaigns are simulated until the mean is within `sampling.precision` (2 %).
    """
    planner = with_split_settled(Planner.of(problem, policy, seed, engine, sampling))
    return forecast_from(planner, planner.new_ledger(), runs)[0]


def forecast_from(
    planner: Planner, ledger: Ledger, runs: int | None, truth: Truth = AS_ASSUMED
) -> tuple[Forecast, Array]:
    """The whole campaign's totals, given all that `ledger` holds, and each run's outcome."""
    runs, oracle = check_runs(runs), planner.oracle
    if not ledger.done:
        check_affordable(planner, runs)
    simulation = Simulation(planner, ledger, truth)
    outcomes = run_until_precise(
        simulation.play, runs, oracle.settings.precision, simulation.limits
    )
    spread = summary(outcomes, planner.problem.audience, oracle.graph.num_nodes)
    return Forecast(**spread, **simulation.means), outcomes
