"""`imlib status`."""

from typing import Any

import click

from imlib.cli import options


@click.command(short_help="Show where a campaign stands, and forecast from here.")
@options.campaign
@options.no_forecast
@options.runs
@options.out
@options.engine
@options.output
def status(**flags: Any) -> dict[str, Any]:
    """Show campaign DIR's money, agents and adopters, and a fresh forecast beside its first.

    It changes nothing in the campaign.
    """
    from imlib.campaign.forecast import forecast_from
    from imlib.campaign.state import State
    from imlib.cli import shared
    from imlib.inputs.locations import locate
    from imlib.report.files import write_json
    from imlib.report.results import campaign_result, forecast_result
    from imlib.report.terminal import show_status

    runs, out, folder = shared.runs_of(flags), shared.out_folder(flags), locate(flags["folder"])
    state = State.open(folder, shared.engine_of(flags), graph=flags["graph"])
    fresh = None if flags["no_forecast"] else forecast_from(state.setting, state.ledger, runs)
    result = campaign_result(state, forecast_result(fresh, runs, state.setting))
    result["first_spread"] = state.charter.get("forecast", {}).get("spread")
    if fresh is not None and len(state.ledger.adopters) > len(state.ledger.unwatched):
        result["notes"].append("The forecast takes the last report of adopters as complete.")
    if out is not None or shared.is_job():
        write_json(out or folder, result)
    return shared.deliver(flags, result, show_status, None)
