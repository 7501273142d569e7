"""The refusal of a table whose columns may say that some rows do not count."""

import re
from collections.abc import Collection, Container, Mapping
from shlex import quote

from imlib.errors import quoted

_MOST_COLUMNS, _MOST_CONDITIONS = 100, 3


def question(
    name: str, argument: str, columns: Mapping[str, Mapping[str, int]], shared: Container[str] = ()
) -> str:
    """`shared` has the titles that another of the command's tables has too."""
    lines = [f"{name}: these columns may say that some rows do not count:"]
    for title, counts in list(columns.items())[:_MOST_COLUMNS]:
        shown = [
            f"{quoted(value, 30) if value else 'empty'} ({count:,})"
            for value, count in counts.items()
        ]
        # These marks would end the title early, and it is matched without punctuation.
        table = f"{argument}:" * (title in shared or ":" in title or title.startswith("-"))
        typed = table + re.sub(r"[=<>!\s]+", " ", title).strip()
        flags = [f"--where {quote(typed + ending)}" for ending in _endings(counts)]
        lines += [
            f"  {quoted(title)}: {', '.join(shown)}",
            "      "
            + "  or  ".join([*flags, f"--ignore {quote(table + ' '.join(title.split()))}"]),
        ]
    if len(columns) > _MOST_COLUMNS:
        lines.append(f"  and {len(columns) - _MOST_COLUMNS:,} more")
    return "\n".join(lines)


ADVICE = (
    "Say with --where which rows count, or with --ignore that a column does not matter. "
    "--ignore '*' passes over all that are left."
)


def _endings(values: Collection[str]) -> list[str]:
    """Conditions to choose from. Only the user knows which value means that a row counts."""
    if len(values) > 2 and all(re.fullmatch(r"(-?\d[\d.]*)?", value) for value in values):
        return [">0"]
    return [
        '="' + value.replace('"', '""') + '"' if re.search('[,"]|^[=<>]', value) else f"={value}"
        for value in [*values][:_MOST_CONDITIONS]
        if value.isprintable() and len(value) < 60
    ]
