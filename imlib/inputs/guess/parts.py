"""A folder whose header stands in one part alone, or in a file of its own."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from imlib.errors import InputError
from imlib.inputs.blocks import encoding_of
from imlib.inputs.columns import Kind
from imlib.inputs.declaration import EDGES
from imlib.inputs.delimited import DelimitedFile
from imlib.inputs.first_rows import QUICK_ROWS
from imlib.inputs.guess.names import ENDS, NAMES, OF_A_USER, plain_name
from imlib.inputs.guess.roles import header_roles
from imlib.inputs.layout import split_line
from imlib.storage.locations import Location


def under_one_header(
    files: Sequence[Location], kind: Kind, opened: Callable[[Location, Kind], Any]
) -> list[Any]:
    """The parts. Those without a header take the columns of the one that has it."""
    titled = named_as_headers(files)
    is_apart = len(titled) == 1 < len(files) and kind.declared.header is not False
    leader = titled[0] if is_apart else files[0]
    first = opened(leader, kind)
    if is_apart and _is_text(first) and not first.header and len(first.preview.rows) == 1:
        first = opened(leader, kind.declaring(replace(kind.declared, header=True)))
    if not (_is_text(first) and first.header):
        return _under_one_comment([first if f is leader else opened(f, kind) for f in files])
    parts = [first, *(_below(first, file, kind, opened) for file in files if file is not leader)]
    if first.preview.rows or not parts[1:] or not _is_text(parts[1]):
        return parts
    sample = parts[1].preview.rows  # a header alone has no cells to tell the users by
    roles = header_roles(kind, first.header, first.name, sample) if kind.is_edges else {}
    note = f"The header is taken from {first.name}."
    first = replace(first, layout=replace(first.layout, notes=(*first.notes, note)))
    first = first.with_preview(replace(first.preview, rows=sample))
    return [
        part.with_preview(replace(part.preview, roles=roles))
        if part.preview.header == first.header
        else part
        for part in (first, *parts[1:])
    ]


def named_as_headers(files: Sequence[Location]) -> list[Location]:
    return [file for file in files if "header" in file.path.rpartition("/")[2].casefold()]


def _under_one_comment(parts: list[Any]) -> list[Any]:
    """Return the parts, with the header in one's comment applied to those that have none."""
    bare = [part for part in parts if _is_text(part) and not part.header]
    leader = next((part.layout for part in bare if part.layout.header_in_comment), None)
    if leader is None or len(bare) < len(parts):
        return parts

    def led(part: DelimitedFile) -> DelimitedFile:
        if part.layout.header_in_comment:
            return part
        if part.layout.width != leader.width:
            columns = ", ".join(leader.header_in_comment)
            raise InputError(
                f"{part.preview.where}: expected the columns {columns}, "
                "as in the folder's other parts"
            )
        layout = replace(
            part.layout, header_in_comment=leader.header_in_comment, notes=leader.notes
        )
        roles, implied = leader.preview.roles, leader.preview.implied_header
        preview = replace(part.preview, roles=roles, implied_header=implied, doubtful_title=None)
        return replace(part, layout=layout).with_preview(preview)

    return [*map(led, parts)]


def _is_text(part: Any) -> bool:
    return isinstance(part, DelimitedFile) and part.preview.format == EDGES


def _below(first: DelimitedFile, file: Location, kind: Kind, opened: Callable[..., Any]) -> Any:
    """Open a later part under the header of `first`, unless it has its own titles."""
    try:
        own = opened(file, kind)
    except InputError:
        own = None
    if own is not None and (not _is_text(own) or sorted(own.header) == sorted(first.header)):
        is_alike = _is_text(own) and own.header == first.header
        return own.with_preview(replace(own.preview, roles=first.roles)) if is_alike else own
    declared = replace(kind.declared, encoding=encoding_of(file, kind.declared.encoding))
    bare = DelimitedFile(file, replace(first.layout, first_row=1, above=()), declared)
    separator, width = first.layout.separator, first.layout.width
    rows = [split_line(text, separator) for _, text in bare.first_lines()[:QUICK_ROWS]]
    is_titled = own is not None and bool(own.header) and not (kind.declared.header or kind.chosen)
    if (
        is_titled
        or not rows
        or any(len(cells) > width for cells in rows)
        or _has_titles(rows[0], first)
    ):
        return own or opened(file, kind)
    return bare.with_preview(replace(first.preview, rows=rows, where=f"{file}, line 1"))


def _has_titles(cells: list[str], first: DelimitedFile) -> bool:
    """Whether this row is another table's header, which must not become an arc."""
    known = {
        name for names in (*NAMES.values(), *ENDS, OF_A_USER) for name in names if len(name) > 2
    }
    return any(cell in first.header for cell in cells if cell) or any(
        plain_name(cell) in {*known, "id", "label", "name"} for cell in cells[:2]
    )
