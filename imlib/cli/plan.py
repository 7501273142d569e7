"""`imlib plan`."""

from typing import Any

import click

from imlib.cli import options
from imlib.errors import InputError


@click.command(short_help="Say whom to offer what, and forecast the result.")
@click.option(
    "--accessible", required=True, metavar="FILE", help="Who can be contacted: a column `user`."
)
@click.option("--budget", required=True, type=float, metavar="B", help="In full-price products.")
@options.curves
@click.option("--split", type=float, metavar="S", help="The share for recruiting. [default: 0.2]")
@click.option("--policy", metavar="NAME", help="2cd (the default), cd, im or rf.")
@click.option("--paper", is_flag=True, help="Run the policy with its published settings.")
@click.option("--no-forecast", is_flag=True, help="Only choose the offers.")
@options.skip_unknown
@options.out
@options.graph
@options.simulation
@click.option(
    "--sampler",
    type=click.Choice(["forward", "reverse"]),
    help="[default: the cheaper in a pilot run]",
)
@click.option("--theta", type=int, metavar="N", help="Plan on exactly N RR sets or forward worlds.")
@click.option("--memory", type=float, metavar="MIB", help="The cap on the index. [default: 256]")
@options.engine
@options.output
def plan(**flags: Any) -> dict[str, Any]:
    """Plan a campaign on GRAPH: the first round of offers, and the spread to expect in the end.

    GRAPH is an edge list (text, CSV, TSV, gzip or Parquet) or a prepared store.
    """
    from imlib.campaign.forecast import forecast_of
    from imlib.campaign.live import Campaign
    from imlib.campaign.setting import check_applies
    from imlib.campaign.spread import check_runs
    from imlib.cli import shared
    from imlib.coverage.settings import Sampling
    from imlib.inputs.tables import read_curves, read_users
    from imlib.model.problem import Problem, check_budget
    from imlib.policies.catalog import DEFAULT_POLICY, policy
    from imlib.report.results import plan_result, precision_notes
    from imlib.report.terminal import show_plan

    # Everything that can be refused without the graph comes before the wait for it.
    chosen = policy(DEFAULT_POLICY if flags["policy"] is None else flags["policy"], flags["paper"])
    given = ("precision", "sampler", "theta", "memory")
    sampling = Sampling(**{name: flags[name] for name in given if flags[name] is not None})
    check_budget(flags["budget"], flags["split"])
    check_applies(chosen, sampling)
    runs = check_runs(flags["runs"])
    if flags["split"] is not None and not chosen.terms.two_stage:
        raise InputError(f"--split does not apply to {chosen.name}, which has one stage")
    if flags["no_forecast"] and runs is not None:
        raise InputError("--runs does not apply with --no-forecast")
    engine, out = shared.engine_of(flags), shared.out_folder(flags)
    accessible = read_users(flags["accessible"])
    curves = None if flags["curves"] is None else read_curves(flags["curves"])

    graph = shared.graph_of(flags, engine)
    problem = Problem(
        graph,
        accessible,
        flags["budget"],
        flags["split"],
        curves,
        skip_unknown=flags["skip_unknown"],
    )
    campaign = Campaign(problem, chosen, flags["seed"], engine=engine, sampling=sampling)
    shared.tell_assumptions(graph, [accessible, curves])
    campaign.next_offers()
    forecast = None if flags["no_forecast"] else forecast_of(campaign._setting, runs)
    notes = [*graph.facts.doubts, *precision_notes(forecast, runs, sampling.precision)]
    result = plan_result(campaign, forecast, notes)
    return shared.deliver(flags, result, show_plan, out)
