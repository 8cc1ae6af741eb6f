"""Moves old indexes out of the way of a new file."""

import itertools
import os
from contextlib import suppress
from pathlib import Path

from bgen_fast._util.errors import printable


class OldIndexes:
    """The indexes that a reader would find for `path`, which is about to be replaced.

    They are renamed and never deleted, as people edit a .bgi by hand.
    """

    def __init__(self, path: str) -> None:
        # Through a symbolic link, the file is known by two names.
        names = (str(Path(path).absolute()), os.path.realpath(path))
        self.paths = [index for name in names for index in _index_paths(name)]
        self._moved: list[tuple[str, str]] = []

    def set_aside(self) -> None:
        """Rename each to its `stale_name`."""
        for index in filter(os.path.isfile, self.paths):
            unused = stale_name(index)
            # Noted first, so that Ctrl-C cannot come between the move and the note.
            self._moved.append((index, unused))
            os.rename(index, unused)

    def put_back(self) -> None:
        """Undo `set_aside`, after the file could not be replaced."""
        for index, stale in self._moved:
            with suppress(OSError):
                os.rename(stale, index)

    def notices(self) -> list[str]:
        """What to tell the user about each index that was set aside."""
        return [
            f"the index {printable(index)} was made for an earlier file and has been renamed to "
            f"{printable(os.path.basename(stale))}; build a new index if you need it"
            for index, stale in self._moved
        ]


def stale_name(path: str) -> str:
    """<path>.stale, or <path>.stale.2 and so on if that is taken."""
    numbered = (f"{path}.stale.{number}" for number in itertools.count(2))
    names = itertools.chain([f"{path}.stale"], numbered)
    return next(name for name in names if not os.path.lexists(name))


def _index_paths(path: str) -> list[str]:
    stem, suffix = os.path.splitext(path)
    # Beside x.old, x.bgi belongs to x.bgen.
    return [f"{path}.bfi", f"{path}.bgi"] + [f"{stem}.bgi"] * (suffix.lower() == ".bgen")
