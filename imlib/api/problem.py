"""`imlib.Problem`: reads the tables that it is given, and hands them to the model as columns."""

from typing import Any

from imlib.api.arguments import business_of, taking
from imlib.campaign.beside import beside_others
from imlib.graph.network import Graph
from imlib.inputs.settling import TABLE_OPTIONS, open_tables
from imlib.messages import worded
from imlib.model import problem
from imlib.model.resolving import resolved
from imlib.records import fields_of
from imlib.request.request import BUSINESS, Request


class Problem(problem.Problem):
    """A graph, the users who can be contacted, and a budget: in products, or with `price` in money.

    `split` is the share of the budget for recruiting agents, or "auto" or "degree" to have it
    chosen. Left out, it is 0.2, and `pooled` needs none. `curves` maps a user to "concave" (the
    default), "linear", "quadratic" or a name in `curve_points`, which maps names to (discount,
    chance) pairs. Offers come from `discounts` and stay within `max_discount`. With
    `charge="redeemed"`, an offer costs only if accepted. `customers` adopted before the campaign,
    and `exclude` get no offer. With `values` by user, the plan maximizes revenue.

    With a `price` it is a real campaign: `charge="redeemed"`, `direct`, an `overspend_risk` of 1 %
    and `learn` are then on, word of mouth counts only if `alpha` is stated or fitted, and users
    without a curve have none unless `default_curve` names one. `amounts` is a menu in money. Rounds
    go out from `start`, every `round_days`, and coupons work for `valid_days`. `redeem_days` is the
    median delay of a redemption, and `days` the period that the rates refer to. `beside` lists the
    folders of other campaigns. `scores` has each user's own chances, and the graph may be None.

    `orders` is the shop's table of past orders. It stands for the price, and gives each user's
    basket and their rate of ordering anyway; `order_rows` says whether an order's several rows are
    "items" or "repeats". Without orders, `basket` says whether a percentage is of the "price" or of
    each user's "value".

    `organic` is the share who buy anyway, and with a `margin` the plan maximizes profit. `direct`
    allows coupons for accessible users, and `overspend_risk` more open offers than the budget
    covers. `holdout` withholds a share of the offers to adopt. `contact_cost` is paid for each
    offer, and `agent_reward` for each friend who accepts. `agent_curves` replace `curves` in stage
    1, an agent brings each friend with the chance `introduce_rate`, and nobody gets more than
    `max_offers`.

    `fit` is a `Fit` or its folder. It gives α, the organic rate and the curves with their doubt,
    unless `organic` or `curve_points` state them. With `learn`, every round updates all three, and
    a name in `curves` needs no points.

    A table may also be a `pathlib.Path` or a data frame. With `skip_unknown`, users who are not in
    the graph are dropped instead of refused; `skipped` counts the accessible ones. `encoding` is
    that of the text files. `columns={"user": "Kunde"}` gives a column its role, and `user_column`
    is short for that. `where=["paid=yes"]` keeps some rows, and `ignore=["*"]` passes over the
    other columns.

    >>> arcs = pd.DataFrame({"source": ["ann", "bo"], "target": ["bo", "cy"]})
    >>> graph = imlib.read_graph(arcs)
    >>> imlib.Problem(graph, ["ann"], budget=2).friends("ann")
    ('bo',)
    """

    @taking(*BUSINESS, *TABLE_OPTIONS, "order_rows")
    def __init__(
        self,
        graph: Graph | None,
        accessible: Any,
        budget: float,
        split: float | str | None = None,
        curves: Any = None,
        *,
        skip_unknown: bool = False,
        **options: Any,
    ) -> None:
        given = open_tables(options | {"accessible": accessible, "curves": curves})
        request = Request.of(business_of(given) | {"budget": budget, "split": split})
        found = beside_others(resolved(request, graph, bool(skip_unknown)))
        super().__init__(**fields_of(problem.varied(found, notes=[*map(worded, found.notes)])))
