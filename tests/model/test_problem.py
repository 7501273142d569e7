import numpy as np
import pytest

import imlib
from imlib.model.problem import stage_budgets


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"accessible": ["1", "nobody"]}, "item 2: user 'nobody' is not in the graph"),
        ({"values": {"1": 5, 1: 6}}, "item 2: user '1' is repeated"),
        ({"accessible": []}, "no accessible users"),
        ({"accessible": "12"}, "must be a list"),
        ({"accessible": [True]}, "text or an integer"),
        ({"accessible": ["nobody"], "skip_unknown": True}, "none of the accessible users"),
        ({"budget": -1}, "budget must be a number from 0"),
        ({"budget": float("nan")}, "not nan"),
        ({"budget": float("inf")}, "not inf"),
        ({"budget": "5"}, "not '5'"),
        ({"split": 1.2}, "split must be a number from 0 to 1"),
        ({"curves": {"1": "steep"}}, "'steep' is not one of"),
        ({"curves": {"nobody": "linear"}}, "'nobody' is not in the graph"),
        ({"graph": "edges.csv"}, "read_graph"),
    ],
)
def test_a_bad_problem_is_refused_with_its_cause(town_graph, arguments, message):
    with pytest.raises(imlib.InputError, match=message):
        imlib.Problem(**{"graph": town_graph, "accessible": ["1"], "budget": 5} | arguments)


def test_integers_stand_for_their_spelling_and_unknown_users_can_be_skipped(town_graph):
    problem = imlib.Problem(town_graph, [np.int64(17), 5, "017"], 5, skip_unknown=True)
    assert (problem.accessible, problem.skipped) == (("17", "5"), 1)


@pytest.mark.parametrize(("budget", "total"), [(0.1 + 0.2, 300_000), (4.35, 4_350_000), (9e-7, 0)])
def test_the_stages_share_exactly_the_budget(town_graph, budget, total):
    assert sum(stage_budgets(imlib.Problem(town_graph, [1], budget, 1 / 3), True).values()) == total


def test_a_curves_name_is_the_same_however_its_accents_are_composed(graph_of, write):
    points = write("curve,discount,chance\ncaf\u00e9,0.1,0.2\ncafe\u0301,0.5,0.4\n")
    graph = graph_of([("a", "b")])
    problem = imlib.Problem(graph, ["a"], 1, curves={"a": "CAF\u00c9"}, curve_points=points)
    assert problem.chance("a", 0.5) == pytest.approx(0.4)
