"""The refusal of a table whose columns may say that some rows do not count.

It fits one screen: the likeliest columns come first, each with conditions that could settle it.
"""

import re
from collections import Counter
from collections.abc import Container, Sequence
from dataclasses import dataclass

from imlib.errors import quoted
from imlib.inputs.cells import opts_out, spelled_answer
from imlib.inputs.conditions import is_no_amount
from imlib.inputs.table_titles import plain_title
from imlib.inputs.times import is_recent_date
from imlib.messages import mention

FEW = 20  # so many distinct values, or fewer, may be kinds of row
MOST_COLUMNS = 6  # at two lines each, and with long lines wrapped, these fill a screen of 24
_MOST_VALUES, _MOST_CONDITIONS, _MOST_NAMED = (
    5,
    3,
    8,
)  # shown of a column, suggested, and listed last

ADVICE = (
    f"Say with {mention('where')} which rows count, or with {mention('ignore')} that a column "
    f"does not matter. {mention('ignore', '*')} passes over all that are left, unless they hold "
    "an opt-out."
)

# Parts of titles and cells. They order the questions, and never spare one.
_OF_ANY_ROW = "status|^state$|active|valid|test|delet"
_OF_CONSENT = f"{_OF_ANY_ROW}|consent|subscri|opt(ed)?(in|out)|marketing|bounce|suppress|block"
_OF_ORDERS = f"{_OF_ANY_ROW}|refund|cancel|void|return|fail|rede|used|uses|claim|expir|conver"
_VERDICT = r"(?i)(un)?paid|void(ed)?|cancell?ed|pending|(refund|fail|reject|subscrib|bounc|expir)ed"

_TITLE_OF_IDS = r"(?i)(^|[\W_]|(?-i:(?<=[a-z])(?=[A-Z])))(id|code|coupon|voucher|sku|name|zip)s?$"
_AMOUNT = r"[-−(]?([A-Z]{3} |[A-Z]{0,2}[$€£¥₹] ?)?-?\d[\d.,'\s]*([$€£¥₹%]|(?<=\s)[^\W\d]{2,3})?\)?"
_SMALL_NUMBER = r"\d{1,3}([.,]\d+)?%?"  # such as a stage or a discount, and unlike an id


@dataclass(frozen=True)
class OpenColumn:
    """A column that has to be asked about."""

    title: str
    counts: Counter[str]  # of its commonest cells, and of the two below
    marking: str | None = None  # a cell that may rule its row out
    opt_out: str | None = None  # a cell that says its user has opted out
    is_partition_key: bool = False  # then any one value may be the one that counts

    @property
    def shown(self) -> list[str]:
        """The cells to show: the commonest, and those that raised the question."""
        commonest = [cell for cell, _ in self.counts.most_common(_MOST_VALUES)]
        cells = (*commonest, self.marking, self.opt_out)
        return [cell for cell in dict.fromkeys(cells) if cell is not None]


def question(
    name: str,
    argument: str,
    columns: Sequence[OpenColumn],
    shared: Container[str] = (),
    is_about_consent: bool = False,
    most: int = MOST_COLUMNS,
) -> str:
    """The lines about one table. `shared` has the titles that another table has too."""
    lines = [f"{name}: these columns may say that some rows do not count:"]
    columns = sorted(
        columns, key=lambda column: _likelihood(column, is_about_consent), reverse=True
    )
    for column in columns[:most]:
        title = column.title
        shown = [
            f"{quoted(cell, 30) if cell else 'empty'} ({column.counts[cell]:,})"
            for cell in column.shown
        ]
        # These marks would end the title early, and it is matched without punctuation.
        table = f"{argument}:" * (title in shared or ":" in title or title.startswith("-"))
        typed = table + re.sub(r"[=<>!\s]+", " ", title).strip()
        flags = [mention("where", typed + end) for end in _endings(column, is_about_consent)]
        flags.append(mention("ignore", table + " ".join(title.split())))
        lines += [f"  {quoted(title)}: {', '.join(shown)}", "      " + "  or  ".join(flags)]
    if rest := columns[most:]:
        named = ", ".join(quoted(column.title, 30) for column in rest[:_MOST_NAMED])
        lines.append(f"  and {len(rest):,} more: {named}" + ", …" * (len(rest) > _MOST_NAMED))
    return "\n".join(lines)


def if_day_of_assignment(title: str) -> str:
    """The sentence that says what to do with a column of a trial that may date its assignments."""
    return (
        f"If {quoted(title)} is the day of assignment, give "
        f"{mention('columns', f'assigned:time={title}')}, so that earlier purchases do not count. "
        f"Or {mention('ignore')} it, and give one day for all with "
        f"{mention('start', blank='DATE')}."
    )


def _likelihood(column: OpenColumn, is_about_consent: bool) -> tuple[bool, int]:
    """A rank, which is higher the likelier the column is to say which rows count."""
    hints = _OF_CONSENT if is_about_consent else _OF_ORDERS
    has_telling_title = re.search(hints, plain_title(column.title)) is not None
    has_verdicts = any(map(_is_verdict, column.shown))
    sorts_the_rows = 1 < len(column.counts) <= FEW
    return column.opt_out is not None, 3 * has_telling_title + 2 * has_verdicts + 2 * sorts_the_rows


def _is_verdict(cell: str) -> bool:
    """Whether a cell is a word such as yes, paid or unsubscribed."""
    is_answer = spelled_answer(cell) is not None and not cell.isdigit()
    return is_answer or opts_out(cell) or re.fullmatch(_VERDICT, cell) is not None


def _endings(column: OpenColumn, is_about_consent: bool) -> list[str]:
    """Return conditions to choose from, without the title: only the user knows which is right."""
    if column.is_partition_key:
        kinds = column.shown
    elif len(column.counts) > 1 and (endings := _of_amounts(column)):
        return endings
    else:
        kinds = _kinds_of_row(column)
    if is_about_consent:  # never advise writing only to those who said no
        kinds = [cell for cell in kinds if cell != column.opt_out and not opts_out(cell)]
    if any(kinds) or [*column.counts] == [""]:
        return _listing("=", kinds)
    if column.opt_out is not None:
        return _listing("!=", [column.opt_out])
    if "" in column.counts:
        return ["!=", "="]
    is_one_of_many = column.marking is not None and len(column.counts) > FEW
    return _listing("!=", [str(column.marking)]) if is_one_of_many else []


def _of_amounts(column: OpenColumn) -> list[str]:
    """Return conditions for a column of numbers of which some are 0, negative or missing."""
    cells = [cell for cell in column.counts if cell]
    are_amounts = all(re.fullmatch(_AMOUNT, cell) and not is_recent_date(cell) for cell in cells)
    if not are_amounts or re.search(_TITLE_OF_IDS, column.title):
        return []
    has_zero, has_gap = any(map(is_no_amount, cells)), "" in column.counts
    if has_zero:
        return [">0", '=0,""' if has_gap else "=0"]
    if has_gap:
        return [">0", "="]
    return [">0"] if any(re.search("[-−(]", cell) for cell in cells) else []


def _kinds_of_row(column: OpenColumn) -> list[str]:
    """The values that many rows may share. A code or an id is none: it would keep one row."""
    counts = column.counts
    are_all_different = len(counts) > 2 and max(counts[cell] for cell in counts if cell) == 1
    are_ids = len(counts) > FEW or are_all_different or re.search(_TITLE_OF_IDS, column.title)

    def is_a_kind(cell: str) -> bool:
        if re.search(r"[\d@]", cell):
            return not are_ids and re.fullmatch(_SMALL_NUMBER, cell) is not None
        return not are_ids or (len(counts) <= FEW and _is_verdict(cell))

    return [*filter(is_a_kind, column.shown)]


def _listing(operator: str, cells: Sequence[str]) -> list[str]:
    """A condition for each of the first cells that can be typed."""
    typable = [cell for cell in cells if cell.isprintable() and len(cell) < 60]
    return [
        operator + ('"' + cell.replace('"', '""') + '"' if re.search('[,"]|^[=<>]', cell) else cell)
        for cell in typable[:_MOST_CONDITIONS]
    ]
