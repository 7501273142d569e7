"""What the calls on a campaign do with the folder of a programme."""

from collections.abc import Mapping
from datetime import date
from typing import Any

from imlib.api.arguments import orders_of, refuse_given, tell_assumptions
from imlib.campaign.measuring import Measurement
from imlib.campaign.memory import is_a_programme
from imlib.campaign.state import State, is_vacant
from imlib.engines.seam import Engine
from imlib.errors import InputError, counted
from imlib.inputs.settling import open_tables
from imlib.programme.home import Home
from imlib.programme.period import measurement_of
from imlib.programme.reports import Reports
from imlib.programme.totals import Programme, figures_of, together
from imlib.storage.locations import Location


def campaigns_in(folder: Location) -> list[Location]:
    """Return the periods of a programme, or else the folder itself."""
    return Home(folder).campaigns() if is_a_programme(folder) else [folder]


def programme_status(folder: Location) -> Programme:
    chronicle = Home(folder).chronicle
    return Programme(date=chronicle.today, **figures_of(chronicle))


def measured_programme(folder: Location, options: Mapping[str, Any], engine: Engine) -> Measurement:
    """The periods that are over: by these orders, or else as the daily runs have measured them."""
    refuse_given({"adopted": options.get("adopted")}, "to a programme, whose runs have read that")
    home, found = Home(folder), []
    orders = orders_of(open_tables(options, text_is_path=True), engine)
    tell_assumptions(None, [orders])
    chronicle = home.chronicle
    for entry in chronicle.periods:
        own, campaign = entry.measured, home.campaign(entry.start)
        if orders and entry.end <= chronicle.today and not is_vacant(campaign):
            now = State.open(campaign, engine).now
            reports = Reports(date.fromisoformat(chronicle.today), orders, (), None, (), False)
            own = measurement_of(now, entry, reports) if now.ledger.is_over else own
        found += [own] if own else []
    if not found:
        raise InputError(f"{folder}: no period has been measured yet, since none is over")
    left = len(chronicle.periods) - len(found)
    return together(found, [f"Left out {counted(left, 'period')} not yet measured."] * bool(left))
