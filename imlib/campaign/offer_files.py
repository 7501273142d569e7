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
from imlib.inputs.tables import as_csv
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
    offers = [asdict(offer) for offer in ledger.open_offers()]
    file = folder / "offers.csv"
    if file.exists() and _holds_unrecorded_work(file, setting, ledger):
        content = file.read()
        kept = folder / f"unrecorded-{hashlib.sha256(content).hexdigest()[:8]}.csv"
        kept.write(content)
        logging.getLogger("imlib").warning(f"{file} had changes that are not recorded; see {kept}.")
    file.write(as_csv(_HEADER, ([*offer.values(), None] for offer in offers)))
    with (folder / "offers.parquet").writing() as typed:
        pq.write_table(pa.Table.from_pylist(offers, _SCHEMA), typed)


def _holds_unrecorded_work(file: Location, setting: Setting, ledger: Ledger) -> bool:
    """People fill in offers.csv where it lies, and add columns to it."""
    try:
        if DelimitedFile.open(file, ANSWERS).layout.header != _HEADER:
            return True
        return bool(take_step(setting, ledger.copy(), News(read_answers(file)), advance=False))
    except InputError:
        return True
