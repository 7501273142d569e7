"""`imlib.write_result`: any result as rows of a catalog table."""

from collections.abc import Iterator, Mapping
from dataclasses import is_dataclass
from typing import Any

import pyarrow as pa

from imlib.errors import InputError
from imlib.records import as_plain
from imlib.storage import catalog

_SCHEMA = pa.schema(
    {"run": pa.string(), "name": pa.string(), "number": pa.float64(), "text": pa.string()}
)


def write_result(result: Any, table: str, *, run: str) -> None:
    """Write a row for each value of a result, under a name such as "spread.mean".

    The rows replace those that were written for the same `run`, and no others.
    """
    if not (is_dataclass(result) or isinstance(result, Mapping)):
        raise InputError(f"result must be one of imlib's results, not a {type(result).__name__}")
    if not isinstance(run, str) or not run:
        raise InputError(f"run must be text that names this result, not {run!r}")
    rows = [
        {"run": run, "name": name} | ({"text": v} if isinstance(v, str) else {"number": float(v)})
        for name, v in _leaves(as_plain(result), ())
    ]
    catalog.replace_rows(table, f"result {run}", pa.Table.from_pylist(rows, _SCHEMA))


def _leaves(plain: Any, path: tuple[str, ...]) -> Iterator[tuple[str, Any]]:
    if isinstance(plain, Mapping | list):
        for key, value in plain.items() if isinstance(plain, Mapping) else enumerate(plain):
            yield from _leaves(value, (*path, str(key)))
    elif plain is not None:
        yield ".".join(path), plain
