"""Forecasts: the mean of simulated campaigns, to a stated precision."""

from dataclasses import dataclass, field

from imlib.arrays import Array
from imlib.campaign.effort import check_affordable
from imlib.campaign.runs import check_runs, run_until_precise
from imlib.campaign.setting import Setting
from imlib.campaign.simulation import Simulation
from imlib.campaign.splits import with_split_settled
from imlib.campaign.spread import Spread, summary
from imlib.campaign.world import AS_ASSUMED, Truth
from imlib.coverage.settings import Sampling
from imlib.engines.seam import Engine
from imlib.model.ledger import Ledger
from imlib.model.problem import Problem
from imlib.policies.catalog import DEFAULT_POLICY, AnyPolicy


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
    setting = with_split_settled(Setting.of(problem, policy, seed, engine, sampling))
    return forecast_from(setting, setting.new_ledger(), runs)[0]


def forecast_from(
    setting: Setting, ledger: Ledger, runs: int | None, truth: Truth = AS_ASSUMED
) -> tuple[Forecast, Array]:
    """The whole campaign's totals, given all that `ledger` holds, and each run's outcome."""
    runs, oracle = check_runs(runs), setting.oracle
    if not ledger.done:
        check_affordable(setting, runs)
    simulation = Simulation(setting, ledger, truth)
    outcomes = run_until_precise(
        simulation.play, runs, oracle.settings.precision, simulation.limits
    )
    spread = summary(outcomes, setting.problem.audience, oracle.graph.num_nodes)
    return Forecast(**spread, **simulation.means), outcomes
