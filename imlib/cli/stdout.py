"""Standard output whose failures can be told from those of any other file."""

import os
from typing import Any, TextIO


class OutputError(Exception):
    def __init__(self, cause: OSError | None) -> None:
        super().__init__("it is closed" if cause is None else cause.strerror or str(cause))
        self.is_closed_pipe = isinstance(cause, BrokenPipeError)


class CheckedOutput:
    """A stream that raises `OutputError`. `stream` is None if there is no standard output."""

    def __init__(self, stream: TextIO | None) -> None:
        self._stream = stream
        self._failure = None if stream else OutputError(None)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        return self._checked("write", text)

    def flush(self) -> None:
        self._checked("flush")

    def _checked(self, method: str, *arguments: str) -> Any:
        if self._failure:  # raised again, since click swallows the failure of its trial write
            raise self._failure
        assert self._stream is not None
        try:
            return getattr(self._stream, method)(*arguments)
        except OSError as error:
            # Python flushes once more as it exits, and would report the failure again.
            with open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())
            self._failure = OutputError(error)
            raise self._failure from None
