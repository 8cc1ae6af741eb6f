"""Columns of text, held without a Python object for each entry."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from bgen_fast._native.text import string_column as native
from bgen_fast._native.text import table_fields
from bgen_fast._util.rows import Integers, Rows, distinct, expand, pick

Strings: TypeAlias = np.ndarray[Any, np.dtype[Any]]
Keys: TypeAlias = NDArray[np.uint64]

# One long allele must not widen every entry of a large fixed-width array.
SMALL_ARRAY_BYTES = 1 << 26
SHORT_TEXT = 24
CHUNK = 1 << 16
ROW_BITS = np.uint64(32)
ROW_MASK = np.uint64(2**32 - 1)


@dataclass(frozen=True, slots=True)
class Texts:
    """Entry i is the UTF-8 text data[starts[i]:ends[i]]."""

    data: NDArray[np.uint8]
    starts: Integers
    ends: Integers
    bounds: Integers | None = None  # where the entries are known to lie end to end

    @classmethod
    def packed(cls, data: NDArray[np.uint8], bounds: Integers) -> "Texts":
        return cls(data, bounds[:-1], bounds[1:], bounds)

    @classmethod
    def of(cls, texts: list[str]) -> "Texts":
        return cls.packed(*native.encode(texts))

    @classmethod
    def of_bytes(cls, texts: list[bytes]) -> "Texts":
        bounds = np.cumsum([0, *map(len, texts)])
        return cls.packed(np.frombuffer(b"".join(texts), np.uint8), bounds)

    @classmethod
    def joined(cls, parts: Sequence["Texts"]) -> "Texts":
        if len(parts) == 1:
            return parts[0]
        packs = [part.pack() for part in parts] or [native.encode([])]
        bounds, done = np.zeros(1 + sum(map(len, parts)), np.int64), 0
        for _, own in packs:
            np.add(own, bounds[done], out=bounds[done : done + len(own)])
            done += len(own) - 1
        return cls.packed(np.concatenate([data for data, _ in packs]), bounds)

    def __len__(self) -> int:
        return len(self.starts)

    def recoded(self) -> "Texts":
        """Bytes from a file as UTF-8, taking entries that are not UTF-8 as Latin-1."""
        return self if self.data.max(initial=0) < 128 else Texts.of(self.tolist())

    def take(self, rows: Rows) -> "Texts":
        return Texts(self.data, pick(self.starts, rows), pick(self.ends, rows))

    def pack(self) -> tuple[NDArray[np.uint8], Integers]:
        """The entries' bytes end to end, and their bounds."""
        if self.bounds is not None and self.bounds[0] == 0:
            return self.data[: self.bounds[-1]], self.bounds
        return native.pack(self.data, self.starts, self.ends)

    def tolist(self) -> list[str]:
        return native.decode(self.data, self.starts, self.ends)

    def at(self, row: int) -> str:
        return self.take(range(row, row + 1)).tolist()[0]

    def to_numpy(self) -> Strings:
        """A fixed-width str array, or a variable-width one where that would waste much memory."""
        width = int((self.ends - self.starts).max(initial=1))
        is_compact = width <= SHORT_TEXT or 4 * width * len(self) <= SMALL_ARRAY_BYTES
        if is_compact:
            points = np.zeros((len(self), width), np.uint32)
            if native.spread_ascii(self.data, self.starts, self.ends, points):
                return points.view(f"U{width}")[:, 0]
            # A fixed-width array would drop a final NUL.
            is_compact = bool(self.pack()[0].all())
        array = np.empty(len(self), f"U{width}" if is_compact else np.dtypes.StringDType())
        for start in range(0, len(self), CHUNK):
            array[start : start + CHUNK] = self.take(range(start, start + CHUNK)).tolist()
        return array

    def equals(self, other: "Texts") -> NDArray[np.bool_]:
        return native.equal(self.data, self.starts, self.ends, other.data, other.starts, other.ends)

    def is_text(self, text: str) -> NDArray[np.bool_]:
        return self.equals(Texts.of([text]).take(np.zeros(len(self), np.int64)))

    def linked(self, link: str, other: "Texts") -> "Texts":
        """Each entry, then `link`, then the other's entry."""
        return Texts.packed(*table_fields.join_columns([self, other], link.encode(), b""))

    def digests(self) -> NDArray[np.uint32]:
        return native.digests(self.data, self.starts, self.ends)

    def has_repeats(self, keys: Keys | None = None) -> bool:
        keys = self.keys() if keys is None else keys
        alike = np.flatnonzero(np.diff(keys >> ROW_BITS) == 0)
        rows = (keys[distinct(np.append(alike, alike + 1))] & ROW_MASK).view(np.int64)
        return len(set(self.take(rows).tolist())) < len(rows)

    def categories(self) -> tuple[list[str], NDArray[np.uint32]]:
        """The distinct entries in order of appearance, and each entry's place among them."""
        begins_run = np.ones(len(self), bool)
        begins_run[1:] = ~self.take(range(1, len(self))).equals(self.take(range(len(self) - 1)))
        firsts = np.flatnonzero(begins_run)
        places: dict[str, int] = {}
        codes = [places.setdefault(text, len(places)) for text in self.take(firsts).tolist()]
        return list(places), np.repeat(
            np.array(codes, np.uint32), np.diff(firsts, append=len(self))
        )

    def keys(self) -> Keys:
        """Sorted look-up keys: an entry's digest in the high half, its row in the low half."""
        keys = self.digests().astype(np.uint64)
        keys <<= ROW_BITS
        keys |= np.arange(len(self), dtype=np.uint64)
        keys.sort()
        return keys


class GrowingTexts:
    """A column that is read in parts. Joining the parts at the end would take twice the memory."""

    def __init__(self) -> None:
        self._data, self._bounds = bytearray(), bytearray(8)

    def extend(self, texts: Texts) -> None:
        data, bounds = texts.pack()
        self._bounds += (bounds[1:] + len(self._data)).data
        self._data += data.data

    def copy(self) -> Texts:
        return Texts.packed(np.array(self._data), np.array(self._bounds).view(np.int64))

    def finish(self) -> Texts:
        """The whole column, which cannot be extended any more."""
        data, bounds, self._data, self._bounds = self._data, self._bounds, bytearray(), bytearray(8)
        return Texts.packed(np.frombuffer(data, np.uint8), np.frombuffer(bounds, np.int64))


def find_texts(
    wanted: Texts,
    keys_between: Callable[[Keys, Keys], tuple[Integers, Keys]],
    texts_at: Callable[[Integers], Texts],
) -> tuple[Integers, Integers]:
    """The pairs (i, row) of a column whose entry `row` is wanted[i], in that order.

    `keys_between(low, high)` gives the column's keys in each closed range, with their ranges.
    """
    asked = wanted.keys()
    ranges, found = keys_between(asked & ~ROW_MASK, asked | ROW_MASK)
    pairs = asked[ranges] << ROW_BITS | found & ROW_MASK
    pairs.sort()
    requests, rows = (pairs >> ROW_BITS).view(np.int64), (pairs & ROW_MASK).view(np.int64)
    same = wanted.take(requests).equals(texts_at(rows))
    return (requests, rows) if same.all() else (requests[same], rows[same])


class TextIndex:
    """Looks entries up in a column that is in memory."""

    def __init__(self, texts: Texts) -> None:
        self._texts = texts
        self._keys = texts.keys()

    def find(self, wanted: Texts) -> tuple[Integers, Integers]:
        """The pairs (i, row) with wanted[i] at that row, in that order."""
        texts = self._texts
        # Tables are often in the order of the file.
        is_whole = len(wanted) == len(texts) and wanted.equals(texts).all()
        if is_whole and not texts.has_repeats(self._keys):
            return np.arange(len(texts)), np.arange(len(texts))
        return find_texts(wanted, self._between, texts.take)

    def _between(self, low: Keys, high: Keys) -> tuple[Integers, Keys]:
        keys = self._keys
        ranges, places = expand(keys.searchsorted(low), keys.searchsorted(high, "right"))
        return ranges, keys[places]
