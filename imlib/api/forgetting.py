"""`imlib.forget`: erase people from the folder of a campaign, a programme or a fit."""

from dataclasses import replace
from functools import partial
from itertools import compress
from typing import Any

from imlib.api.arguments import table_of, taking, tell_assumptions
from imlib.api.exporting import rewrite_export
from imlib.campaign import forgetting
from imlib.campaign.forgetting import Forgotten
from imlib.campaign.header import idle_policy
from imlib.campaign.memory import FOLDER, is_a_programme
from imlib.campaign.migration import pages_name_users
from imlib.campaign.scrubbing import OF_A_CAMPAIGN, OF_A_FIT, scrub_folder
from imlib.campaign.state import State, is_vacant
from imlib.engines.embedded import EmbeddedEngine
from imlib.errors import InputError, counted
from imlib.fitting import files
from imlib.inputs.settling import TABLE_OPTIONS, open_tables
from imlib.inputs.user_table import UserTable
from imlib.messages import mention_call
from imlib.model.erasure import Erasure
from imlib.programme.audience import with_erased
from imlib.programme.home import PERIODS, Home
from imlib.storage.locations import Location, PathLike, locate
from imlib.storage.written import rewrite

_ON_THE_HASH = (
    "A keyed hash of each id stays, so that no later list brings them back. The key is in the "
    "folder, so whoever holds the folder can test an id against it."
)


@taking(*TABLE_OPTIONS)
def forget(
    folder: PathLike, users: Any, *, graph: PathLike | None = None, **options: Any
) -> Forgotten:
    """Erase these users from a stored campaign or programme, with all its files, or from a fit.

    Money, counts and the measured effect stay as they are, and the users get no offer again. It
    applies whole or not at all, and repeating it changes nothing. `graph` is needed only if the
    campaign's store has moved.

    >>> plan = imlib.plan(None, ["ann", "bo"], budget=2, out="spring", forecast=False)
    >>> imlib.forget("spring", ["ann"]).found
    1
    """
    place = locate(folder)
    table = table_of("users", open_tables(options | {"users": users}, text_is_path=True)["users"])
    if table is None or not table.users:
        raise InputError(f"{table.name if table else 'users'}: there is nobody to erase")
    if is_a_programme(place):
        found = _of_programme(place, table, graph)
    elif (place / files.FILE).exists() and not (place / "history").is_folder():
        found = _of_fit(place, table)
    else:
        found = _of_campaign(place, table, graph)
    tell_assumptions(None, [table])
    notes = [*table.doubts, *found.notes]
    if unknown := max(0, len(table.users) - found.found):
        notes.append(f"The folder did not know {counted(unknown, 'user')} of the list.")
    return replace(found, users=len(table.users), notes=notes)


def _of_campaign(folder: Location, table: UserTable, graph: PathLike | None) -> Forgotten:
    state = State.open(folder, EmbeddedEngine(), idle_policy(folder), graph)
    # A first row that was taken for a title may be a person.
    first_rows = [*table.passed_over]
    users = [*table.users, *compress(first_rows, state.now.problem.users.nodes_of(first_rows) >= 0)]
    found = forgetting.erase(state, users)
    now = state.now
    assert now.problem.users.erasure is not None
    said = scrub_folder(
        folder,
        OF_A_CAMPAIGN,
        now.problem.users.erasure,
        now.problem.users.pseudonyms_of,
        users,
        rewrite_export=partial(rewrite_export, state),
        pages_name_users=pages_name_users(now.header),
    )
    forgetting.tidy_up(state)
    cancel, others = forgetting.codes_to_cancel(now, users), forgetting.beyond_reach(now)
    return Forgotten(len(users), found, cancel, [*said, *others], [_ON_THE_HASH])


def _of_programme(folder: Location, table: UserTable, graph: PathLike | None) -> Forgotten:
    """From the first write on they get no offer. A repeat finishes what a kill has left."""
    home, users = Home(folder), [*table.users, *table.passed_over]
    erasure = home.memory.update(partial(with_erased, users)).erasure
    starts = {name.partition("/")[0] for name in (folder / PERIODS).contents()}
    periods = [home.campaign(start) for start in sorted(starts)]
    found = [_of_campaign(each, table, graph) for each in periods if not is_vacant(each)]
    for unfinished in filter(is_vacant, periods):  # a plan that was killed leaves its tables
        unfinished.delete_folder()
    said = scrub_folder(folder, f"({PERIODS}|{FOLDER})/.*", erasure, erasure.among, users, rewrite)
    return Forgotten(
        users=len(users),
        found=max((each.found for each in found), default=0),
        cancel=[offer for each in found for offer in each.cancel],
        unreachable=[*dict.fromkeys([*said, *(own for e in found for own in e.unreachable)])],
        notes=[_ON_THE_HASH],
    )


def _of_fit(folder: Location, table: UserTable) -> Forgotten:
    users, erasure = [*table.users, *table.passed_over], Erasure()
    erasure = Erasure(erasure.key, frozenset(map(erasure.pseudonym_for, users)))
    found = files.erase_from_fit(folder, erasure)
    said = scrub_folder(folder, OF_A_FIT, erasure, erasure.among, table.users, Location.write)
    others = (
        f"Each campaign on this fit has its own copy. Run {mention_call('forget')} on those too."
    )
    return Forgotten(len(users), found, [], [*said, others], [])
