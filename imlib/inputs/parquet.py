"""Parquet files."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.parquet as pq

from imlib.errors import InputError
from imlib.inputs.columns import Kind, describe, header_roles
from imlib.inputs.rows import Rows, consecutive
from imlib.storage.locations import Location

MAGIC = b"PAR1"
_BATCH_ROWS = 1 << 19


@dataclass(frozen=True)
class ParquetFile:
    file: Location
    header: tuple[str, ...]
    roles: dict[str, int]
    notes: tuple[str, ...]
    group_rows: tuple[int, ...]
    comments: tuple[str, ...] = ()
    is_symmetric: bool = False

    @classmethod
    def open(cls, file: Location, kind: Kind) -> "ParquetFile":
        with _reader(file) as reader:
            header = reader.schema_arrow.names
            groups = [reader.metadata.row_group(i).num_rows for i in range(reader.num_row_groups)]
        roles = header_roles(kind, header, str(file))
        return cls(file, tuple(header), roles, tuple(describe(kind, header, roles)), tuple(groups))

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
            names = {role: reader.schema_arrow.names[i] for role, i in self.roles.items()}
            for batch in reader.iter_batches(_BATCH_ROWS, list(groups), list(names.values())):
                columns = {role: batch[name] for role, name in names.items()}
                yield Rows(
                    str(self.file), columns, consecutive(number, len(batch)), "row", titles=names
                )
                number += len(batch)


@contextmanager
def _reader(file: Location) -> Iterator[pq.ParquetFile]:
    with file.open() as raw:
        try:
            yield pq.ParquetFile(raw, page_checksum_verification=True)
        except (OSError, pa.ArrowException) as error:
            cause = str(error).splitlines()[0]
            raise InputError(f"{file}: the Parquet file is cut off or damaged ({cause})") from None
