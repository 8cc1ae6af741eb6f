"""Connections to the very SQLite file that was opened, whatever takes its place."""

import os
import shutil
import sqlite3
import tempfile
import weakref
from contextlib import suppress
from pathlib import Path

from bgen_fast._io.local import LocalSource
from bgen_fast._util.lazy import lazy


class Database:
    """SQLite opens files only by name. Once the name leads elsewhere, it gets a private copy."""

    def __init__(self, source: LocalSource) -> None:
        self._source = source
        # Counting the rows reads every page, and SQLite reads one at a time.
        source.expect_whole()

    def connect(self) -> sqlite3.Connection:
        """A connection for each use, as one can cross neither threads nor a fork."""
        self._source.check_unchanged()
        with suppress(sqlite3.OperationalError):
            connection = _read_only(self._source.path)
            if self._source.is_at_path():
                return connection
            connection.close()
        # The process that made a copy removes it when it ends, though its children may go on.
        if "_copy" in vars(self) and not self._copy.exists():
            vars(self).pop("_copy", None)
        return _read_only(self._copy)

    @lazy
    def _copy(self) -> Path:
        descriptor, name = tempfile.mkstemp(prefix="bgen-fast-", suffix=".bgi")
        weakref.finalize(self, _remove, name, os.getpid())
        with open(descriptor, "wb") as file:
            shutil.copyfileobj(self._source.as_file(), file)
        return Path(name)


def _read_only(path: Path) -> sqlite3.Connection:
    journals = [Path(f"{path}-{kind}") for kind in ("wal", "journal")]
    # Immutable means no locks, but it would also overlook edits that are still in a journal.
    is_settled = not any(journal.exists() and journal.stat().st_size for journal in journals)
    return sqlite3.connect(f"{path.as_uri()}?mode=ro&immutable={int(is_settled)}", uri=True)


def _remove(name: str, process: int) -> None:
    if os.getpid() == process:
        with suppress(OSError):
            os.unlink(name)
