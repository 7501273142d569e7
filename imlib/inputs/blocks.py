"""A text file as blocks of whole lines: decompressed, recoded, and ended by plain newlines."""

import bz2
import codecs
import gzip
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from typing import Any

import numpy as np
import pyarrow as pa

from imlib.errors import InputError
from imlib.inputs.decoding import NAME_IT, WINDOWS, file_encoding
from imlib.inputs.expansion import check_expansion
from imlib.storage.faults import blame_storage
from imlib.storage.locations import Location

BLOCK_BYTES = 8 << 20
LONGEST_LINE = 1 << 20

_HEAD_BYTES, _BYTES_FOR_ENCODING = 1 << 14, 1 << 20  # read to tell the format, and the encoding
_FAULTS = (
    *(EOFError, OSError, NotImplementedError, UnicodeError, pa.ArrowException),
    *(zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError),
)
_TAR_MARK = (257, b"ustar")  # its offset, and its bytes


def encoding_of(file: Location, declared: str | None) -> str | None:
    """Return the file's encoding as the other functions here take it. None is UTF-8."""
    with closing(_decompressed(file, _BYTES_FOR_ENCODING)) as chunks:
        head = next(chunks, b"")
    if len(head) == _BYTES_FOR_ENCODING and b"\0" not in head:
        head = head.rstrip(bytes(range(128, 256)))  # the last letter may be cut in two
    found = file_encoding(head, declared)
    if found == WINDOWS != declared and not head.decode(errors="ignore").isascii():
        raise InputError(f"{file}: only part of it is UTF-8; save all of it so, or {NAME_IT}")
    return found


def text_blocks(
    file: Location, size: int = BLOCK_BYTES, encoding: str | None = None
) -> Generator[tuple[int, bytes], None, None]:
    """Each block with the number of its first line."""
    return _whole_lines(file, _as_bytes_of_text(file, size, encoding), 1)


def text_head(file: Location, encoding: str | None = None) -> bytes:
    with closing(_as_bytes_of_text(file, _HEAD_BYTES, encoding)) as chunks:
        return next(chunks, b"")


def whole_text(file: Location, most_bytes: int, encoding: str | None) -> bytes:
    chunks, size = [], 0
    for chunk in _as_bytes_of_text(file, BLOCK_BYTES, encoding):
        chunks.append(chunk)
        size += len(chunk)
        if size > most_bytes:
            raise InputError(
                f"{file}: a file of this format has at most {most_bytes >> 20:,} MiB; "
                "export it as a CSV edge list"
            )
    return b"".join(chunks)


def is_plain(file: Location, encoding: str | None) -> bool:
    """Whether the file can be read from its middle: it is neither compressed nor recoded."""
    with file.open() as raw, file.explained("read"):
        if _unpacked(file, raw) is not raw:
            return False
        return encoding is None and not _is_tar(raw.read(_HEAD_BYTES))


def split_blocks(file: Location, split: range, line: int) -> Iterator[tuple[int, bytes]]:
    """The lines of a plain file that start in a range of bytes, numbered from `line`."""

    def chunks() -> Iterator[bytes]:
        with file.open() as raw, file.explained("read"):
            start, stop = (_line_start(raw, position) for position in (split.start, split.stop))
            for position in range(start, stop, BLOCK_BYTES):
                chunk = raw.read_at(min(BLOCK_BYTES, stop - position), position)
                yield chunk if position else chunk.removeprefix(codecs.BOM_UTF8)

    return _whole_lines(file, chunks(), line)


def _line_start(raw: pa.NativeFile, position: int) -> int:
    """The first place from `position` on where a line starts, or else the end of the file."""
    while 0 < position < raw.size():
        chunk = raw.read_at(1 << 16, position - 1)
        if b"\n" in chunk:
            return position + chunk.index(b"\n")
        position += len(chunk)
    return min(position, raw.size())


def _whole_lines(
    file: Location, chunks: Iterable[bytes], line: int
) -> Generator[tuple[int, bytes], None, None]:
    """Recut `chunks`, which start at `line`, at line ends outside quotes."""
    rest = b""
    for chunk in chunks:
        data = rest + chunk
        held = b"\r" if data.endswith(b"\r") else b""  # its \n may open the next chunk
        data = _plain_newlines(data[: len(data) - len(held)])
        cut = _last_row_end(data)
        rest = data[cut:] + held
        if cut:
            yield line, data[:cut]
            line += data.count(b"\n", 0, cut)
        if len(rest) > LONGEST_LINE and b"\n" not in rest:
            raise InputError(f"{file}, line {line}: the line is longer than 1 MiB")
    if rest:
        yield line, _plain_newlines(rest).removesuffix(b"\n") + b"\n"


def _plain_newlines(data: bytes) -> bytes:
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data


def _last_row_end(data: bytes) -> int:
    last = cut = data.rfind(b"\n") + 1
    quotes = data.count(b'"', 0, cut) if b'"' in data else 0
    while quotes % 2:
        if last - cut > LONGEST_LINE:
            return last  # no cell is that long: the quote is a stray one, as in 5" disk
        earlier = data.rfind(b"\n", 0, data.rfind(b'"', 0, cut)) + 1
        quotes -= data.count(b'"', earlier, cut)
        cut = earlier
    return cut


def _decompressed(file: Location, size: int) -> Generator[bytes, None, None]:
    try:
        with file.open() as raw, _unpacked(file, raw) as stream:
            is_tar = _is_tar(stream.read(512))
        with file.open() as raw, _unpacked(file, raw) as stream:
            content = _in_tar(file, stream) if is_tar else stream
            rows = nbytes = 0
            while chunk := content.read(size):
                if stream is not raw:
                    codes = np.frombuffer(chunk, np.uint8)
                    rows += int(max(np.count_nonzero(codes == end) for end in b"\n\r"))
                    nbytes += len(chunk)
                    check_expansion(file, raw.tell(), rows, nbytes)
                yield chunk
    except _FAULTS as error:
        blame_storage(error, str(file))
        raise InputError(f"{file}: the file is cut off or damaged ({error})") from None


def _is_tar(head: bytes) -> bool:
    return head.startswith(_TAR_MARK[1], _TAR_MARK[0]) and b"\0" in head[:100]


def _in_tar(file: Location, stream: Any) -> Any:
    """Return the edge list in a KONECT download, and refuse any other tar archive."""
    archive = tarfile.open(fileobj=stream, mode="r|")  # noqa: SIM115 (it closes with the stream)
    for member in archive:
        if member.isfile() and member.name.rpartition("/")[2].startswith("out."):
            return archive.extractfile(member)
    raise InputError(f"{file}: this is a tar archive; unpack it, and name the table")


def _unpacked(file: Location, raw: pa.NativeFile) -> Any:
    magic = raw.read(10)
    raw.seek(0)
    if magic.startswith(b"\x1f\x8b"):
        return gzip.open(raw)
    if magic.startswith(b"BZh") and magic[4:] == b"1AY&SY":
        return bz2.open(raw)
    if magic.startswith(b"\xfd7zXZ"):
        return lzma.open(raw)
    if magic.startswith(b"\x28\xb5\x2f\xfd"):
        return pa.CompressedInputStream(raw, "zstd")
    if magic.startswith(b"PK\x03\x04"):
        archive = zipfile.ZipFile(raw)
        names = [n for n in archive.namelist() if not re.search(r"(?i)/$|__MACOSX|readme", n)]
        if len(names) != 1 or archive.getinfo(names[0]).flag_bits & 1:
            raise InputError(
                f"{file}: this is a locked or many-file archive, or a document other than xlsx; "
                "save the table as CSV"
            )
        return archive.open(names[0])
    return raw


def _as_bytes_of_text(
    file: Location, size: int, encoding: str | None
) -> Generator[bytes, None, None]:
    chunks = _decompressed(file, size)
    if encoding is None:
        yield next(chunks, b"").removeprefix(codecs.BOM_UTF8)
        yield from chunks
        return
    line = 1
    try:
        for text in codecs.iterdecode(chunks, encoding):
            yield text.encode()
            line += text.count("\n")
    except UnicodeError as error:
        if isinstance(error, UnicodeDecodeError):
            line += error.object[: error.start].count(b"\n")
        raise InputError(
            f"{file}, line {line}: this is not {encoding} text, or it is cut off or damaged; "
            + NAME_IT
        ) from None
