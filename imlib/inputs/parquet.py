"""Parquet files."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import islice

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from imlib.errors import InputError, quoted
from imlib.inputs.columns import Kind, titles
from imlib.inputs.expansion import check_expansion
from imlib.inputs.first_rows import ROWS, FirstRows, as_cells
from imlib.inputs.guess.roles import describe, header_roles
from imlib.inputs.rows import Rows, consecutive
from imlib.storage.faults import blame_storage
from imlib.storage.locations import Location

MAGIC = b"PAR1"
_BATCH_ROWS = 1 << 19
_CAUTIOUS_ROWS = 1 << 13  # where a cell may repeat most of the one above, at no cost in the file
_DENSE = 4  # text that is stored in fewer bytes a cell must repeat, and may expand far


@dataclass(frozen=True)
class ParquetFile:
    file: Location
    preview: FirstRows
    notes: tuple[str, ...]
    group_rows: tuple[int, ...]
    comments: tuple[str, ...] = ()
    is_symmetric: bool = False

    @classmethod
    def open(cls, file: Location, kind: Kind) -> "ParquetFile":
        kind.declared.refuse_layout(str(file), "Parquet")
        with _reader(file) as reader:
            header = reader.schema_arrow.names
            groups = [reader.metadata.row_group(i).num_rows for i in range(reader.num_row_groups)]
            check_expansion(file, file.info().size, rows=sum(groups))
            firsts = (
                _batches(file, reader, range(len(groups)), header, ROWS) if kind.is_edges else ()
            )
            sample = as_cells(each for batch in islice(firsts, 1) for each in batch.columns)
        if not kind.is_edges:
            return cls(file, FirstRows(tuple(header)), (), tuple(groups))
        roles = header_roles(kind, header, str(file), sample)
        preview = FirstRows(tuple(header), roles, sample, f"{file}, row 1")
        return cls(file, preview, tuple(describe(kind, header, roles)), tuple(groups))

    def with_preview(self, preview: FirstRows) -> "ParquetFile":
        return replace(self, preview=preview)

    @property
    def name(self) -> str:
        return str(self.file)

    @property
    def size(self) -> int:
        return int(self.file.info().size)

    def known_rows(self) -> int:
        return sum(self.group_rows)

    def splits(self, size: int) -> list[range | None]:
        """Runs of row groups, of about `size` bytes, that can be read apart."""
        groups = range(len(self.group_rows))
        step = max(1, len(groups) * size // self.size)
        return [groups[start : start + step] for start in groups[::step]] or [None]

    def batches(self, groups: range | None = None) -> Iterator[Rows]:
        groups = range(len(self.group_rows)) if groups is None else groups
        number = 1 + sum(self.group_rows[: groups.start])
        with _reader(self.file) as reader:
            names = titles(self.preview.header, self.preview.roles)
            for name in (
                n for n in names.values() if len(reader.schema_arrow.get_all_field_indices(n)) > 1
            ):
                raise InputError(f"{self.file}: two columns are titled {quoted(name)}")
            distinct = list(dict.fromkeys(names.values()))
            for batch in _batches(self.file, reader, groups, distinct, _BATCH_ROWS):
                columns = {role: batch[name] for role, name in names.items()}
                yield Rows(
                    str(self.file), columns, consecutive(number, len(batch)), "row", titles=names
                )
                number += len(batch)


def whole_table(file: Location) -> pa.Table:
    with _reader(file) as reader:
        check_expansion(file, file.info().size, rows=reader.metadata.num_rows)
        schema, groups = reader.schema_arrow, range(reader.num_row_groups)
        return pa.Table.from_batches(
            _batches(file, reader, groups, schema.names, _BATCH_ROWS), schema
        )


def _batches(
    file: Location, reader: pq.ParquetFile, groups: range, names: list[str], size: int
) -> Iterator[pa.RecordBatch]:
    """Yield these row groups in batches, refusing a file that expands too far.

    Text that repeats is read as a dictionary, so that its size is known before it is expanded.
    """
    schema, limit, nbytes = reader.schema_arrow, file.info().size, 0
    stored = [reader.metadata.row_group(group) for group in groups]
    chunks = [each.column(i) for each in stored for i in range(each.num_columns)]
    chunks = [chunk for chunk in chunks if chunk.path_in_schema in names]
    check_expansion(file, limit, nbytes=sum(chunk.total_uncompressed_size for chunk in chunks))
    texts = [chunk for chunk in chunks if chunk.physical_type == "BYTE_ARRAY"]
    deltas = {chunk.path_in_schema for chunk in texts if "DELTA" in "".join(chunk.encodings)}
    dense = (chunk for chunk in texts if chunk.total_compressed_size < _DENSE * chunk.num_values)
    repeating = {chunk.path_in_schema for chunk in dense if chunk.has_dictionary_page} - deltas
    size = min(size, _CAUTIOUS_ROWS) if deltas else size
    with _reader(file, [*repeating]) as coded:
        for batch in coded.iter_batches(size, list(groups), names):
            spelled = [_spelled_bytes(column) for column in batch.columns]
            check_expansion(file, limit, nbytes=(nbytes := nbytes + sum(spelled)))
            columns = (
                column.dictionary_decode().cast(schema.field(name).type)
                if name in repeating
                and not pa.types.is_dictionary(schema.field(name).type)
                and pa.types.is_dictionary(column.type)
                else column
                for name, column in zip(batch.schema.names, batch.columns, strict=True)
            )
            yield pa.RecordBatch.from_arrays([*columns], batch.schema.names)


def _spelled_bytes(column: pa.Array) -> int:
    if not pa.types.is_dictionary(column.type):
        return int(column.nbytes)
    lengths = pc.binary_length(column.dictionary.cast(pa.large_binary()))
    return int(pc.sum(lengths.take(column.indices)).as_py() or 0)


@contextmanager
def _reader(file: Location, coded: list[str] | None = None) -> Iterator[pq.ParquetFile]:
    with file.open() as raw:
        try:
            yield pq.ParquetFile(raw, read_dictionary=coded, page_checksum_verification=True)
        except (OSError, pa.ArrowException) as error:
            blame_storage(error, str(file))
            cause = str(error).partition("\n")[0]
            raise InputError(f"{file}: the Parquet file is cut off or damaged ({cause})") from None
