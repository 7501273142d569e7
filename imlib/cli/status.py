"""`imlib status`."""

from typing import Any

import click

from imlib.cli import options
from imlib.errors import InputError


@click.command(short_help="Show where a campaign stands, and forecast from here.")
@options.campaign
@options.no_forecast
@options.runs
@options.out
@options.report
@options.explore
@options.engine
@options.output
def status(**flags: Any) -> dict[str, Any]:
    """Show campaign DIR's money, agents and adopters, and a fresh forecast beside its first.

    It changes nothing in the campaign, and writes the page status.html.
    """
    from imlib.campaign.state import State
    from imlib.cli import shared
    from imlib.report.files import write_json
    from imlib.report.results import campaign_result, exploration_result, forecast_result
    from imlib.report.terminal import show_status
    from imlib.storage.locations import locate

    runs, out, folder = shared.runs_of(flags), shared.out_folder(flags), locate(flags["folder"])
    page = shared.page_of(flags, out or folder, "status.html")
    state = State.open(folder, shared.engine_of(flags), graph=flags["graph"])
    planner, ledger, first = state.planner, state.ledger, state.header.get("forecast", {})
    explores = shared.explores(flags, planner)
    result = campaign_result(
        state, forecast_result(planner, ledger, runs, not flags["no_forecast"])
    )
    result["first_spread"] = first.get("spread")
    if explores:
        result["explore"] = exploration_result(planner, ledger, runs, first)
    if result["spread"] and len(ledger.adopters) > len(ledger.unwatched):
        result["notes"].append("The forecast takes the last report of adopters as complete.")
    if out is not None or shared.is_job():
        write_json(out or folder, result)
    try:
        if page is not None:
            shared.write_page(page, state, result)
    except InputError as error:
        if out or flags["report"]:
            raise
        shared.log.warning(f"{error}; --report FILE puts the page elsewhere.")  # a reader's view
    return shared.deliver(flags, result, show_status, None)
