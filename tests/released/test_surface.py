"""The public surface, against the list in which it is frozen."""

import inspect
from pathlib import Path

import click
import pytest

import imlib
from imlib.cli.main import imlib as commands

NEVER_CONSTRUCTED = (
    *("Amendment", "Check", "Comparison", "Exploration", "Fit", "Forecast", "Graph", "InputError"),
    *("Measurement", "Plan", "RuleError", "Seeds", "Spread", "Standing", "Status"),
    "StorageError",
)


def arguments(name, function):
    """A line each. Those that can be given by position keep their number."""
    parameters = inspect.signature(function).parameters.values()
    for number, each in enumerate(parameters):
        place = "*" if each.kind is each.KEYWORD_ONLY else number
        default = "" if each.default is each.empty else f"={each.default!r}"
        yield f"{name}({place}: {each.name}{default})"


def members(name, instance):
    for member in (each for each in dir(instance) if not each.startswith("_")):
        yield f"{name}.{member}"
        if inspect.ismethod(value := getattr(instance, member)):
            yield from arguments(f"{name}.{member}", value)


@pytest.fixture
def instances(graph_of):
    graph, views = graph_of([("a", "b")]), {}
    problem = imlib.Problem(graph, ["a"], 5)

    def own(problem, history, oracle):
        views.update(history=history, oracle=oracle)

    imlib.Campaign(problem, own).next_offers()
    return views | {
        "Graph": graph,
        "Problem": problem,
        "policy()": imlib.policy("rf"),
        "Campaign": imlib.Campaign(problem, "rf"),
        "Offer": imlib.Offer(1, "a", 1, 0.5),
        "Spread": imlib.score(graph, {"a": 1}, runs=2),
        "Forecast": imlib.forecast(problem, "rf", runs=2),
        "Seeds": imlib.select_seeds(graph, 1, epsilon=0.5),
        "Sampling": imlib.Sampling(),
        "EmbeddedEngine": imlib.EmbeddedEngine(),
    }


def surface(instances):
    for name in dir(imlib):
        yield name
        if name not in NEVER_CONSTRUCTED:
            yield from arguments(name, getattr(imlib, name))
    for name, instance in instances.items():
        yield from members(name, instance)
    for name, command in commands.commands.items():
        options = (each for each in command.params if isinstance(each, click.Option))
        yield from (f"imlib {name} {flag}" for option in options for flag in option.opts)


def test_the_surface_is_the_frozen_one(instances):
    frozen = Path(__file__).with_name("surface.txt").read_text().splitlines()
    assert set(surface(instances)) == set(frozen)
