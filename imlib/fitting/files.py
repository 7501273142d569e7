"""A fit in its folder."""

import json
import os
from collections.abc import Mapping
from typing import Any

from imlib.errors import InputError
from imlib.model.fit import Fit, restored, stored_form
from imlib.storage.locations import Location, locate

FILE = "fit.json"


def write_fit(fit: Fit, folder: Location) -> None:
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
    return restored(record, str(file))
