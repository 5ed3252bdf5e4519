"""Read a user's file within the limits on size, and convert its text to UTF-8 with LF endings."""

import codecs
import gzip
import re
import unicodedata
import zlib
from pathlib import Path

from . import _limits
from ._errors import InputError, quote

_BLOCK = 2**24
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_XML_ENCODING = re.compile(rb"\s*<\?xml[^>]*encoding=[\"']([\w.-]+)")
_MINUS_SIGNS = "\u2212\u2010\u2011\u2012\u2013\u2014\uff0d"
ASCII_MINUS = str.maketrans(dict.fromkeys(_MINUS_SIGNS, "-"))
PADDING = " \t\n\v\f\r\xa0\u2002\u2003\u2007\u2009\u200b\u202f\u3000"


def composed(name: str) -> str:
    """Return a name with its accents composed, which macOS splits off, and with plain spaces."""
    return unicodedata.normalize("NFC", name).replace("\xa0", " ")


def read_bytes(path: Path, limit: int = _limits.FILE_BYTES) -> bytes:
    """Return a file's content, gunzipped if it is gzip, whatever its name."""
    try:
        if not path.is_file():
            cause = "is not a regular file" if path.exists() else "does not exist"
            raise InputError(f"{path} {cause}. Check the path.")
        size = path.stat().st_size
        require_size(path, size, size, limit)
        with path.open("rb", buffering=0) as file:
            is_gzip = file.read(2) == b"\x1f\x8b"
            file.seek(0)
            if not is_gzip:
                return file.read()
        blocks: list[bytes] = []
        with gzip.open(path) as unzipped:
            while block := unzipped.read(_BLOCK):
                blocks.append(block)
                require_size(path, sum(map(len, blocks)), size, limit)
        return b"".join(blocks)
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path} is a damaged gzip file ({error}). Copy it again.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None


def require_size(path: Path, size: int, packed: int, limit: int = _limits.FILE_BYTES) -> None:
    """Refuse content that is past the limit, or far larger than the `packed` size of its file."""
    if size > limit:
        raise InputError(f"{path} holds more than the limit of {limit // 2**20:,} MiB.")
    if size > max(_limits.COMPRESSION_GRACE_BYTES, _limits.COMPRESSION_RATIO * packed):
        raise InputError(
            f"{path} expands past the limit of {_limits.COMPRESSION_RATIO} times its size. "
            "If it is genuine, unpack it first."
        )


def to_utf8(data: bytes, path: Path, encoding: str | None = None) -> tuple[bytes, bool]:
    """Return the text as UTF-8 with LF line ends, and whether Windows-1252 had to be assumed."""
    encoding = _marked_encoding(data, encoding)
    assumed = False
    try:
        if encoding:
            data = data.decode(encoding).encode()
        elif not data.isascii():
            try:
                data.decode()
            except UnicodeDecodeError:
                data, assumed = data.decode("cp1252").encode(), True
    except LookupError:
        raise InputError(f"{path}: {quote(encoding)} is not a known encoding.") from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(
            f"{path}, line {line}: this is not {encoding or 'UTF-8 or Windows-1252'} text. "
            "Save the file as UTF-8."
        ) from None
    if b"\0" in data:
        raise InputError(f"{path} is not a text file. Save it as UTF-8 text.")
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if not data.isascii():  # files joined end to end keep a mark each
        data = data.replace(codecs.BOM_UTF8, b"")
    return data.removesuffix(b"\x1a"), assumed


def assumed_encoding(path: Path, remedy: str = "set `encoding` or save it as UTF-8") -> str:
    """Return the warning about a file that was read as Windows-1252."""
    cause = f"{path.name} is not UTF-8, and was read as Windows-1252"
    return f"{cause}. If its names look wrong, {remedy}."


def _marked_encoding(data: bytes, given: str | None) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    if given:
        return given
    head = data[:200]
    for nulls, encoding in ((head[1::2], "utf-16-le"), (head[0::2], "utf-16-be")):
        if nulls.count(0) > len(nulls) / 2:
            return encoding
    declared = _XML_ENCODING.match(head)
    if declared and not declared[1].lower().startswith(b"utf"):
        return declared[1].decode()
    return None


def require_short_lines(data: bytes, path: Path) -> None:
    """Refuse a text with a line that is past the limit."""
    start = 0
    while start + _limits.LINE_BYTES < len(data):
        end = data.rfind(b"\n", start, start + _limits.LINE_BYTES + 1)
        if end < 0:
            line = data.count(b"\n", 0, start) + 1
            raise InputError(
                f"{path}, line {line}: longer than the limit of {_limits.LINE_BYTES:,} bytes."
            )
        start = end + 1
