"""A programme's folder, and the steps by which each round is mailed on exactly one date.

A run opens its date, claims the round that is due, and then creates that date's mail file. Creating
it is the commit. A later date that finds it missing creates it empty, so that no slow run still
can, and takes the round back.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import date

import pyarrow as pa

from imlib.campaign.memory import Memory, Remembered
from imlib.campaign.state import is_vacant
from imlib.errors import InputError
from imlib.inputs.spreadsheets import as_csv
from imlib.inputs.times import day_of_date
from imlib.messages import mention_call
from imlib.programme.chronicle import VERSION, Chronicle
from imlib.programme.mail import MAIL
from imlib.records import as_plain, from_plain
from imlib.storage import exclusive
from imlib.storage.locations import Location

PERIODS = "periods"


class Home:
    def __init__(self, folder: Location) -> None:
        folder.check_platform()
        if folder.exists() and not folder.is_folder():
            raise InputError(f"{folder}: this is a file, and a programme is a folder")
        if (folder / "history").is_folder():
            raise InputError(
                f"{folder}: the folder holds one campaign, which {mention_call('next')} carries "
                "on. Give a programme a folder of its own"
            )
        self.folder, self.memory = folder, Memory(folder)

    def campaign(self, start: str) -> Location:
        return self.folder / PERIODS / start

    def campaigns(self) -> list[Location]:
        """Of the periods that are still in the folder."""
        found = (self.campaign(each.start) for each in self.chronicle.periods)
        return [each for each in found if not is_vacant(each)]

    def file(self, kind: str, day: str) -> Location:
        """`kind` is mail or cancel."""
        return self.folder / kind / f"{day}.csv"

    def ready_file(self, kind: str, day: str) -> Location:
        (self.folder / kind).make_folder()
        (self.folder / kind).keep_from_others()
        return self.file(kind, day)

    @property
    def chronicle(self) -> Chronicle:
        return self._chronicle_in(self.memory.read())

    def _chronicle_in(self, known: Remembered) -> Chronicle:
        if (version := known.facts.get("version", VERSION)) > VERSION:
            raise InputError(
                f"{self.folder}: the programme has format version {version}, and this imlib reads "
                f"up to {VERSION}; upgrade imlib"
            )
        found: Chronicle = from_plain(Chronicle, known.facts)
        return found

    def update(
        self,
        change: Callable[[Chronicle], Chronicle],
        marking: Callable[[Remembered], Remembered] = lambda known: known,
    ) -> Chronicle:
        """The chronicle and the marks change in one write."""

        def changed(known: Remembered) -> Remembered:
            return replace(marking(known), facts=as_plain(change(self._chronicle_in(known))))

        return self._chronicle_in(self.memory.update(changed))

    @contextmanager
    def day(self, today: date) -> Iterator[bool]:
        """Yields whether this is the latest date. One that is refused is not left to stand."""
        day, before = today.isoformat(), self.chronicle

        def opened(chronicle: Chronicle) -> Chronicle:
            if chronicle.today >= day:
                return chronicle
            if chronicle.is_claimed and not chronicle.is_written:
                chronicle = self._settled(chronicle)
            return replace(chronicle, today=day, is_claimed=False, is_written=False)

        def taken_back(chronicle: Chronicle) -> Chronicle:
            if chronicle.today != day or chronicle.is_claimed:
                return chronicle
            is_done = before.is_claimed and before.today != day
            return replace(chronicle, today=before.today, is_claimed=is_done, is_written=is_done)

        is_latest = self.update(opened, lambda known: known.as_of(day_of_date(today))).today == day
        try:
            yield is_latest
        except InputError:
            self.update(taken_back)
            raise

    def _settled(self, chronicle: Chronicle) -> Chronicle:
        """After a run that was cut short: either it wrote its mail, or now it never will."""
        file = self.ready_file("mail", chronicle.today)
        exclusive.create(file, as_csv(pa.Table.from_pylist([], MAIL)))
        if len(file.read().splitlines()) > 1:
            return chronicle
        periods = [each.without_the_mail_of(chronicle.today) for each in chronicle.periods]
        return replace(chronicle, periods=periods)
