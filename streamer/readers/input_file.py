"""Opens files whatever their compression and encoding, and tells their format by their content."""

import bz2
import codecs
import gzip
import io
import itertools
import lzma
import re
import shutil
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, Literal

import pyarrow as pa
import zstandard

from streamer.errors import FoldwatchError
from streamer.readers.warning_counter import NotATable

Format = Literal["parquet", "fits", "votable", "ecsv", "ipac", "mrt", "json", "text", "astropy"]

# A byte that is not UTF-8 is carried as a private character. It matters only if it is in a cell that is used.
_STRAY_BASE = 0xF700
STRAY_BYTE = re.compile("[\uf780-\uf7ff]")

_DECOMPRESSORS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
    b"\x28\xb5\x2f\xfd": lambda raw: io.BufferedReader(zstandard.open(raw)),
}
_MARKS = {  # UTF-32 first, since its mark begins like UTF-16's
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_DAMAGE = (OSError, EOFError, UnicodeError, zlib.error, lzma.LZMAError, zstandard.ZstdError)
_DAMAGED_ARCHIVE = (tarfile.TarError, zipfile.BadZipFile)
_HEAD_BYTES = 1024


def _carry_stray_bytes(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeDecodeError):
        raise error
    return "".join(chr(_STRAY_BASE + byte) for byte in error.object[error.start : error.end]), error.end


codecs.register_error("foldwatch-stray", _carry_stray_bytes)


def as_western(text: str) -> str | None:
    """Read stray bytes as Windows-1252, unless they come in runs, as the letters of other alphabets do."""
    if re.search(r"[^\x00-\x7f]{3}", text):
        return None
    try:
        return STRAY_BYTE.sub(lambda stray: bytes([ord(stray[0]) - _STRAY_BASE]).decode("cp1252"), text)
    except UnicodeDecodeError:
        return None


def bare_name(path: Path) -> str:
    """The file's name without the suffix of its compression."""
    return re.sub(r"\.(gz|bz2|xz|zst)$", "", path.name, flags=re.IGNORECASE)


@contextmanager
def naming_failures(path: Path) -> Iterator[None]:
    try:
        yield
    except (*_DAMAGE, *_DAMAGED_ARCHIVE, pa.ArrowException) as error:
        raise FoldwatchError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None


@dataclass(frozen=True)
class InputFile:
    """A file. `path` is its name in messages; `stored` is its content or whereabouts, if it is not at `path`."""

    path: Path
    encoding: str | None = None
    stored: Path | bytes | None = None
    table: Any = None  # an astropy table in memory, which stands for a file

    @contextmanager
    def binary(self) -> Iterator[IO[bytes]]:
        with naming_failures(self.path), ExitStack() as stack:
            stored = self.path if self.stored is None else self.stored
            raw: IO[bytes] = stack.enter_context(io.BytesIO(stored) if isinstance(stored, bytes) else stored.open("rb"))
            magic = raw.read(6)
            raw.seek(0)
            unpack = next((unpack for start, unpack in _DECOMPRESSORS.items() if magic.startswith(start)), None)
            yield stack.enter_context(unpack(raw)) if unpack else raw

    @contextmanager
    def text(self) -> Iterator[IO[str]]:
        """The decoded text, in which every kind of line end is a line feed."""
        encoding = self._encoding_of(self._head())
        errors = "foldwatch-stray" if encoding.startswith("utf-8") else "strict"
        with self.binary() as raw, io.TextIOWrapper(raw, encoding, errors) as text:
            yield text

    def format(self) -> Format:
        if self.table is not None:
            return "astropy"
        head = self._head()
        if head.startswith(b"PAR1"):
            return "parquet"
        if head.startswith(b"SIMPLE  ="):
            return "fits"
        if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")) or head[257:262] == b"ustar":
            raise NotATable(f"{self.path} is an archive or a workbook; unpack it, or save it as CSV")
        text = head.decode(self._encoding_of(head), "replace").strip()
        if not text and len(head) < _HEAD_BYTES:
            raise NotATable(f"{self.path} is empty")
        if text.startswith("%PDF") or len(re.findall("[\x01-\x08\x0e-\x19]", text)) > 2:
            raise NotATable(f"{self.path} is not text, Parquet or FITS")
        if text.startswith("# %ECSV"):
            return "ecsv"
        if text.startswith(("<?xml", "<VOTABLE")):
            return "votable"
        if text.startswith(("\\", "|")) and self._is_ipac():
            return "ipac"
        if text.startswith("Title:") and re.search("^Byte-by-byte|^={20}", text, re.MULTILINE):
            return "mrt"
        named_json = bare_name(self.path).lower().endswith((".json", ".jsonl", ".ndjson"))
        return "json" if named_json or re.match(r'[\[\s]*\{\s*"', text) else "text"

    def _is_ipac(self) -> bool:
        """IPAC's header has keywords after backslashes, then names between bars. Its rows have no bars."""
        with self.text() as text:
            lines = (line for line in text if line.strip() and not line.startswith("\\"))
            marks = [line[0] == "|" for line in itertools.islice(lines, 5)]
        return marks[:1] == [True] and not marks[-1]

    def _head(self) -> bytes:
        with self.binary() as raw:
            return raw.read(_HEAD_BYTES)

    def _encoding_of(self, head: bytes) -> str:
        for mark, encoding in _MARKS.items():
            if head.startswith(mark):
                return encoding
        if self.encoding:
            return self.encoding
        even, odd = head[::2].count(0), head[1::2].count(0)
        if abs(even - odd) > len(head) / 3:  # UTF-16 with no mark: every other byte of ASCII is zero
            return "utf-16-be" if even > odd else "utf-16-le"
        return "utf-8"


def is_zip(path: Path) -> bool:
    return path.suffix.lower() == ".zip" and path.is_file() and zipfile.is_zipfile(path)


def unzipped(path: Path, encoding: str | None) -> Iterator[InputFile]:
    """Each file in a ZIP archive, such as Gaia serves. It can be read until the next is asked for."""
    with zipfile.ZipFile(path) as archive, tempfile.TemporaryDirectory(prefix="foldwatch-") as folder:
        copy = Path(folder, "member")
        for member in archive.infolist():
            if member.is_dir() or Path(member.filename).name.startswith("."):
                continue
            try:
                with archive.open(member) as packed, copy.open("wb") as file:
                    shutil.copyfileobj(packed, file)
            except RuntimeError as error:  # it has a password, or an unknown compression
                raise FoldwatchError(f"cannot read {path}: {error}") from None
            yield InputFile(path / member.filename.lstrip("/"), encoding, copy)
