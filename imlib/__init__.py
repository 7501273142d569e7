"""Influence maximization when only a few users can be contacted.

The names here are the whole public interface. They load on first use, so `import imlib` is quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from imlib.campaign.live import Campaign as Campaign
    from imlib.coverage.settings import Sampling as Sampling
    from imlib.engines.choice import prepare as prepare
    from imlib.engines.embedded import EmbeddedEngine as EmbeddedEngine
    from imlib.engines.spark.engine import SparkEngine as SparkEngine
    from imlib.errors import InputError as InputError
    from imlib.errors import RuleError as RuleError
    from imlib.graph.network import Graph as Graph
    from imlib.graph.reading import read_graph as read_graph
    from imlib.model.offers import Offer as Offer
    from imlib.model.problem import Problem as Problem
    from imlib.policies.catalog import policy as policy
    from imlib.seeds.selection import Seeds as Seeds
    from imlib.seeds.selection import select_seeds as select_seeds
    from imlib.simulation.forecast import Forecast as Forecast
    from imlib.simulation.forecast import forecast as forecast
    from imlib.simulation.score import score as score
    from imlib.simulation.spread import Spread as Spread

_HOMES = {
    "Campaign": "campaign.live",
    "EmbeddedEngine": "engines.embedded",
    "Forecast": "simulation.forecast",
    "Graph": "graph.network",
    "InputError": "errors",
    "Offer": "model.offers",
    "Problem": "model.problem",
    "RuleError": "errors",
    "Sampling": "coverage.settings",
    "Seeds": "seeds.selection",
    "SparkEngine": "engines.spark.engine",
    "Spread": "simulation.spread",
    "forecast": "simulation.forecast",
    "policy": "policies.catalog",
    "prepare": "engines.choice",
    "read_graph": "graph.reading",
    "score": "simulation.score",
    "select_seeds": "seeds.selection",
}
__all__ = [name for name in _HOMES if name != "SparkEngine"]  # `import *` must not need pyspark


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'imlib' has no attribute {name!r}")
    return getattr(import_module(f"imlib.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(_HOMES)
