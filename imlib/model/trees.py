"""A tree of past referrals is no social graph, since it holds only those who bought."""

import numpy as np

from imlib.arrays import NOBODY, Array
from imlib.errors import InputError
from imlib.graph.network import Graph
from imlib.inputs.rows import OF_REFERRERS
from imlib.messages import mention
from imlib.model.problem import Problem
from imlib.model.shopping import nodes_of_buyers

_NEARLY_ALL = 0.9  # real chains of coupons have a few members with two referrers, or with no order
_FEWEST_USERS = 50  # a smaller graph may be a chain by chance


def on_a_referral_tree(graph: Graph, buyers: Array) -> str | None:
    """Why no verdict and no rate can be drawn from this graph, if so. `buyers` are nodes."""
    count = graph.num_nodes
    if count < _FEWEST_USERS or not 0 < _NEARLY_ALL * graph.num_arcs <= count:
        return None
    referrers = np.bincount(graph.friends_of(np.arange(count)).values, minlength=count)
    bought = len(np.unique(buyers[(buyers >= 0) & (buyers < count)])) / count
    says_so = any(note.endswith(OF_REFERRERS) for note in graph.facts.notes)
    if np.mean(referrers <= 1) < _NEARLY_ALL or not (says_so or bought >= _NEARLY_ALL):
        return None
    return (
        f"{graph.name} is a tree of past referrals: nearly every user has at most one referrer, "
        "and has bought. It lacks all who did not, so it tells nothing of word of mouth or of who "
        f"buys anyway. To ask customers for referrals, plan with no graph, with {mention('give')} "
        f"and with {mention('orders')} that have a column `referrer`"
    )


def refuse_a_referral_tree(problem: Problem) -> None:
    """For a real campaign's verdict."""
    habits, graph = problem.request.orders, problem.graph
    if not problem.is_real or not graph.num_arcs:
        return
    ordered = nodes_of_buyers(problem.users, habits.users) if habits else NOBODY
    if cause := on_a_referral_tree(graph, np.append(problem.audience.customers, ordered)):
        raise InputError(cause)
