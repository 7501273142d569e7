"""A request, the problem that it resolves to, and the way back."""

import json

import pytest

import imlib
from imlib.model.problem import varied
from imlib.model.request import NAMES
from imlib.model.resolving import UsersSoFar, as_arguments, restored

ARCS = [("a", "f"), ("a", "g"), ("b", "g"), ("b", "h"), ("c", "a"), ("h", "far")]
EVERYTHING = {
    "accessible": ["a", "b", "c", "ghost"],
    "budget": 90,
    "split": 0.3,
    "curves": {"a": "linear", "far": "vip", "ghost": "linear"},
    "agent_curves": {"b": "quadratic"},
    "curve_points": {"vip": [(0.5, 0.4)]},
    "customers": ["f", "gone"],
    "exclude": ["c", "h", "unseen"],
    "values": {"g": 64.0, "ghost": 8.0},
    "default_value": 16,
    "organic": 0.1,
    "introduce_rate": 0.5,
    "price": 30,
    "discounts": [0.25, 0.5],
    "margin": 0.4,
    "direct": False,
}


def test_every_name_of_a_request_is_a_keyword_of_problem(graph_of):
    others = {name: None for name in NAMES if name not in ("accessible", "budget")}
    assert imlib.Problem(graph_of(ARCS), ["a"], 2, **others).budget == 2


def test_a_stored_request_keeps_the_users_whom_the_graph_lacks(graph_of):
    problem = imlib.Problem(graph_of(ARCS), **EVERYTHING, skip_unknown=True)
    assert (problem.accessible, problem.friends("a"), problem.friends("b")) == (
        ("a", "b"),
        ("g",),
        ("g",),
    )
    stored = json.loads(json.dumps(as_arguments(problem)))
    assert as_arguments(restored(problem.graph, stored, UsersSoFar())) == as_arguments(problem)
    wider = graph_of([*ARCS, *(("ghost", user) for user in ("far", "gone", "unseen"))])
    later = restored(wider, stored, UsersSoFar())
    assert (later.accessible, later.friends("ghost")) == (("a", "b", "ghost"), ("far",))
    assert (later.chance("ghost", 0.5), later.chance("far", 0.5)) == (0.5, 0.4)


def test_a_varied_problem_leaves_the_first_alone_and_has_its_own_curves(graph_of):
    graph = graph_of(ARCS)
    low, high = (
        imlib.Problem(graph, ["a"], 5, curve_points={"default": [(1, top)]}) for top in (0.2, 0.9)
    )
    before = low.curve_rows.copy()
    other = varied(low, budget=7, assumptions=high.assumptions)
    assert (other.curve_rows == high.curve_rows).all()
    assert (low.budget, other.budget, (low.curve_rows == before).all()) == (5, 7, True)
    with pytest.raises(AttributeError):
        low.budget = 6
