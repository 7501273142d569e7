"""Which campaigns run on a store's graph, so that a new graph in its place does not delete it.

A claim is a file in the store, and a mark of it lies in the campaign. The claim holds for as long
as the mark exists. On one disk the mark is a hard link, so it also counts once it has been moved.
"""

import contextlib
import json
import os
import re
import socket

from imlib.errors import InputError, StorageError
from imlib.records import fingerprint
from imlib.storage.locations import Location

FORMAT, VERSION, FOLDER = "imlib-claim", 1, "claims"

_MARK = re.compile(r"claim-[0-9a-f]{16}\.json")


def _mark_name(graph: str) -> str:
    return f"claim-{graph[:16]}.json"


def claim(store: Location, graph: str, campaign: Location | None) -> Location:
    """Claim the graph of this fingerprint for a campaign, and return the claim's file.

    Without a `campaign`, the claim holds until that file is deleted.
    """
    address = campaign and campaign.address
    file = store / FOLDER / f"{graph[:16]}-{fingerprint(address)[:12] if address else 'kept'}.json"
    mark = campaign and campaign / _mark_name(graph)
    if file.exists() and (mark is None or mark.exists()):
        return file
    host = socket.gethostname() if campaign and campaign.is_local else None
    text = json.dumps({"format": FORMAT, "version": VERSION, "campaign": address, "host": host})
    if mark:
        mark.write(text.encode())
    (store / FOLDER).make_folder()
    file.write(text.encode(), is_shared=True)
    if mark and mark.is_local and file.is_local:
        with contextlib.suppress(OSError):  # on another disk, the copy serves
            os.link(file.path, draft := f"{mark.path}.{os.urandom(4).hex()}.partial")
            os.replace(draft, mark.path)
    return file


def release_others(campaign: Location, graph: str | None) -> None:
    for name in filter(_MARK.fullmatch, campaign.contents(is_deep=False)):
        if graph is None or name != _mark_name(graph):
            (campaign / name).discard()


def claimed(store: Location) -> set[str]:
    """The first 16 digits of each fingerprint that is still claimed. Other claims are deleted."""
    found = set()
    for name in (name for name in (store / FOLDER).contents() if name.endswith(".json")):
        if _holds(store / FOLDER / name, name[:16]):
            found.add(name[:16])
        else:
            (store / FOLDER / name).discard()
    return found


def _holds(file: Location, graph: str) -> bool:
    """Return whether a claim still holds. One that cannot be checked from here does."""
    try:
        record = json.loads(file.read())
        if record["campaign"] is None or record["host"] not in (None, socket.gethostname()):
            return True
        is_linked = file.is_local and os.stat(file.path).st_nlink > 1
        return is_linked or (file.with_address(record["campaign"]) / _mark_name(graph)).exists()
    except (InputError, StorageError, ValueError, KeyError, TypeError):
        return True
