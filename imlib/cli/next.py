"""`imlib next`."""

from typing import Any

import click

from imlib.cli import options
from imlib.errors import InputError, check_whole, counted


@click.command("next", short_help="Bring back answers, and get the next round of offers.")
@options.campaign
@click.option(
    "--answers", metavar="FILE", help="Columns round,user,accepted. offers.csv, filled in, serves."
)
@click.option("--round", type=int, metavar="N", help="The round of answers that name none.")
@click.option("--adopted", metavar="FILE", help="Who has adopted so far: a column `user`.")
@click.option("--close", type=int, metavar="N", help="Count round N's open offers as refused.")
@click.option("--dry-run", is_flag=True, help="Show what would happen, and store nothing.")
@options.skip_unknown
@options.engine
@options.output
def next_round(**flags: Any) -> dict[str, Any]:
    """Record answers and adopters in the campaign DIR, and show the offers that are open.

    Answers may come in parts. A new round is issued once no offer is open. Repeating a command
    changes nothing.
    """
    from imlib.campaign.entries import News
    from imlib.campaign.state import State
    from imlib.cli import shared
    from imlib.inputs.answers import read_answers
    from imlib.inputs.tables import UserTable
    from imlib.model.lookup import UserLookup
    from imlib.report.results import campaign_result
    from imlib.report.terminal import show_campaign
    from imlib.storage.locations import locate

    for flag, needed in (("round", "answers"), ("skip_unknown", "adopted")):
        if flags[flag] not in (None, False) and flags[needed] is None:
            raise InputError(f"--{flag.replace('_', '-')} does not apply without --{needed}")
    for flag in ("round", "close"):
        if flags[flag] is not None:
            check_whole(f"--{flag}", flags[flag], 1)
    answers = [] if flags["answers"] is None else read_answers(flags["answers"], flags["round"])
    adopted = UserTable.of("adopted", shared.tables_of(flags, "adopted")["adopted"])
    state = State.open(locate(flags["folder"]), shared.engine_of(flags), graph=flags["graph"])
    lookup = UserLookup(state.planner.problem.graph, flags["skip_unknown"])
    news = News(answers, lookup.known(adopted, "adopter"), flags["close"])
    entry = state.preview(news) if flags["dry_run"] else state.update(news, advance=True)
    shared.tell_assumptions(None, [adopted])
    for note in lookup.notes:
        shared.log.warning(note)
    shared.log.info(_summary(entry, flags["dry_run"]))
    out = None if flags["dry_run"] else locate(flags["folder"])
    return shared.deliver(flags, campaign_result(state), show_campaign, out)


def _summary(entry: dict[str, Any], dry_run: bool) -> str:
    kinds = (("answers", "new answer"), ("closed", "closed offer"), ("adopted", "new adopter"))
    news = ", ".join(counted(len(entry[key]), what) for key, what in kinds if entry.get(key))
    return f"{'Dry run: would record' if dry_run else 'Recorded'} {news or 'nothing new'}."
