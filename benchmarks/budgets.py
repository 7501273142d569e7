"""The curve of profit against budget, beside campaigns that are simulated at each budget."""

import logging

import imlib
from benchmarks import cases, market
from benchmarks.figures import Figure, seconds
from imlib.simulation.budgets import profit_by_budget
from imlib.simulation.forecast import Simulated
from imlib.simulation.planner import Planner

TERMS = {"price": 60, "margin": 0.7, "discounts": [0.1, 0.25, 0.5], "organic": 0.01}
TERMS |= {"curve_points": {"default": {0.1: 0.03, 0.25: 0.06, 0.5: 0.09}}}
KEEN = {"curve_points": {"default": {0.1: 0.15, 0.25: 0.38, 0.5: 0.6}}}
CASES = {  # the budget, the policy, and other terms
    "the defaults": (1000, "pooled", {}),
    "a tight budget": (150, "pooled", {}),
    "a risk of 30 %": (1000, "pooled", {"overspend_risk": 0.3}),
    "a risk of 0": (4000, "pooled", {"overspend_risk": 0}),
    "no learning": (1000, "pooled", {"learn": False}),
    "charged when offered": (3000, "pooled", {"charge": "offered"} | KEEN),
    "a plain coupon": (1000, "coupon", {}),
}
RUNS = 32


def compared(graph, contacts, budget, policy, terms):
    def simulated(budget):
        problem = imlib.Problem(graph, contacts, budget, **TERMS | terms)
        return imlib.forecast(problem, policy, runs=RUNS).profit.mean

    plan = imlib.plan(graph, contacts, budget, policy=policy, runs=RUNS, **TERMS | terms)
    found = {each.budget: (each.profit, simulated(each.budget)) for each in plan.by_budget}
    return plan.best_budget, found, simulated(4 * plan.best_budget)


def its_time():
    graph, contacts = cases.graph("condmat", 0.2), market.contacts("condmat", 4000, 0.2)
    whole = seconds(lambda: imlib.plan(graph, contacts, 3000, **TERMS))
    problem = imlib.Problem(graph, contacts, 3000, **TERMS)
    plan = Simulated.afresh(Planner.of(problem, "pooled", 0, None, None), None)
    added = seconds(lambda: profit_by_budget(plan))
    return Figure("The curve's time / the rest of the plan's", added / (whole - added), at_most=0.2)


def measure():
    logging.getLogger("imlib").setLevel(logging.ERROR)
    yield its_time()
    audiences = {
        "No graph": (None, range(2000)),
        "On condmat": (cases.graph("condmat", 0.2), market.contacts("condmat", 1500, 0.2)),
    }
    for where, audience in audiences.items():
        for name, case in CASES.items():
            best, found, most = compared(*audience, *case)
            worst = max(found, key=lambda budget: abs(found[budget][0] / found[budget][1] - 1))
            error = abs(found[worst][0] / found[worst][1] - 1)
            detail = f"{found[worst][0]:,.0f} for {found[worst][1]:,.0f}, at {worst:,.0f}"
            yield Figure(f"{where}, {name}: the curve's largest error", error, detail, at_most=0.1)
            share = found[best][1] / most
            yield Figure(f"{where}, {name}: best budget / four times it", share, at_least=0.97)
