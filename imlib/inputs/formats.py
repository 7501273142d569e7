"""Opens a table: an object in memory, or a file or folder of parts in the format that it shows."""

from typing import Any

from imlib.errors import InputError
from imlib.inputs import networks, parquet, workbook
from imlib.inputs.blocks import text_head
from imlib.inputs.columns import Kind
from imlib.inputs.delimited import DelimitedFile
from imlib.inputs.in_memory import InMemoryTable, is_frame, open_frame
from imlib.storage.locations import Location, locate

Part = DelimitedFile | parquet.ParquetFile | InMemoryTable


def is_in_memory(source: Any) -> bool:
    return networks.is_network(source) or is_frame(source)


def open_parts(source: Any, kind: Kind, frame_name: str = "the table") -> tuple[str, list[Part]]:
    """The table's name for messages, and its parts."""
    if is_in_memory(source):
        is_network = kind.is_edges and networks.is_network(source)
        table = networks.open_network(source, kind) if is_network else None
        table = table or open_frame(source, kind, frame_name)
        return table.name, [table]
    location = locate(source)
    if not location.is_folder():
        return str(location), [_open(location, kind)]
    # Spark and Hadoop keep their markers and checksums under these prefixes.
    names = [
        name for name in location.contents() if "/_" not in f"/{name}" and "/." not in f"/{name}"
    ]
    konect = [name for name in names if name.startswith("out.")]
    if len(konect) == 1 and f"meta.{konect[0][4:]}" in names:
        names = konect
    files = [location / name for name in names if (location / name).info().size]
    if not files:
        raise InputError(f"{location}: the folder holds no data files")
    parts = [_open(file, kind) for file in files]
    for part in parts[1:]:
        if _form(part) != _form(parts[0]):
            raise InputError(
                f"{part.name}: its columns differ from those of {parts[0].name}, so the folder "
                "is not one table; name the file that you mean"
            )
    return str(location), parts


def _form(part: Part) -> tuple[Any, ...]:
    return type(part), sorted(part.roles), sorted(part.header), part.is_symmetric


def _open(location: Location, kind: Kind) -> Part:
    file, sheet = workbook.with_sheet_name(location)
    with file.open() as raw, file.explained("read"):
        magic = raw.read(8)
    # After the magic comes a page header, which no text starts with.
    if magic.startswith(parquet.MAGIC) and not magic[4:5].decode("latin-1").isprintable():
        return parquet.ParquetFile.open(file, kind)
    if workbook.is_workbook(file, magic):
        return workbook.open_sheet(file, sheet, kind)
    if form := networks.network_format(text_head(file)):
        return networks.open_network_file(file, form, kind)
    return DelimitedFile.open(file, kind)
