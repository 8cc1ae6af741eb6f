"""One open BGEN file, with its index and its sample ids."""

import warnings
from contextlib import suppress
from typing import Literal, NamedTuple

from bgen_fast._dataset.sample_ids import SampleIds
from bgen_fast._dataset.sidecars import Sidecars, is_replaced
from bgen_fast._format.data import DataFile
from bgen_fast._index.opening import open_index
from bgen_fast._index.scan import ScanTable, warn_of_unread_end, whole_variants
from bgen_fast._index.table import VariantTable
from bgen_fast._io.locations import open_source
from bgen_fast._io.sources import Source
from bgen_fast._io.storage_options import StorageOptions
from bgen_fast._io.urls import is_url
from bgen_fast._util.errors import BgenError, BgenWarning, warn
from bgen_fast._util.lazy import lazy


class FileOptions(NamedTuple):
    location: str
    sample_path: str | Literal[False] | None = None
    index_path: str | Literal[False] | None = None
    mmap: bool = True
    strict: bool = True
    storage_options: StorageOptions = None  # once they are `scoped`


class BgenFile:
    """The index and the sample file are read on first need.

    Local ones are opened at once, so that they stay those of this file if all are replaced.
    """

    def __init__(self, options: FileOptions, data: DataFile | None = None) -> None:
        self.options = options
        self.data = data or DataFile(
            open_source(options.location, options.storage_options, options.mmap)
        )
        self.n_variants = self.data.header.n_variants
        self.sidecars = sidecars = Sidecars(
            options.location, self.data.source, options.storage_options
        )
        # A file that was asked for by name must be there.
        samples, index = options.sample_path, options.index_path
        self._sample_file = sidecars.named_sample_file(samples) if samples else None
        self._named_index = sidecars.named_index(index) if index else None
        if options.location and not is_url(options.location):
            # One that cannot be opened is an error only where it is needed.
            with suppress(BgenError, OSError):
                self._usual_index()
            with suppress(BgenError, OSError):
                self._sample_file or sidecars.sample_file()

    @classmethod
    def opened(cls, options: FileOptions) -> "BgenFile":
        file = cls(options)
        data = file.data
        if options.strict:
            data.check_counts()
        elif file.table.count < file.n_variants:
            warnings.warn(
                f"{data.name} holds {file.table.count:,} whole variants, though its header says "
                f"{file.n_variants:,}. Only the whole variants are read.",
                BgenWarning,
                stacklevel=3,
            )
            file.n_variants = file.table.count
        if data.header.n_variants == 0:
            warn_of_unread_end(data, data.first_variant)
        return file

    @lazy
    def index(self) -> tuple[str, Source] | None:
        """The index's location and bytes."""
        self.data.source.check_open()
        options = self.options
        if options.index_path and self._named_index:
            return options.index_path, self._named_index
        return self._usual_index()

    @lazy
    def table(self) -> VariantTable:
        data, options = self.data, self.options
        if self.index and self._is_index_at_hand():
            try:
                table = self._opened_index()
            except BgenError:
                # An incomplete download often comes with the complete file's index.
                if options.strict or (table := whole_variants(data)).count == self.n_variants:
                    raise
                self.index = None
                return table
            if table.count == data.header.n_variants > 0:
                warn_of_unread_end(data, table.end())
            return table
        if options.strict:
            return ScanTable(data, data.first_variant, self.n_variants)
        return whole_variants(data)

    @lazy
    def sample_ids(self) -> SampleIds:
        if self._sample_file or self.options.sample_path is False:
            return SampleIds(self.data, self._sample_file)
        return SampleIds.of_file(self.data, self.sidecars)

    def _usual_index(self) -> tuple[str, Source] | None:
        return next(self.sidecars.indexes(), None) if self.options.index_path is None else None

    def _is_index_at_hand(self) -> bool:
        """One that was not asked for must not keep the data from being read."""
        assert self.index is not None
        index = self.index[1]
        try:
            self._named_index or index.local_source()
        except OSError as error:
            self.data.source.check_answers()
            warn(f"{index.name} is not used, as it could not be downloaded: {error.strerror}")
            self.index = None
        return self.index is not None

    def _opened_index(self) -> VariantTable:
        assert self.index is not None
        (location, held), options = self.index, self.options
        try:
            return open_index(self.data, held, options.mmap, options.strict)
        except BgenError:
            # It may have been edited, or built again, since the file was opened.
            if not is_replaced(held) or is_replaced(self.data.source):
                raise
        self.index = location, self.sidecars.named_index(location)
        return open_index(self.data, self.index[1], options.mmap, options.strict)

    def close(self) -> None:
        self.data.source.close()
        vars(self).pop("table", None)
        self.sidecars.close()


class LentFile(BgenFile):
    """A file whose index and ids are its owner's. Closing it leaves the owner open."""

    def __init__(self, owner: BgenFile, source: Source) -> None:
        self.owner = owner
        self.options = owner.options
        self.data = owner.data.with_source(source)
        self.n_variants = owner.n_variants
        self.held: list[Source] = []  # stretches in memory, which close with it

    @lazy
    def index(self) -> tuple[str, Source] | None:
        return self.owner.index

    @lazy
    def table(self) -> VariantTable:
        self.data.source.check_open()
        return self.owner.table

    @lazy
    def sample_ids(self) -> SampleIds:
        return self.owner.sample_ids

    def close(self) -> None:
        for source in (self.data.source, *self.held):
            source.close()
        vars(self).pop("table", None)
