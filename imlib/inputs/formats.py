"""Opens a file, or a folder of part files, as the format that its first bytes show."""

from imlib.errors import InputError
from imlib.inputs import parquet
from imlib.inputs.columns import Kind
from imlib.inputs.delimited import DelimitedFile
from imlib.inputs.locations import Location

TableFile = DelimitedFile | parquet.ParquetFile


def open_parts(place: Location, kind: Kind) -> list[TableFile]:
    if not place.is_folder():
        return [_open(place, kind)]
    # Spark and Hadoop keep their markers and checksums under these prefixes.
    names = [name for name in place.contents() if "/_" not in f"/{name}" and "/." not in f"/{name}"]
    files = [place / name for name in names if (place / name).info().size]
    if not files:
        raise InputError(f"{place}: the folder holds no data files")
    parts = [_open(file, kind) for file in files]
    for part in parts[1:]:
        if part.roles.keys() != parts[0].roles.keys() or _header(part) != _header(parts[0]):
            raise InputError(
                f"{part.file}: its columns differ from those of {parts[0].file}, so the folder "
                "is not one table; name the file that you mean"
            )
    return parts


def _header(part: TableFile) -> list[str]:
    return sorted(part.layout.header) if isinstance(part, DelimitedFile) else ["Parquet"]


def _open(file: Location, kind: Kind) -> TableFile:
    with file.open() as raw, file.explained("read"):
        head = raw.read(8)
    # After the magic comes a page header, which no text starts with.
    if head.startswith(parquet.MAGIC) and not head[4:5].decode("latin-1").isprintable():
        return parquet.ParquetFile.open(file, kind)
    return DelimitedFile.open(file, kind)
