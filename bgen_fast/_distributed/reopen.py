"""Describes an open file to other processes, which each reopen it once."""

import copy
import os
import threading
from typing import Any, NamedTuple, TypeAlias

from bgen_fast._dataset.file import BgenFile, FileOptions, LentFile
from bgen_fast._dataset.sample_ids import SampleIds
from bgen_fast._dataset.sidecars import Sidecars
from bgen_fast._format.data import DataFile
from bgen_fast._index.opening import open_index
from bgen_fast._index.scan import ScanTable
from bgen_fast._index.table import VariantTable
from bgen_fast._io.local import LocalSource
from bgen_fast._io.locations import open_source, usual_sample_file
from bgen_fast._io.sources import Source
from bgen_fast._io.storage_options import StorageOptions, scoped
from bgen_fast._io.urls import is_url, redact
from bgen_fast._util.errors import BgenError, printable
from bgen_fast._util.lazy import lazy

KEPT_FILES = 64

# A location, and the size and version that the file there had.
Stamp: TypeAlias = tuple[str, int, int | str]


class Ticket(NamedTuple):
    """All that it takes to open a file again, with the index and the sample file in use."""

    data: Stamp
    index_file: Stamp | None
    sample_file: Stamp | None
    n_variants: int
    mmap: bool
    strict: bool
    storage_options: StorageOptions

    def __repr__(self) -> str:
        return f"Ticket({shown(self.data)!r})"

    def packed(self) -> tuple[Any, ...]:
        """The arguments of `unpack_ticket`."""
        # Files that lie side by side have most of their locations in common.
        prefix = self.data[0]
        while not all(stamp[0].startswith(prefix) for stamp in self[:3] if stamp):
            prefix = prefix[:-1]
        rest = [stamp and (stamp[0][len(prefix) :], *stamp[1:]) for stamp in self[:3]]
        return prefix, rest, *self[3:]


def unpack_ticket(prefix: str, rest: list[Stamp | None], *others: Any) -> Ticket:
    stamps = [stamp and (prefix + stamp[0], *stamp[1:]) for stamp in rest]
    return Ticket._make((*stamps, *others))


def shown(stamp: Stamp) -> str:
    """The file's name, without secrets."""
    return redact(stamp[0]) if is_url(stamp[0]) else printable(stamp[0])


def ticket_of(file: BgenFile) -> Ticket:
    options = file.options
    if not options.location:
        raise TypeError(
            f"a batch of the stream {file.data.name} cannot be sent to another process, because a "
            "stream cannot be opened again. Send the batch's arrays instead, or save the stream to "
            "a file and open that file"
        )
    file.data.source.check_open()
    if isinstance(file, LentFile) and isinstance(file.owner, _ReopenedFile):
        return file.owner.ticket
    samples = file.sample_ids.sample_file
    sample_path = options.sample_path or usual_sample_file(options.location)
    return Ticket(
        _stamp(options.location, file.data.source),
        _stamp(*file.index) if file.index else None,
        _stamp(sample_path, samples) if samples else None,
        file.n_variants,
        options.mmap,
        options.strict,
        None if options.storage_options is None else dict(options.storage_options),
    )


def _stamp(location: str, source: Source) -> Stamp:
    return location, source.size, source.version


class _ReopenedFile(BgenFile):
    """It looks for nothing and counts nothing: the ticket says what is there."""

    def __init__(self, ticket: Ticket) -> None:
        self.ticket = ticket
        location, _, version = ticket.data
        index, samples = (stamp[0] if stamp else None for stamp in ticket[1:3])
        # The first release's pickles hold the options as the user gave them.
        storage = scoped(ticket.storage_options, [location], [index, samples])
        self.options = FileOptions(
            location, samples, index or False, ticket.mmap, ticket.strict, storage
        )
        source = open_source(location, storage, ticket.mmap, version=str(version))
        self.data = DataFile(_confirmed(ticket.data, source))
        self.sidecars = Sidecars(location, source, storage)
        self.n_variants = ticket.n_variants

    @lazy
    def index(self) -> tuple[str, Source] | None:
        stamp = self.ticket.index_file
        if stamp is None:
            return None
        return stamp[0], _confirmed(stamp, self.sidecars.named_index(stamp[0], str(stamp[2])))

    @lazy
    def table(self) -> VariantTable:
        if self.index:
            return open_index(self.data, self.index[1], self.options.mmap, self.options.strict)
        return ScanTable(self.data, self.data.first_variant, self.n_variants)

    @lazy
    def sample_ids(self) -> SampleIds:
        stamp = self.ticket.sample_file
        if stamp:
            source = self.sidecars.named_sample_file(stamp[0], str(stamp[2]))
            return SampleIds(self.data, _confirmed(stamp, source))
        # Whatever lies beside embedded ids is checked against them, so it needs no stamp.
        return SampleIds(self.data, None, self.sidecars)

    def is_current(self) -> bool:
        """A remote file needs no look, as every reply is checked against its version."""
        source = self.data.source
        return not isinstance(source, LocalSource) or source.is_at_path()


def _confirmed(stamp: Stamp, source: Source) -> Source:
    _, size, version = stamp
    if (source.size, source.version) != (size, version):
        kind = "version" if source.is_remote else "modification time"
        raise BgenError(
            f"{source.name} has changed since the view was made: expected {size:,} bytes with the "
            f"{kind} {version!r}, found {source.size:,} with {source.version!r}. Open the file "
            "again. Copies of the file on several machines must have the same modification time or "
            "version (cp -p keeps the time)."
        )
    return source


# In order of use. A file that drops out stays open for the views that still have it.
_files: dict[tuple[object, ...], _ReopenedFile] = {}
_lock = threading.Lock()


def reopened(ticket: Ticket) -> LentFile:
    key = (os.getpid(), *ticket[:-1], repr(ticket.storage_options))
    with _lock:
        file = _files.pop(key, None)
        if file is None or not file.is_current():
            file = _ReopenedFile(ticket)
        _files[key] = file
        if len(_files) > KEPT_FILES:
            del _files[next(iter(_files))]
    # A copy of a source shares its descriptor or connection, and closes on its own.
    return LentFile(file, copy.copy(file.data.source))


def _renew_lock() -> None:
    global _lock
    _lock = threading.Lock()


os.register_at_fork(after_in_child=_renew_lock)
