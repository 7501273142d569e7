"""Looks into what imlib has stored."""

import io
import zipfile

import pyarrow.parquet as pq


def files_naming(folder, user):
    """Looks inside Parquet and workbooks, which are compressed."""

    def text_of(file):
        content = file.read_bytes()
        if content.startswith(b"PAR1"):
            return str(pq.read_table(io.BytesIO(content)).to_pydict())
        if content.startswith(b"PK"):
            book = zipfile.ZipFile(io.BytesIO(content))
            content = b"".join(map(book.read, book.namelist()))
        return content.decode(errors="replace")

    spellings = {
        user.lower(),
        user.lower().encode("unicode_escape").decode().replace(r"\x", r"\u00"),
    }
    files = (file for file in folder.rglob("*") if file.is_file())
    found = (file for file in files if any(own in text_of(file).lower() for own in spellings))
    return sorted(str(file.relative_to(folder)) for file in found)
