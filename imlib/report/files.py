"""Results as JSON."""

import json
from typing import Any

from imlib.storage.locations import Location


def as_json(result: dict[str, Any]) -> str:
    return json.dumps(result, indent=2, allow_nan=False)


def write_json(folder: Location, result: dict[str, Any]) -> None:
    folder.make_folder()
    (folder / "result.json").write((as_json(result) + "\n").encode())
