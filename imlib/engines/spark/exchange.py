"""Packed arrays that tasks hand to later tasks through shared storage, past the JVM.

Each attempt of a task writes a file of its own, and only those that the driver has heard of are
read. So a lost executor loses nothing, and no DataFrame need be cached.
"""

import os
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from imlib.arrays import Array
from imlib.errors import InputError
from imlib.storage.locations import Location

Message = Mapping[str, Any]  # arrays of NumPy or Arrow, of any lengths; None is left out

_READERS = 8  # threads, which hide an object store's latency


@dataclass(frozen=True)
class Post:
    """A file of numbered messages."""

    file: Location
    offsets: Array

    @classmethod
    def of(cls, folder: Location, messages: Iterable[Message]) -> "Post":
        if folder.is_local and not folder.exists():
            raise InputError(
                f"{folder.parent.parent}: the executors do not see this folder; use storage that "
                "they share with the driver"
            )
        file, offsets = folder / os.urandom(8).hex(), [0]
        with file.writing(is_durable=False, is_shared=True) as stream:
            for message in messages:
                batch = _as_batch(message)
                with pa.ipc.new_stream(stream, batch.schema) as writer:
                    writer.write_batch(batch)
                offsets.append(stream.tell())
        return cls(file, np.array(offsets))

    def read(self, numbers: range) -> list[Message]:
        offsets = self.offsets[numbers.start : numbers.stop + 1].tolist()
        with self.file.open() as opened, self.file.explained("read"):
            opened.seek(offsets[0])
            content = opened.read_buffer(offsets[-1] - offsets[0])
        streams = (pa.ipc.open_stream(content[start - offsets[0] :]) for start in offsets[:-1])
        return [_as_message(stream.read_next_batch()) for stream in streams]

    def __getitem__(self, number: int) -> Message:
        number %= len(self.offsets) - 1
        return self.read(range(number, number + 1))[0]


def gathered(posts: Sequence[Post], numbers: Sequence[range] | int) -> list[list[Message]]:
    """From each post its range of messages, or from all the one with this number."""
    ranges = [range(numbers, numbers + 1)] * len(posts) if isinstance(numbers, int) else numbers
    with ThreadPoolExecutor(1 if all(p.file.is_local for p in posts) else _READERS) as readers:
        return list(readers.map(Post.read, posts, ranges))


def joined(found: list[list[Message]], name: str) -> Any:
    """One NumPy array of all messages, or None if none has it."""
    arrays = [message[name] for own in found for message in own if name in message]
    return np.concatenate(arrays) if arrays else None


def _as_batch(message: Message) -> pa.RecordBatch:
    """One row, whose cells are lists."""
    return pa.RecordBatch.from_pydict(
        {
            name: pa.LargeListArray.from_arrays([0, len(values)], values)
            for name, values in message.items()
            if values is not None
        }
    )


def _as_message(batch: pa.RecordBatch) -> Message:
    arrays = {name: batch[name].flatten() for name in batch.schema.names}
    return {n: a if pa.types.is_large_string(a.type) else a.to_numpy() for n, a in arrays.items()}
