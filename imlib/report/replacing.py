"""Which files a command may replace: those that imlib wrote, and never one of its own inputs."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from imlib.errors import InputError
from imlib.graph.store import is_store
from imlib.inputs.columns import KINDS
from imlib.inputs.workbook import with_sheet_name
from imlib.messages import mention
from imlib.report.unrecorded import looks_like_a_result
from imlib.storage.catalog import is_spark_table
from imlib.storage.locations import Location, locate
from imlib.storage.written import is_as_written


def inputs_of(arguments: Mapping[str, Any]) -> list[Location]:
    """The files and folders from which a call with these arguments reads its graph and tables."""

    def paths(given: Any) -> Iterator[Any]:
        if isinstance(given, list | tuple):  # text in a list is a user
            yield from (each for each in given if not isinstance(each, str | int))
        else:
            yield given

    found = (path for name in (*KINDS, "graph") for path in paths(arguments.get(name)))
    files = (
        p for p in found if isinstance(p, str | os.PathLike | Location) and not is_spark_table(p)
    )
    own = [with_sheet_name(locate(file))[0] for file in files]
    own = [each for each in own if not is_store(each)]  # results may lie beside its shards
    return own + [file for each in arguments.get("networks") or () for file in inputs_of(each)]


def is_input(file: Location, inputs: Sequence[Location]) -> bool:
    """Whether the file is one of the inputs under any name, or lies in a folder that is one."""

    def real(each: Location) -> str:
        return (os.path.realpath(each.path) if each.is_local else each.name).rstrip("/") + "/"

    for each in inputs:
        if real(file).startswith(real(each)):
            return True
        if (
            file.is_local
            and each.is_local
            and each.exists()
            and os.path.samefile(file.path, each.path)
        ):
            return True
    return False


def check_replaceable(
    file: Location,
    inputs: Sequence[Location],
    overwrite: bool,
    is_own: Callable[[Location], bool] | None = None,
) -> None:
    """Refuse a file that is an input, and without `overwrite` one that is not imlib's own."""
    if not file.exists():
        return
    if is_input(file, inputs):
        raise InputError(
            f"{file}: this would replace one of the inputs; choose another {mention('out')}"
        )
    if not overwrite and file.info().size and not (is_own or _is_own)(file):
        raise InputError(
            f"{file}: imlib did not write this file, or it was changed since; choose another "
            f"place, or add {mention('overwrite', True)} to replace it"
        )


def _is_own(file: Location) -> bool:
    found = is_as_written(file)
    return looks_like_a_result(file) if found is None else found


def check_page(
    page: Location, arguments: Mapping[str, Any], coming: Location | None = None
) -> Location:
    """Return `page` if the call with these `arguments` may write a page there, or else refuse it.

    `coming` is a folder that need not exist yet, since it is made before the page is written.
    """
    if not page.path.lower().endswith((".html", ".htm")) or page.is_folder():
        raise InputError(f"{page}: {mention('report')} takes the name of an .html file")
    if coming is None or coming.path != os.path.dirname(page.path):
        page.check_has_folder()
    check_replaceable(page, inputs_of(arguments), bool(arguments.get("overwrite")))
    return page
