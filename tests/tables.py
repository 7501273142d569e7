"""Reads one table as a call would."""

from imlib.inputs.opened import text_as_path
from imlib.inputs.settling import open_tables
from imlib.inputs.tables import user_table


def opened(argument, source, **flags):
    return open_tables({argument: text_as_path(source), **flags})[argument]


def read_table(argument, source, **flags):
    return user_table(argument, opened(argument, source, **flags))
