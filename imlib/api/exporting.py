"""The work of `Campaign.export`: give the codes, join the contacts, and write the files."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np
import pyarrow as pa

from imlib.api.arguments import refuse_given
from imlib.campaign import exporting
from imlib.campaign.beside import Beside
from imlib.campaign.listing import offer_table
from imlib.campaign.offer_files import check_no_opt_out_is_typed
from imlib.campaign.offer_ids import offer_number
from imlib.campaign.referrals import rewards_of
from imlib.campaign.snapshot import Snapshot
from imlib.campaign.state import State
from imlib.campaign.watermark import VIEWS
from imlib.errors import InputError, counted
from imlib.inputs.campaign_tables import Code, read_codes, read_contacts
from imlib.inputs.opened import Table
from imlib.inputs.settling import open_tables
from imlib.inputs.spreadsheets import as_csv
from imlib.messages import mention
from imlib.report.files import encoder_for
from imlib.report.replacing import check_replaceable, inputs_of, is_input
from imlib.report.unrecorded import first_rows
from imlib.storage import catalog
from imlib.storage.locations import Location, PathLike, locate
from imlib.storage.written import rewrite, write_recorded


def export(state: State, arguments: Mapping[str, Any]) -> tuple[pa.Table, list[str]]:
    """The table and the notes. All that can be refused is, before any code is given."""
    out, inputs = arguments.get("out"), inputs_of(arguments)
    name = catalog.checked_name(out) if catalog.is_spark_table(out) else None
    file = None if name or out is None else locate(out)
    encode = file and encoder_for(file)
    given = open_tables(arguments, text_is_path=True)
    contacts = None if given.get("contacts") is None else read_contacts(given["contacts"])
    pool = None if given.get("codes") is None else read_codes(given["codes"])
    written, folder = _Written(state), state.folder
    free: list[Code] = []  # the pool without the codes that other campaigns have given
    made: list[tuple[pa.Table, list[str]]] = []

    def step(now: Snapshot) -> Snapshot:
        if folder:
            check_no_opt_out_is_typed(folder, now)
        beside = Beside(now.problem.request.beside, folder)
        now, free[:] = beside.kept_clear(now), beside.free(pool or ())
        before = now.ledger.codes.keys()
        now, notes = exporting.ready_to_send(now, None if pool is None else free)
        numbers = (
            np.arange(len(now.ledger.offers.fates)) if given.get("all") else now.ledger.open_offers
        )
        table = exporting.with_recipients(now, numbers, offer_table(now, numbers))
        notes += exporting.notes_on_codes(now, pool)
        if contacts is not None:
            table, missing = exporting.with_contacts(table, contacts, now.problem.users)
            notes += missing
        if file:
            _check_place(file, folder)
            check_replaceable(
                file,
                inputs,
                bool(given.get("overwrite")),
                lambda f: written.holds(f) or written.is_like(f, table, now),
            )
        if pool:
            beside.claim_codes([now.ledger.codes[n] for n in now.ledger.codes.keys() - before])
        made.append((table, notes))
        return now

    now = state.update(step)
    table, notes = made[-1]
    if file and encode:
        written.write(file, encode(table))
    elif name:
        own = folder.address if folder else now.tag
        rows = table.add_column(0, "campaign", pa.repeat(own, len(table)))
        catalog.replace_rows(name, f"offers {own}", rows)
    if pool and (near := file or (name and folder and folder / "export.csv")):
        notes.append(_write_rest(exporting.unused(now, free), near, written, inputs))
    doubts = [doubt for each in given.values() if isinstance(each, Table) for doubt in each.doubts]
    return table, [*doubts, *notes]


def export_rewards(
    states: Sequence[State], arguments: Mapping[str, Any], owner: str | None = None
) -> pa.Table:
    """Of all these campaigns. It changes none of them."""
    refuse_given(
        {n: arguments.get(n) for n in ("codes", "all")}, f"with {mention('rewards', True)}"
    )
    found = [state.latest() for state in states]
    if not any(now.problem.asks for now in found):
        raise InputError(f"{mention('rewards', True)} does not apply to coupons, which earn none")
    outlet = Outlet.of(arguments.get("out"), f"rewards {owner or found[0].tag}", arguments)
    table = pa.concat_tables(map(rewards_of, found))
    given = open_tables(arguments, text_is_path=True)
    if given.get("contacts") is not None:  # a reward is owed even to one who wants no more offers
        table = exporting.with_cells(table, read_contacts(given["contacts"]), "user")[0]
    if outlet:
        outlet.write(table)
    return table


@dataclass(frozen=True)
class Outlet:
    """A file, which each writing replaces, or a catalog table, where each `owner` has its rows."""

    place: PathLike
    owner: str

    @classmethod
    def of(cls, place: PathLike | None, owner: str, options: Mapping[str, Any]) -> "Outlet | None":
        if place is None:
            return None
        if catalog.is_spark_table(place):
            catalog.checked_name(place)
        else:
            encoder_for(locate(place))
            check_replaceable(locate(place), inputs_of(options), bool(options.get("overwrite")))
        return cls(place, owner)

    def write(self, table: pa.Table) -> None:
        if catalog.is_spark_table(self.place):
            catalog.replace_rows(str(self.place), self.owner, table)
        else:
            write_recorded(locate(self.place), encoder_for(locate(self.place))(table))


def rewrite_export(state: State, file: Location, content: bytes) -> None:
    """It stays a file that a later export may replace, if it was one."""
    written = _Written(state)
    written.write(file, content) if written.holds(file) else rewrite(file, content)


def _check_place(file: Location, campaign: Location | None) -> None:
    if campaign and file.exists() and is_input(file, [campaign / name for name in VIEWS]):
        raise InputError(
            f"{file}: the export would replace this file; choose another {mention('out')}"
        )


class _Written:
    """The files that this campaign's exports have written, by the hashes of content and address."""

    def __init__(self, state: State) -> None:
        self._hashes = state.exported
        self._folder = state.folder and state.folder / "exported"

    def write(self, file: Location, content: bytes) -> None:
        for name in map(_hashed, (content, file.address.encode(errors="replace"))):
            self._hashes.add(name)
            if self._folder:
                self._folder.make_folder()
                (self._folder / name).write(b"")
        file.write(content)

    def _knows(self, content: bytes) -> bool:
        name = _hashed(content)
        return name in self._hashes or bool(self._folder and (self._folder / name).exists())

    def holds(self, file: Location) -> bool:
        return self._knows(file.read())

    def is_like(self, file: Location, table: pa.Table, now: Snapshot) -> bool:
        """Whether it is some other export, with no column that `table` would drop."""
        titles, first = first_rows(file)
        is_of_this = bool(first) and offer_number(now, first[0]) is not None
        if is_of_this and self._knows(file.address.encode(errors="replace")):
            return False  # it was edited after this campaign wrote it
        return titles[:8] == table.column_names[:8] and {*titles} <= {*table.column_names}


def _hashed(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]


def _write_rest(
    codes: Sequence[Code], beside: Location, written: _Written, inputs: Sequence[Location]
) -> str:
    """Under the first name that would replace nothing of the user's."""
    stem = beside.path.rpartition("/")[2].rpartition(".")[0]
    names = (f"{stem}.unused-codes{f'-{number}' * (number > 1)}.csv" for number in count(1))
    files = (beside.sibling(name) for name in names)
    file = next(
        f for f in files if not f.exists() or (written.holds(f) and not is_input(f, inputs))
    )
    columns: dict[str, Any] = {"code": [each.code for each in codes]}
    if any(each.discount is not None for each in codes):
        columns["discount"] = [each.discount for each in codes]
    written.write(file, as_csv(pa.table(columns)))
    return (
        f"The pool has {counted(len(codes), 'unused code')} left, in {file}. Give the next export "
        f"only these, unless its campaign was planned {mention('beside')} this one."
    )
