"""offers.csv and offers.parquet, which show a stored campaign's open offers."""

import hashlib
import logging
from dataclasses import asdict

import pyarrow as pa
import pyarrow.parquet as pq

from imlib.campaign.entries import News, take_step
from imlib.campaign.setting import Setting
from imlib.errors import InputError
from imlib.inputs.answers import read_answers
from imlib.inputs.columns import ANSWERS
from imlib.inputs.delimited import DelimitedFile
from imlib.inputs.locations import Location
from imlib.inputs.tables import as_csv, from_spreadsheet_text
from imlib.model.ledger import Ledger

_SCHEMA = pa.schema(
    [
        ("round", pa.int32()),
        ("user", pa.string()),
        ("stage", pa.int32()),
        ("discount", pa.float64()),
        ("via", pa.string()),
    ]
)
_HEADER = (*_SCHEMA.names, "accepted")


def write_offers(folder: Location, setting: Setting, ledger: Ledger) -> None:
    """People fill in offers.csv where it lies, so it is replaced only once it is outdated."""
    offers = [asdict(offer) for offer in ledger.open_offers()]
    file = folder / "offers.csv"
    if not file.exists() or _listed(file) != {(str(o["round"]), o["user"]) for o in offers}:
        if file.exists() and _holds_unrecorded_work(file, setting, ledger):
            _keep_a_copy(file, folder)
        file.write(as_csv(_HEADER, ([*offer.values(), None] for offer in offers)))
    with (folder / "offers.parquet").writing() as typed:
        pq.write_table(pa.Table.from_pylist(offers, _SCHEMA), typed)


def _listed(file: Location) -> set[tuple[str, str]] | None:
    """The round and user of each row, or None if the file cannot be read."""
    try:
        return {
            (number, from_spreadsheet_text(user))
            for rows in DelimitedFile.open(file, ANSWERS).batches()
            for number, user in zip(
                rows.text("round").to_pylist(), rows.ids("user").to_pylist(), strict=True
            )
        }
    except (InputError, KeyError):
        return None


def _holds_unrecorded_work(file: Location, setting: Setting, ledger: Ledger) -> bool:
    try:
        if DelimitedFile.open(file, ANSWERS).layout.header != _HEADER:
            return True
        return bool(take_step(setting, ledger.copy(), News(read_answers(file)), advance=False))
    except InputError:
        return True


def _keep_a_copy(file: Location, folder: Location) -> None:
    content = file.read()
    kept = folder / f"unrecorded-{hashlib.sha256(content).hexdigest()[:8]}.csv"
    kept.write(content)
    logging.getLogger("imlib").warning(f"{file} had changes that are not recorded; see {kept}.")
