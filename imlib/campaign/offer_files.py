"""offers.csv and offers.parquet, which show a stored campaign's open offers."""

import hashlib
import logging
from dataclasses import asdict
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from imlib.campaign.entries import News, take_step
from imlib.errors import InputError
from imlib.inputs.answers import read_answers
from imlib.inputs.columns import ANSWERS
from imlib.inputs.delimited import DelimitedFile
from imlib.inputs.spreadsheets import as_csv, user_check, written_users
from imlib.model.ledger import Ledger, open_offers
from imlib.model.money import millionths
from imlib.simulation.planner import Planner
from imlib.storage.locations import Location

_SCHEMA = pa.schema(
    [
        ("round", pa.int32()),
        ("user", pa.string()),
        ("stage", pa.int32()),
        ("discount", pa.float64()),
        ("via", pa.string()),
        ("chance", pa.float64()),
        ("gain", pa.float64()),
        ("cost", pa.float64()),
    ]
)
_HEADER = (*_SCHEMA.names, "user_check", "accepted")


def offer_rows(planner: Planner, ledger: Ledger) -> list[dict[str, Any]]:
    """The open offers as plain data, each with its cost in money."""
    money = planner.problem.pricing.money
    offers = open_offers(planner.problem, ledger)
    return [asdict(offer) | {"cost": money(millionths(offer.discount))} for offer in offers]


def write_offers(folder: Location, planner: Planner, ledger: Ledger) -> None:
    """People fill in offers.csv where it lies, so it is replaced only once it is outdated."""
    offers = offer_rows(planner, ledger)
    file = folder / "offers.csv"
    if not file.exists() or _listed(file) != {(str(o["round"]), o["user"]) for o in offers}:
        if file.exists() and _holds_unrecorded_work(file, planner, ledger):
            _keep_a_copy(file, folder)
        rows = ([*offer.values(), user_check(offer["user"]), None] for offer in offers)
        file.write(as_csv(_HEADER, rows))
    with (folder / "offers.parquet").writing() as typed:
        pq.write_table(pa.Table.from_pylist(offers, _SCHEMA), typed)


def _listed(file: Location) -> set[tuple[str, str]] | None:
    """The round and user of each row, or None if the file cannot be read."""
    try:
        return {
            offer
            for rows in DelimitedFile.open(file, ANSWERS).batches()
            for offer in zip(rows.text("round").to_pylist(), written_users(rows), strict=True)
        }
    except (InputError, KeyError):
        return None


def _holds_unrecorded_work(file: Location, planner: Planner, ledger: Ledger) -> bool:
    try:
        if DelimitedFile.open(file, ANSWERS).layout.header != _HEADER:
            return True
        return bool(take_step(planner, ledger.copy(), News(read_answers(file)), advance=False))
    except InputError:
        return True


def _keep_a_copy(file: Location, folder: Location) -> None:
    content = file.read()
    kept = folder / f"unrecorded-{hashlib.sha256(content).hexdigest()[:8]}.csv"
    kept.write(content)
    logging.getLogger("imlib").warning(f"{file} had changes that are not recorded; see {kept}.")
