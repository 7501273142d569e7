"""A request, and the problem that it resolves to."""

import json

import pytest

import imlib
from imlib.model.problem import varied
from imlib.model.resolving import UsersSoFar, restored
from imlib.request.plain_forms import digests, plain_request
from imlib.request.request import NAMES, Request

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
    "basket": "price",
    "organic": 0.1,
    "introduce_rate": 0.5,
    "price": 30,
    "discounts": [0.25, 0.5],
    "margin": 0.4,
    "direct": False,
    "start": "2027-01-04",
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
    stored = Request.stored(json.loads(json.dumps(plain_request(problem.request), default=list)))
    assert digests(stored) == digests(problem.request)
    wider = graph_of([*ARCS, *(("ghost", user) for user in ("far", "gone", "unseen"))])
    later = restored(wider, stored, UsersSoFar())
    assert (later.accessible, later.friends("ghost")) == (("a", "b", "ghost"), ("far",))
    assert (later.chance("ghost", 0.5), later.chance("far", 0.5)) == (0.5, 0.4)


def test_an_amendment_adds_to_lists_of_people_and_replaces_the_rest():
    first = Request.of(EVERYTHING)
    later = first.amended({"exclude": ["b"], "values": {"a": 1.0}, "budget": 60, "margin": None})
    assert {*later.exclude.users} == {"b", "c", "h", "unseen"}
    assert (later.values.as_mapping(), later.budget, later.terms.margin) == ({"a": 1}, 60, None)
    before, after = digests(first), digests(later)
    changed = {name for name in before if before[name] != after[name]}
    assert changed == {"exclude", "values", "budget", "margin"}
    with pytest.raises(imlib.InputError, match="organic"):
        first.amended({"organic": 2})


def test_a_varied_problem_leaves_the_first_alone_and_has_its_own_curves(graph_of):
    graph = graph_of(ARCS)
    low, high = (
        imlib.Problem(graph, ["a"], 5, curve_points={"default": [(1, top)]}) for top in (0.2, 0.9)
    )
    before = low.response.curves.rows.copy()
    other = varied(low, budget=7, assumptions=high.assumptions)
    assert (other.response.curves.rows == high.response.curves.rows).all()
    assert (low.response.curves.rows == before).all()
    assert (low.budget, other.budget) == (5, 7)
    with pytest.raises(AttributeError):
        low.budget = 6
