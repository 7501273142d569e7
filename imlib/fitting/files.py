"""A fit in its folder."""

import json
import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from imlib.errors import InputError
from imlib.inputs.score_table import ScoreTable
from imlib.messages import mention_call
from imlib.model.erasure import Erasure, without_erased
from imlib.request.fit import Fit, restored, stored_form
from imlib.storage.locations import Location, locate
from imlib.storage.written import write_recorded

FILE, SCORES = "fit.json", "scores.parquet"
_NEXT_SCORES = "scores.next.parquet"  # they serve until they have replaced the others


def write_fit(fit: Fit, folder: Location) -> None:
    """Write the fit and its scores. Until `FILE` is written, an earlier fit stays whole."""
    if fit.score_table:
        pq.write_table(fit.score_table.as_arrow(), scores := pa.BufferOutputStream())
        (folder / _NEXT_SCORES).write(content := scores.getvalue())
    write_recorded(folder / FILE, json.dumps(stored_form(fit), separators=(",", ":")).encode())
    if fit.score_table:
        write_recorded(folder / SCORES, bytes(content))
        (folder / _NEXT_SCORES).delete()


def erase_from_fit(folder: Location, erasure: Erasure) -> int:
    """Remove the erased users from a fit, and return how many. Its curves and rates stay."""

    def users_of(fit: Fit) -> set[str]:
        lists = [*fit.draws.segments.values(), *fit.draws.members.values()]
        return {
            user
            for own in [*lists, fit.score_table.users if fit.score_table else ()]
            for user in own
        }

    fit = read_fit(folder)
    assert fit is not None
    kept = without_erased(fit, erasure)
    if kept.score_table:
        kept = replace(kept, draws=replace(kept.draws, scores_hash=kept.score_table.fingerprint))
    if kept != fit or (folder / _NEXT_SCORES).exists():
        write_fit(kept, folder)
    return len(users_of(fit) - users_of(kept))


def read_fit(given: Any) -> Fit | None:
    """Return the fit that is given as a `Fit`, as its folder or file, or in its stored form."""
    if given is None or isinstance(given, Fit):
        return given
    if isinstance(given, Mapping):
        return restored(given)
    if not isinstance(given, str | os.PathLike | Location):
        raise InputError(f"fit must be an imlib.Fit or its folder, not a {type(given).__name__}")
    place = locate(given)
    file = place / FILE if place.is_folder() else place
    if not file.exists():
        raise InputError(
            f"{place}: there is no fit; {mention_call('calibrate', out=None)} makes one"
        )
    try:
        record = json.loads(file.read())
    except ValueError:
        raise InputError(f"{file}: this is no fit, or a damaged one") from None
    fit = restored(record, str(file))
    return _with_scores(fit, file) if fit.draws.scores_hash else fit


def _with_scores(fit: Fit, beside: Location) -> Fit:
    name = str(beside.sibling(SCORES))
    for file in map(beside.sibling, (SCORES, _NEXT_SCORES)):
        with suppress(pa.ArrowException, KeyError, ValueError):
            table = pq.read_table(pa.BufferReader(file.read() if file.exists() else b""))
            scores = ScoreTable.of_arrow(name, table, is_fitted=True)
            if scores.fingerprint == fit.draws.scores_hash:
                return replace(fit, score_table=scores)
    raise InputError(f"{name}: the fit's scores are missing, damaged or edited; calibrate again")
