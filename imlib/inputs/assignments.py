"""Who was in which arm of an experiment, and since when."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from imlib.arrays import Array
from imlib.errors import InputError, counted, quoted
from imlib.inputs.cells import plain_cell, spelled_answer
from imlib.inputs.opened import Table
from imlib.inputs.row_dates import checked_days_under
from imlib.inputs.rows import Rows
from imlib.inputs.trial_columns import TrialColumns, dates_title_of
from imlib.inputs.user_table import UserTable
from imlib.messages import mention
from imlib.texts import Texts

CONTROL, TREATED = "control", "treated"
_OF_NO_TREATMENT = {CONTROL, "control group", "holdout", "untreated", "none"}
_MOST_ARMS = 20


@dataclass(frozen=True)
class Assignments:
    """Each user once. `arms` numbers each one's arm among `names`, whose first is the control."""

    table: UserTable
    arms: Array
    names: list[str]
    days: Array | None  # since 1970, or NaN for a row without a date
    columns: TrialColumns


def read_assignments(table: Table, control: str | None) -> Assignments:
    """Return each user's arm and day. Other columns are asked about once the design is checked."""
    batches = [sifted.rows for sifted in table.sifted]
    users = [user for rows in batches for user in rows.ids("user").to_pylist()]
    lines = [line for rows in batches for line in rows.lines()]
    arms, names = _arms(table.name, batches, control)
    columns = TrialColumns.of(table, batches)
    days = _days(table, batches)
    # A user who is listed again counts by their earliest row.
    numbers = pa.array(users, pa.string()).dictionary_encode().indices.to_numpy()
    order = np.lexsort((np.zeros(len(users)) if days is None else days, numbers))
    firsts = order[np.flatnonzero(np.diff(numbers[order], prepend=-1))]
    for row in np.flatnonzero(arms != arms[firsts][numbers])[:1].tolist():
        others = counted(len(np.unique(numbers[arms != arms[firsts][numbers]])), "user")
        first = firsts[numbers[row]]
        raise InputError(
            f"{lines[row]}: user {quoted(users[row])} is in arm {quoted(names[arms[row]])}, but "
            f"also in {quoted(names[arms[first]])}; in all, that holds for {others}. Keep one "
            f"experiment's rows with {mention('where')}, or keep only each user's first assignment"
        )
    repeats = len(users) - len(firsts)
    notes = [f"{table.name}: Skipped {counted(repeats, 'row')} where a user is repeated."]
    notes = [*table.notes(), *notes * bool(repeats)]
    found = UserTable(table.name, kind=table.kind, notes=notes, doubts=table.doubts)
    found = found.holding(Texts.of(users).take(firsts), Texts.of(lines).take(firsts))
    own_days = None if days is None else days[firsts]
    return Assignments(found, arms[firsts], names, own_days, columns.take(firsts))


def _arms(name: str, batches: Sequence[Rows], control: str | None) -> tuple[Array, list[str]]:
    for rows in batches:
        rows.refuse_any(pa.array(~rows.is_filled("treated")), "treated", "is empty")
    cells = [cell for rows in batches for cell in rows.shown("treated").to_pylist()]
    arm_of = {cell: _arm_meant_by(cell) for cell in sorted({*cells})}
    written = {arm: cell for cell, arm in reversed(arm_of.items())}
    listed = ", ".join(quoted(written[arm]) for arm in sorted(written)[:_MOST_ARMS])
    if len(written) < 2:
        raise InputError(f"{name}: an experiment needs users who were treated and who were not")
    if len(written) > _MOST_ARMS:
        raise InputError(
            f"{name}: treated has {len(written):,} arms, and the limit is {_MOST_ARMS}"
        )
    first = CONTROL if control is None else _arm_meant_by(control)
    if first not in written:
        cause = "" if control is None else f", and not {quoted(control)}"
        raise InputError(
            f"{name}: the arms are {listed}{cause}; say which is the control with "
            f"{mention('control', blank='VALUE')}"
        )
    order = [first, *sorted(written.keys() - {first})]
    numbers = {cell: order.index(arm) for cell, arm in arm_of.items()}
    return np.array([numbers[cell] for cell in cells]), [written[arm] for arm in order]


def _arm_meant_by(cell: object) -> str:
    """Return a name that is the same for every spelling of one arm."""
    text, said = plain_cell(cell), spelled_answer(cell)
    if said is False or text in _OF_NO_TREATMENT:
        return CONTROL
    return TREATED if said or text == "treatment" else text


def _days(table: Table, batches: Sequence[Rows]) -> Array | None:
    title = dates_title_of(table, batches)
    if title is None:
        return None
    return np.concatenate([checked_days_under(rows, title) for rows in batches])
