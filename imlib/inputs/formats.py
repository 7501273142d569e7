"""Opens a table: an object in memory, or a file or folder of parts in the format that it shows."""

import os
from dataclasses import replace
from typing import Any

import numpy as np

from imlib.errors import InputError
from imlib.inputs import in_memory, networks, parquet, workbook
from imlib.inputs.blocks import encoding_of, text_head
from imlib.inputs.columns import Kind
from imlib.inputs.declaration import ADJACENCY, MATRIX
from imlib.inputs.delimited import DelimitedFile
from imlib.inputs.guess.matrices import is_matrix_array
from imlib.inputs.guess.parts import named_as_headers, under_one_header
from imlib.inputs.in_memory import InMemoryTable, is_array, is_frame
from imlib.inputs.lakes import chosen_partitions, data_files, partition_of
from imlib.inputs.unfolded import unfolded
from imlib.storage import catalog
from imlib.storage.locations import Location, held_text, locate

Part = DelimitedFile | parquet.ParquetFile | InMemoryTable


def is_in_memory(source: Any) -> bool:
    if catalog.is_spark_table(source):
        return False
    return networks.is_network(source) or is_frame(source) or is_array(source)


def open_parts(source: Any, kind: Kind, frame_name: str = "the table") -> tuple[str, list[Part]]:
    """The table's name for messages, and its parts."""
    if is_in_memory(source):
        table = _open_object(source, kind, frame_name)
        return table.name, [table]
    location = locate(source)
    if not location.is_folder():
        return str(location), _open(location, kind)
    files, doubts = data_files(location)
    files = chosen_partitions(location, files, kind.declared) if kind.is_edges else files
    parts = under_one_header(files, kind, _open_part)
    if not kind.is_edges:
        parts = [
            part.with_preview(
                replace(
                    part.preview, partition=partition_of(location, part.name, part.preview.header)
                )
            )
            for part in parts
        ]
    for part in parts[1:]:
        if _form(part) != _form(parts[0]):
            raise InputError(
                f"{part.name}: its columns differ from those of {parts[0].name}, so the folder "
                "is not one table; name the file that you mean"
            )
    # Every part travels to the executors, and one sample is enough.
    rest = [
        part.with_preview(replace(part.preview, rows=part.preview.rows[:1])) for part in parts[1:]
    ]
    first = replace(parts[0].preview, doubts=(*doubts, *parts[0].preview.doubts))
    return str(location), [parts[0].with_preview(first), *rest]


def open_some_parts(location: Location, kind: Kind) -> list[Part]:
    """Enough of a file or folder to show its header, however many parts it has."""
    if not location.is_folder():
        return _open(location, kind)
    files = data_files(location)[0]
    wanted = [files[0], files[-1], *named_as_headers(files)[:2]]
    return under_one_header([file for file in files if file in wanted], kind, _open_part)


def is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike | Location) and not catalog.is_spark_table(source)


def partition_keys(graph: Any) -> list[str]:
    """The keys of a graph that is a folder of partitions."""
    if not is_path(graph) or not (folder := locate(graph)).is_folder():
        return []
    paths = (str(folder / name) for name in folder.contents() if "=" in name)
    return list(dict.fromkeys(key for path in paths for key in partition_of(folder, path)))


def _form(part: Part) -> tuple[Any, ...]:
    seen = part.preview
    return type(part), sorted(seen.roles), sorted(seen.header), [*seen.partition], part.is_symmetric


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


def _open_part(location: Location, kind: Kind) -> Part:
    first, *others = _open(location, kind)
    if others:
        raise InputError(f"{location}: it has several sheets; give it alone, and not in a folder")
    return first


def _open(location: Location, kind: Kind) -> list[Part]:
    """One part, or one for each sheet of a list that protects people."""
    file, sheet = workbook.with_sheet_name(location)
    with file.open() as raw, file.explained("read"):
        magic = raw.read(32)
    # After the magic comes a page header, which no text starts with.
    if magic.startswith(parquet.MAGIC) and not magic[4:5].decode("latin-1").isprintable():
        if kind.declared.format in (MATRIX, ADJACENCY):
            return [_as_text(parquet.whole_table(file), kind, str(file))]
        return [parquet.ParquetFile.open(file, kind)]
    if workbook.is_workbook(file, magic):
        return [*workbook.open_sheets(file, sheet, kind)]
    if form := networks.network_format(text_head(file, encoding_of(file, kind.declared.encoding))):
        return [networks.open_network_file(file, form, kind)]
    return [unfolded(DelimitedFile.open(file, kind))]
