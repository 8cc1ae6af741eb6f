"""Loads a codec's shared object so that it calls its own functions, and checks that it does.

The wheels call their own exported functions through the dynamic linker. If another release of the
same library is in the process's global scope, the linker binds those calls to it, and the two
releases then work on each other's private structures. macOS does not bind in this way.
"""

import ctypes
import os
from pathlib import Path
from typing import NamedTuple

import numpy as np

_ELF_64 = b"\x7fELF\x02\x01"
_SECTION = np.dtype(
    {
        "names": ["kind", "offset", "size", "link"],
        "formats": ["<u4", "<u8", "<u8", "<u4"],
        "offsets": [4, 24, 32, 40],
        "itemsize": 64,
    }
)
_SYMBOL = np.dtype(
    [
        ("name", "<u4"),
        ("info", "u1"),
        ("other", "u1"),
        ("section", "<u2"),
        ("value", "<u8"),
        ("size", "<u8"),
    ]
)
_RELOCATION = np.dtype([("slot", "<u8"), ("kind", "<u4"), ("symbol", "<u4"), ("addend", "<i8")])
_RELOCATIONS, _DYNAMIC_SYMBOLS = 4, 11
_OBJECT_OR_FUNCTION = (1, 2)


class _Reference(NamedTuple):
    """A place in a shared object where the linker writes the address of one of its own symbols."""

    name: str
    slot: int
    value: int
    addend: int


def load_whole(path: Path) -> bool:
    """Load a shared object for good. False if it cannot be, or is bound to another's symbols."""
    try:
        references = _own_references(path)
        process = ctypes.CDLL(None)
        is_rivalled = any(hasattr(process, name) for name in {each.name for each in references})
        # AddressSanitizer ends a process that uses this flag.
        may_prefer_own = is_rivalled and not hasattr(process, "__asan_init")
        mode = os.RTLD_NOW | (getattr(os, "RTLD_DEEPBIND", 0) if may_prefer_own else 0)
        library = ctypes.CDLL(os.fspath(path), mode)
        if not references:
            return True
        first = references[0]
        base = ctypes.addressof(ctypes.c_char.in_dll(library, first.name)) - first.value
    except (OSError, ValueError, IndexError):
        return False
    # The flag does nothing if the object was loaded before, so look at what was bound.
    return all(
        ctypes.c_uint64.from_address(base + slot).value == base + value + addend
        for _, slot, value, addend in references
    )


def _own_references(path: Path) -> list[_Reference]:
    data = np.memmap(path, np.uint8, "r").view(np.ndarray)
    if data[: len(_ELF_64)].tobytes() != _ELF_64:
        return []
    start, count = int(data[40:48].view("<u8")[0]), int(data[60:62].view("<u2")[0])
    sections = data[start : start + count * _SECTION.itemsize].view(_SECTION)

    def content(section: np.void) -> np.ndarray[tuple[int, ...], np.dtype[np.uint8]]:
        return data[section["offset"] :][: section["size"]]

    table = sections[sections["kind"] == _DYNAMIC_SYMBOLS][0]
    symbols, names = content(table).view(_SYMBOL), content(sections[table["link"]]).tobytes()
    references = []
    for section in sections[sections["kind"] == _RELOCATIONS]:
        relocations = content(section).view(_RELOCATION)
        named = symbols[relocations["symbol"]]
        is_own = (named["section"] != 0) & np.isin(named["info"] & 15, _OBJECT_OR_FUNCTION)
        columns = (named["name"], relocations["slot"], named["value"], relocations["addend"])
        for at, *numbers in zip(*(column[is_own].tolist() for column in columns), strict=True):
            references.append(_Reference(names[at : names.index(0, at)].decode(), *numbers))
    return references
