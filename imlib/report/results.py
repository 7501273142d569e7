"""The JSON of the commands whose keys are not simply their result's attributes."""

from typing import Any

from imlib.records import as_plain
from imlib.seeds.selection import Seeds
from imlib.simulation.score import Score
from imlib.simulation.spread import alone


def score_json(score: Score) -> dict[str, Any]:
    spread = as_plain(alone(score))
    rest = {key: value for key, value in as_plain(score).items() if key not in spread}
    return {"spread": spread, "revenue": None, "profit": None, "chance_of_loss": None} | rest


def seeds_json(seeds: Seeds, model: str, doubts: tuple[str, ...]) -> dict[str, Any]:
    result = {"model": model} | as_plain(seeds)
    spread = {name: result.pop(name) for name in ("mean", "low", "high")}
    return result | {"spread": spread, "notes": [*doubts, *seeds.notes]}
