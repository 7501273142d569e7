"""Opens a table: an object in memory, or a file or folder of parts in the format that it shows."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from imlib.errors import InputError
from imlib.inputs import in_memory, networks, parquet, workbook
from imlib.inputs.blocks import text_head
from imlib.inputs.columns import Kind
from imlib.inputs.declaration import ADJACENCY, MATRIX, Declaration
from imlib.inputs.delimited import DelimitedFile
from imlib.inputs.guess import foreign
from imlib.inputs.guess.matrices import is_matrix_array
from imlib.inputs.guess.parts import under_one_header
from imlib.inputs.in_memory import InMemoryTable, is_array, is_frame
from imlib.inputs.lakes import data_files
from imlib.inputs.unfolded import unfolded
from imlib.storage import catalog
from imlib.storage.locations import Location, held_text, locate

Part = DelimitedFile | parquet.ParquetFile | InMemoryTable


@dataclass(frozen=True)
class Declared:
    """A list's file or frame, with what the user has said of it."""

    source: Any
    declaration: Declaration


def undeclared(source: Any, kind: Kind) -> tuple[Any, Kind]:
    if isinstance(source, Declared):
        return source.source, kind.declaring(source.declaration)
    return source, kind


def is_in_memory(source: Any) -> bool:
    if catalog.is_spark_table(source):
        return False
    return networks.is_network(source) or is_frame(source) or is_array(source)


def open_parts(source: Any, kind: Kind, frame_name: str = "the table") -> tuple[str, list[Part]]:
    """The table's name for messages, and its parts."""
    source, kind = undeclared(source, kind)
    if catalog.is_spark_table(source):
        frame_name = source if isinstance(source, str) else frame_name
        source = catalog.collected(source)
    if is_in_memory(source):
        table = _open_object(source, kind, frame_name)
        return table.name, [table]
    location = locate(source)
    if not location.is_folder():
        return str(location), [_open(location, kind)]
    files, doubts = data_files(location)
    parts = under_one_header(files, kind, _open)
    for part in parts[1:]:
        if _form(part) != _form(parts[0]):
            raise InputError(
                f"{part.name}: its columns differ from those of {parts[0].name}, so the folder "
                "is not one table; name the file that you mean"
            )
    # Every part travels to the executors, and one sample is enough.
    rest = [part.seen_as(replace(part.glance, rows=part.glance.rows[:1])) for part in parts[1:]]
    first = replace(parts[0].glance, doubts=(*doubts, *parts[0].glance.doubts))
    return str(location), [parts[0].seen_as(first), *rest]


def notes_on(parts: list[Part]) -> list[str]:
    return [*parts[0].notes, *(doubt for part in parts for doubt in part.glance.doubts)]


def _form(part: Part) -> tuple[Any, ...]:
    seen = part.glance
    return type(part), sorted(seen.roles), sorted(seen.header), part.is_symmetric


def _open_object(source: Any, kind: Kind, name: str) -> Part:
    if kind.is_edges and networks.is_network(source):
        return networks.open_network(source, kind)
    form, is_plain_array = kind.declared.format, isinstance(source, np.ndarray) and source.ndim == 2
    name = "the array" if is_plain_array else name
    if is_plain_array and (form == MATRIX or (not form and is_matrix_array(source))):
        from scipy import sparse

        if source.dtype.kind not in "biuf":
            raise InputError(f"{name}: a matrix holds numbers, not {source.dtype}")
        return networks.open_network(sparse.coo_array(source.astype(float)), kind)
    if form in (MATRIX, ADJACENCY):
        return _as_text(source, kind, name, has_header=not is_plain_array)
    if is_plain_array:
        return in_memory.open_pairs(source, kind, name)
    return in_memory.open_frame(source, kind, name)


def _as_text(frame: Any, kind: Kind, name: str, has_header: bool = True) -> Part:
    kind = kind.declaring(replace(kind.declared, header=has_header, encoding=None))
    text = held_text(name, in_memory.frame_as_text(frame, kind, name))
    return unfolded(DelimitedFile.open(text, kind))


def _open(location: Location, kind: Kind) -> Part:
    file, sheet = workbook.with_sheet_name(location)
    with file.open() as raw, file.explained("read"):
        magic = raw.read(32)
    # After the magic comes a page header, which no text starts with.
    if magic.startswith(parquet.MAGIC) and not magic[4:5].decode("latin-1").isprintable():
        if kind.declared.format in (MATRIX, ADJACENCY):
            return _as_text(parquet.whole_table(file), kind, str(file))
        return parquet.ParquetFile.open(file, kind)
    if workbook.is_workbook(file, magic):
        return workbook.open_sheet(file, sheet, kind)
    foreign.refuse_binary(str(file), magic)
    if form := networks.network_format(text_head(file, kind.declared.encoding)):
        return networks.open_network_file(file, form, kind)
    return unfolded(DelimitedFile.open(file, kind))
