"""Influence maximization when only a few users can be contacted.

The names here are the whole public interface. They load on first use, so `import imlib` is quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.2.0"

if TYPE_CHECKING:
    from imlib.api.calibrating import calibrate as calibrate
    from imlib.api.campaign import Campaign as Campaign
    from imlib.api.campaign import amend as amend
    from imlib.api.campaign import measure as measure
    from imlib.api.campaign import rewards as rewards
    from imlib.api.campaign import status as status
    from imlib.api.comparing import compare as compare
    from imlib.api.forecasting import forecast as forecast
    from imlib.api.forecasting import score as score
    from imlib.api.forgetting import forget as forget
    from imlib.api.graphs import check as check
    from imlib.api.graphs import generate as generate
    from imlib.api.graphs import prepare as prepare
    from imlib.api.graphs import read_graph as read_graph
    from imlib.api.planning import plan as plan
    from imlib.api.problem import Problem as Problem
    from imlib.api.publishing import write_result as write_result
    from imlib.api.running import run as run
    from imlib.api.seeding import select_seeds as select_seeds
    from imlib.api.warming import warm as warm
    from imlib.campaign.forgetting import Forgotten as Forgotten
    from imlib.campaign.measuring import Measurement as Measurement
    from imlib.campaign.standing import Amendment as Amendment
    from imlib.campaign.standing import Plan as Plan
    from imlib.campaign.standing import Standing as Standing
    from imlib.campaign.standing import Status as Status
    from imlib.coverage.settings import Sampling as Sampling
    from imlib.engines.embedded import EmbeddedEngine as EmbeddedEngine
    from imlib.engines.spark.engine import SparkEngine as SparkEngine
    from imlib.errors import InputError as InputError
    from imlib.errors import RuleError as RuleError
    from imlib.errors import StorageError as StorageError
    from imlib.experiments.comparison import Comparison as Comparison
    from imlib.graph.network import Graph as Graph
    from imlib.graph.summary import Check as Check
    from imlib.ledger.offers import Offer as Offer
    from imlib.policies.catalog import policy as policy
    from imlib.programme.totals import Day as Day
    from imlib.programme.totals import Programme as Programme
    from imlib.request.fit import Fit as Fit
    from imlib.seeds.selection import Seeds as Seeds
    from imlib.simulation.forecast import Forecast as Forecast
    from imlib.simulation.score import Score as Score
    from imlib.simulation.spread import Spread as Spread
    from imlib.simulation.what_if import Exploration as Exploration

_HOMES = {
    "Amendment": "campaign.standing",
    "Campaign": "api.campaign",
    "Check": "graph.summary",
    "Comparison": "experiments.comparison",
    "Day": "programme.totals",
    "EmbeddedEngine": "engines.embedded",
    "Exploration": "simulation.what_if",
    "Fit": "request.fit",
    "Forecast": "simulation.forecast",
    "Forgotten": "campaign.forgetting",
    "Graph": "graph.network",
    "InputError": "errors",
    "Measurement": "campaign.measuring",
    "Offer": "ledger.offers",
    "Plan": "campaign.standing",
    "Problem": "api.problem",
    "Programme": "programme.totals",
    "RuleError": "errors",
    "Sampling": "coverage.settings",
    "Seeds": "seeds.selection",
    "Score": "simulation.score",
    "SparkEngine": "engines.spark.engine",
    "Spread": "simulation.spread",
    "Standing": "campaign.standing",
    "Status": "campaign.standing",
    "StorageError": "errors",
    "amend": "api.campaign",
    "calibrate": "api.calibrating",
    "check": "api.graphs",
    "compare": "api.comparing",
    "forecast": "api.forecasting",
    "forget": "api.forgetting",
    "generate": "api.graphs",
    "measure": "api.campaign",
    "plan": "api.planning",
    "policy": "policies.catalog",
    "prepare": "api.graphs",
    "read_graph": "api.graphs",
    "rewards": "api.campaign",
    "run": "api.running",
    "score": "api.forecasting",
    "select_seeds": "api.seeding",
    "status": "api.campaign",
    "warm": "api.warming",
    "write_result": "api.publishing",
}
__all__ = [name for name in _HOMES if name != "SparkEngine"]  # `import *` must not need pyspark


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'imlib' has no attribute {name!r}")
    return getattr(import_module(f"imlib.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(_HOMES)
