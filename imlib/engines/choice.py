"""Turns the `engine=` argument into an engine."""

from imlib.engines.embedded import EmbeddedEngine
from imlib.engines.seam import Engine
from imlib.errors import InputError


def chosen_engine(engine: Engine | str | None) -> Engine:
    if engine is None or engine == "embedded":
        return EmbeddedEngine()
    if isinstance(engine, Engine):
        return engine
    raise InputError(f"engine must be 'embedded' or an engine, not {engine!r}")
