"""Text files as people save them, read a piece at a time."""

import codecs
import gzip
import re
import zlib
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from typing import BinaryIO

from bgen_fast._util.errors import BgenError

PIECE_BYTES = 1 << 20
SNIFFED_BYTES = 4096
LONGEST_LINE = 1 << 26
LONGEST_TEXT = 1 << 32
# Ids and numbers shrink some tens of times at most. Only one line, over and over, shrinks so far.
MOST_EXPANSION = 400
ALWAYS_EXPANDED = 1 << 23

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
_SAVE_AS_TEXT = "Save it as text or CSV"
_UNPACK = "Unpack it, or compress it with gzip"
_BINARY_FORMATS = (
    (rb"PK\x03\x04", "a zip archive or a spreadsheet (.xlsx, .ods)", _SAVE_AS_TEXT),
    (rb"\xd0\xcf\x11\xe0", "an Office document (.xls, .doc)", _SAVE_AS_TEXT),
    (rb"\{\\rtf", "a rich text document", _SAVE_AS_TEXT),
    (rb"%PDF-", "a PDF document", _SAVE_AS_TEXT),
    (rb"(?s).{7}\0.{8}bgen", "a BGEN file", "Check the order of the arguments"),
    (rb"\x6c\x1b\x01", "PLINK's binary genotypes", "Check that it is the right file"),
    (rb"SQLite format 3\0", "a database or a .bgi index", "Check the order of the arguments"),
    (rb"\x28\xb5\x2f\xfd", "compressed with zstd", _UNPACK),
    (rb"BZh[1-9]1AY&SY", "compressed with bzip2", _UNPACK),
    (rb"\xfd7zXZ\0", "compressed with xz", _UNPACK),
    (rb"\x1f\x8b", "compressed with gzip twice", "Unpack it once"),
)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
# Windows-1252, with Latin-1's meaning for the five bytes that it leaves out.
_WESTERN = "".join(bytes([code]).decode("cp1252", "ignore") or chr(code) for code in range(256))
# Western words have few accents in a row. Other scripts, and broken UTF-8, look otherwise.
_NOT_WESTERN = re.compile(rb"[\x80-\x9f\xa1-\xff]{4}|[\xc2\xc3][\x80-\xbf]")


def text_pieces(file: BinaryIO, name: str) -> Iterator[str]:
    """The text of a file in pieces of whole lines, with every line ending a line feed.

    Takes gzip, UTF-8, UTF-16, UTF-32 and Windows-1252. Binary data is a BgenError.
    """
    pieces = _unzipped(file, name)
    first = next(pieces, b"")
    for signature, what, remedy in _BINARY_FORMATS:
        if re.match(signature, first):
            raise BgenError(f"{name} is {what}, where plain text was expected. {remedy}")
    marked = next((encoding for mark, encoding in _MARKS if first.startswith(mark)), None)
    encoding = marked or _wide_encoding(first[:SNIFFED_BYTES])
    pieces = chain([first], pieces)
    number = 1
    for lines in _whole_lines(_as_utf8(pieces, encoding, name) if encoding else pieces, name):
        text = _decode(lines, number, name)
        start = text[:SNIFFED_BYTES]
        if len(_CONTROL.findall(start)) > max(2, len(start) // 20):
            raise _binary(name)
        # Joined files have marks in the middle, and DOS tools end a file with Ctrl-Z.
        text = text.replace("\ufeff", "").removesuffix("\x1a")
        if "\r" in text:
            text = text.replace("\r\n", "\n").replace("\r", "\n")
        for ending in "\x85\u2028\u2029":
            text = text.replace(ending, "\n")
        number += text.count("\n")
        yield text


def whole_text(pieces: Iterator[str], name: str) -> str:
    kept, length = [], 0
    for piece in pieces:
        kept.append(piece)
        length += len(piece)
        if length > LONGEST_TEXT:
            raise BgenError(
                f"{name} has more than {LONGEST_TEXT:,} characters. Check that it is the right file"
            )
    return "".join(kept)


def has_suffix(name: str, *suffixes: str) -> bool:
    return re.sub(r"\.b?gz$", "", name.lower()).endswith(suffixes)


class _Counted:
    """A file whose start has been read already."""

    def __init__(self, start: bytes, file: BinaryIO) -> None:
        self._start = start
        self._file = file
        self.n_read = 0

    def read(self, size: int) -> bytes:
        data, self._start = self._start[:size], self._start[size:]
        data += self._file.read(size - len(data))
        self.n_read += len(data)
        return data


def _unzipped(file: BinaryIO, name: str) -> Iterator[bytes]:
    start = file.read(2)
    stored = _Counted(start, file)
    if start != b"\x1f\x8b":
        yield from iter(lambda: stored.read(PIECE_BYTES), b"")
        return
    try:
        with gzip.GzipFile(fileobj=stored, mode="rb") as expanded:  # type: ignore[call-overload]
            while piece := expanded.read(PIECE_BYTES):
                yield piece
                if expanded.tell() > max(ALWAYS_EXPANDED, MOST_EXPANSION * stored.n_read):
                    raise BgenError(
                        f"{name} expands more than {MOST_EXPANSION} times when decompressed, which "
                        "suggests that it only repeats itself. If it is the right file, unpack it "
                        "with gunzip first"
                    )
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise BgenError(f"{name} is a damaged gzip file ({error}). Copy it again") from None


def _as_utf8(pieces: Iterator[bytes], encoding: str, name: str) -> Iterator[bytes]:
    try:
        for text in codecs.iterdecode(pieces, encoding):
            yield text.encode()
    except UnicodeDecodeError:
        raise BgenError(
            f"{name} starts as {encoding.upper()} text, but is not valid in that encoding "
            "throughout. Save it again as UTF-8"
        ) from None


def _whole_lines(pieces: Iterator[bytes], name: str) -> Iterator[bytes]:
    held = bytearray()
    for piece in pieces:
        if b"\0" in piece:
            raise _binary(name)
        # A carriage return at the very end may be half of a line's ending.
        end = piece.rfind(b"\n") + 1 or piece.rfind(b"\r", 0, -1) + 1
        if end:
            yield bytes(held) + piece[:end]
            held.clear()
        held += piece[end:]
        if len(held) > LONGEST_LINE:
            raise BgenError(
                f"{name} has a line of more than {LONGEST_LINE:,} bytes. Check that it is the "
                "right file"
            )
    yield bytes(held)


def _binary(name: str) -> BgenError:
    return BgenError(
        f"{name} holds binary data, where plain text was expected. "
        "Check that it is the right file, and that it was copied whole"
    )


def _decode(data: bytes, first_number: int, name: str) -> str:
    with suppress(UnicodeDecodeError):
        return data.decode()
    # Line by line, as a file joined from several may be partly UTF-8.
    lines = enumerate(data.splitlines(keepends=True), first_number)
    return "".join(_decode_line(line, number, name) for number, line in lines)


def _decode_line(line: bytes, number: int, name: str) -> str:
    with suppress(UnicodeDecodeError):
        return line.decode()
    if _NOT_WESTERN.search(line):
        raise BgenError(
            f"{name}, line {number}: the text is neither UTF-8 nor Western European, and its code "
            "page cannot be detected. Save the file again as UTF-8"
        )
    return codecs.charmap_decode(line, "strict", _WESTERN)[0]


def _wide_encoding(start: bytes) -> str | None:
    """UTF-16 or UTF-32, told by where the zero bytes of digits and separators fall."""
    if b"\0" not in start:
        return None
    zeros = [start[lane::4].count(0) / max(len(start[lane::4]), 1) for lane in range(4)]
    if zeros[3] == 1 and zeros[2] > 0.9 and zeros[0] < 0.5:
        return "utf-32-le"
    if zeros[0] == 1 and zeros[1] > 0.9 and zeros[3] < 0.5:
        return "utf-32-be"
    even, odd = (zeros[0] + zeros[2]) / 2, (zeros[1] + zeros[3]) / 2
    if max(even, odd) > 0.1 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
