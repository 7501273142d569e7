"""Orders that take several rows, with their status in the first row only.

The later rows of a voided order meet `status!=voided`, since their cell is empty. But an empty cell
may also mean what it says, so such a row is refused. An order's rows may lie in any batches, so
each batch names its orders, and they are compared once all are read.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from imlib.arrays import Array
from imlib.errors import InputError, quoted
from imlib.inputs.conditions import RowCondition
from imlib.inputs.rows import Rows
from imlib.inputs.table_titles import plain_title
from imlib.messages import mention

_TITLE_OF_ORDERS = r"(order|invoice|transaction|receipt)(id|number|no|name)?"


def order_column(header: Sequence[str]) -> int | None:
    """The column that names each row's order, if its title shows it."""
    titles = map(plain_title, header)
    return next((c for c, t in enumerate(titles) if re.fullmatch(_TITLE_OF_ORDERS, t)), None)


@dataclass(frozen=True)
class LineItems:
    """What one batch shows of one condition that empty cells meet."""

    condition: RowCondition
    failed: pa.Array  # the orders, and the users or codes, of the rows that fail it
    passed: Rows  # the first row of each order that counts with an empty cell

    @classmethod
    def of(
        cls,
        condition: RowCondition,
        rows: Rows,
        keys: tuple[int | None, int],
        is_failed: Array,
        is_passed: Array,
    ) -> "LineItems":
        """Return what these rows show.

        `keys` has the column of the order, and that of the user or code, which stands in for it.
        """
        order, owner = (
            pa.repeat("", len(rows)) if column is None else rows.shown(str(column))
            for column in keys
        )
        has_order, has_owner = (np.asarray(pc.not_equal(own, "")) for own in (order, owner))
        order = pc.binary_join_element_wise("order", order, " ")
        owner = pc.binary_join_element_wise("owner", owner, " ")
        failed = [order.filter(is_failed & has_order), owner.filter(is_failed & has_owner)]
        passed = rows.holding(order=pc.if_else(has_order, order, owner)).where_true(is_passed)
        codes = passed.columns["order"].dictionary_encode().indices.to_numpy()
        firsts = passed.take(np.unique(codes, return_index=True)[1])
        return cls(condition, pc.unique(pa.concat_arrays(failed)), firsts)


def refuse_line_items(argument: str, batches: Sequence[LineItems]) -> None:
    """Refuses the first row that slips through a condition with `!=`."""
    for condition, cause in _slips(batches, "!="):
        title = f"{argument}:{condition.title}"
        raise InputError(
            f"{cause} If only an order's first row is filled, add "
            f"{mention('where', f'{title}!=')} to count those rows alone. If empty cells count, "
            f"list them with the values that do, as in {mention('where', f'{title}=A,B,')}"
        )


def doubts_on_line_items(batches: Sequence[LineItems]) -> list[str]:
    """Return a warning for each condition with `=` that lets a row in by its empty cell."""
    mend = "If only an order's first row is filled, fill in the others too."
    return [f"{cause} {mend}" for _, cause in _slips(batches, "=")]


def _slips(batches: Sequence[LineItems], operator: str) -> Iterator[tuple[RowCondition, str]]:
    """Each condition with this operator that a row slips through, and a sentence on that row."""
    for condition in dict.fromkeys(batch.condition for batch in batches):
        own = [batch for batch in batches if batch.condition == condition]
        if condition.operator == operator and (where := _first_slip(own)):
            cause = (
                f"{where}: {quoted(condition.title)} is empty, so the row meets "
                f"{quoted(condition)}, but another row of the same order or buyer does not."
            )
            yield condition, cause


def _first_slip(batches: Sequence[LineItems]) -> str | None:
    """Where a row counts with an empty cell, although a row of its order does not."""
    failed = pa.concat_arrays([batch.failed for batch in batches])
    passed = pa.chunked_array([batch.passed.columns["order"] for batch in batches], pa.string())
    row = pc.index(pc.is_in(passed, failed), True).as_py()
    for batch in batches if row >= 0 else ():
        if row < len(batch.passed):
            return batch.passed.where(row)
        row -= len(batch.passed)
    return None
