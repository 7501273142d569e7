"""The files beside a campaign's history, which show its state: the open offers and result.json."""

import hashlib
from collections.abc import Callable

from imlib.campaign.entries import News, take_step
from imlib.campaign.state import State
from imlib.cli.shared import log
from imlib.errors import InputError
from imlib.inputs.answers import read_answers
from imlib.inputs.locations import Location
from imlib.report.files import write_result
from imlib.report.results import Result


def publish(state: State, describe: Callable[[], Result]) -> Result:
    """Write the files, and again if another writer has moved on meanwhile."""
    assert state.journal is not None
    folder = state.journal.campaign
    while True:
        result = describe()
        _keep_unrecorded_answers(state, folder)
        write_result(folder, result)
        if not state.journal.has_news():
            return result
        state.catch_up()


def _keep_unrecorded_answers(state: State, folder: Location) -> None:
    """People fill in offers.csv where it lies, and it is about to be replaced."""
    offers = folder / "offers.csv"
    if not offers.exists():
        return
    try:
        if not take_step(
            state.setting, state.ledger.copy(), News(read_answers(offers)), advance=False
        ):
            return
    except InputError:
        pass  # someone has written in it, whatever they meant
    content = offers.read()
    kept = folder / f"unrecorded-{hashlib.sha256(content).hexdigest()[:8]}.csv"
    kept.write(content)
    log.warning(f"{offers} had changes that are not recorded, so they are kept in {kept}.")
