"""Who was treated in an experiment, and within which stratum chance decided that."""

from imlib.errors import InputError, quoted
from imlib.inputs.cells import plain_cell, spelled_answer
from imlib.inputs.opened import Table
from imlib.inputs.user_table import UserTable

_ARMS = {"treated": True, "treatment": True, "control": False, "holdout": False}


def read_assignments(table: Table) -> UserTable:
    """Each user's value is whether they were treated, and their stratum."""
    users, values, lines = [], list[tuple[bool | None, str]](), []
    for rows in table.batches():
        cells = rows.shown("treated").to_pylist()
        said = {cell: _ARMS.get(plain_cell(cell), spelled_answer(cell)) for cell in {*cells}}
        for row in (row for row, cell in enumerate(cells) if said[cell] is None):
            raise InputError(f"{rows.where(row)}: treated is {quoted(cells[row])}, not yes or no")
        strata = rows.ids("stratum").to_pylist() if "stratum" in rows.columns else [""] * len(rows)
        users += rows.ids("user").to_pylist()
        values += zip(map(said.get, cells), strata, strict=True)
        lines += rows.lines()
    if len({is_treated for is_treated, _ in values}) < 2:
        raise InputError(
            f"{table.name}: an experiment needs users who were treated and who were not"
        )
    return UserTable(table.name, users, values, lines, table.kind, table.notes(), table.doubts)
