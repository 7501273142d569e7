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
from imlib.model.fit import Fit, restored, stored_form
from imlib.storage.locations import Location, locate

FILE, SCORES = "fit.json", "scores.parquet"


def write_fit(fit: Fit, folder: Location) -> None:
    if fit.score_table:
        with (folder / SCORES).writing() as file:
            pq.write_table(fit.score_table.as_arrow(), file)
    (folder / FILE).write(json.dumps(stored_form(fit), separators=(",", ":")).encode())


def read_fit(given: Any) -> Fit | None:
    """From a `Fit`, its folder or file, or its stored form."""
    if given is None or isinstance(given, Fit):
        return given
    if isinstance(given, Mapping):
        return restored(given)
    if not isinstance(given, str | os.PathLike | Location):
        raise InputError(f"fit must be an imlib.Fit or its folder, not a {type(given).__name__}")
    place = locate(given)
    file = place / FILE if place.is_folder() else place
    if not file.exists():
        raise InputError(f"{place}: there is no fit; `imlib calibrate --out` makes one")
    try:
        record = json.loads(file.read())
    except ValueError:
        raise InputError(f"{file}: this is no fit, or a damaged one") from None
    fit = restored(record, str(file))
    return _with_scores(fit, file.sibling(SCORES)) if fit.draws.scores_hash else fit


def _with_scores(fit: Fit, file: Location) -> Fit:
    with suppress(pa.ArrowException, KeyError, ValueError):
        table = pq.read_table(pa.BufferReader(file.read() if file.exists() else b""))
        scores = ScoreTable.of_arrow(str(file), table, is_fitted=True)
        if scores.fingerprint == fit.draws.scores_hash:
            return replace(fit, score_table=scores)
    raise InputError(f"{file}: the fit's scores are missing, damaged or edited; calibrate again")
