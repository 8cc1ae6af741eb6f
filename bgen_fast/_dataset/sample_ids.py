"""A file's sample ids, and the look-up of samples by id."""

import re
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from bgen_fast._dataset.id_sources import are_placeholders, misplaced, names_the_same, rows_by_name
from bgen_fast._dataset.sidecars import Sidecars
from bgen_fast._format.data import DataFile
from bgen_fast._format.stored_ids import first_stored_ids, stored_ids
from bgen_fast._io.sources import Source
from bgen_fast._parsing.column_names import is_filler
from bgen_fast._parsing.sample_file import SampleFile, read_sample_file
from bgen_fast._util.errors import BgenError, quoted, warn
from bgen_fast._util.lazy import lazy
from bgen_fast._util.rows import Integers
from bgen_fast._util.string_column import TextIndex, Texts
from bgen_fast._util.wording import marked, option

SAMPLE_PATH = option("sample_path")
NUMBERED_SAMPLE = "sample_"
_NUMBERED = re.compile(rf"{NUMBERED_SAMPLE}(0|[1-9][0-9]{{0,9}})")


class SampleIds:
    """Read on first use, from `sample_file` if there is one, else from the BGEN file.

    `beside` may have a sample file that adds families and columns to embedded ids.
    """

    def __init__(
        self,
        data: DataFile,
        sample_file: Source | None,
        beside: Sidecars | None = None,
    ) -> None:
        self._data = data
        self._beside = beside
        self.sample_file = sample_file
        self.origin = (sample_file or data).name
        embedded = "bgen" if data.header.has_sample_ids else "none"
        self.kind = "sample_file" if sample_file else embedded

    @classmethod
    def of_file(cls, data: DataFile, beside: Sidecars) -> "SampleIds":
        """Where no sample file was named: the embedded ids, unless they are only placeholders."""
        if not data.header.has_sample_ids:
            ids = cls(data, beside.sample_file(), beside)
            if ids.doubt:
                warn(
                    f"{data.name} has no sample ids, and {ids.doubt}. Use {SAMPLE_PATH} to give "
                    "the sample file"
                )
            return ids
        own = cls(data, None, beside)
        if are_placeholders(first_stored_ids(data)) and (source := beside.sample_file()):
            listed = cls(data, source)
            if are_placeholders(own.embedded.tolist()):
                with suppress(BgenError):
                    return own if names_the_same(own.embedded, listed._parsed) else listed
        return own

    @property
    def doubt(self) -> str:
        """Why ids that are lacking may yet exist."""
        return self._beside.sample_file_doubt() if self._beside and self.kind == "none" else ""

    @lazy
    def texts(self) -> Texts:
        """Not for a file without ids."""
        # Over a network, a sample file that is not needed is not fetched just to be checked.
        if self.sample_file or not self._data.source.is_remote:
            self.listing  # noqa: B018
        return self._parsed.ids if self.sample_file else self.embedded

    @lazy
    def stored(self) -> Texts:
        """The embedded ids, byte for byte."""
        return stored_ids(self._data)

    @lazy
    def embedded(self) -> Texts:
        return self.stored.recoded()

    @lazy
    def listing(self) -> SampleFile | None:
        """The sample file that describes the samples, with its rows in their order."""
        listed, conflict, outcome = self.compared
        if conflict:
            warn(f"{conflict}. {outcome}")
        return listed

    @lazy
    def compared(self) -> tuple[SampleFile | None, str | None, str]:
        """The listing, any conflict between it and the embedded ids, and what comes of that."""
        name = self._data.name
        if self.sample_file:
            listed, conflict = self._parsed, None
            if self._data.header.has_sample_ids:
                with suppress(BgenError):  # A sample file is the remedy for damaged ids.
                    conflict = misplaced(self.embedded, name, listed, self.origin)
            return (
                listed,
                conflict,
                f"The order in the sample file is used; leave out {SAMPLE_PATH} to use the order "
                "in the BGEN file",
            )
        ignored = f"The sample file is ignored, because {name} holds ids of its own"
        try:
            source = self._beside.sample_file() if self._beside and self.kind == "bgen" else None
            if source is None:
                return None, None, ""
            listed = self._read(source)
        except BgenError as error:
            return None, marked(error).rstrip("."), ignored
        except OSError as error:
            self._data.source.check_answers()
            return None, f"{error.filename} cannot be read: {error.strerror}", ignored
        ids = self.embedded
        if names_the_same(ids, listed):
            return listed, None, ""
        conflict = misplaced(ids, name, listed, source.name)
        if (rows := rows_by_name(ids, listed)) is not None:
            return listed.reordered(rows), conflict, "The rows of the sample file are matched by id"
        row = np.flatnonzero(~ids.equals(listed.ids))[:1]
        own, other = (quoted(some.take(row).tolist()[0]) for some in (ids, listed.ids))
        differs = f"{source.name} calls sample {row[0]} {other}, and {name} calls it {own}"
        return (
            None,
            conflict or differs,
            f"{ignored}; to use the sample file's ids, pass that file as {SAMPLE_PATH}",
        )

    def columns(self) -> dict[str, list[str]]:
        return self.listing.columns() if self.listing else {}

    def find(self, ids: Texts, families: Texts | None = None) -> tuple[Integers, Integers]:
        """The pairs (i, sample) of the samples with each id, and of its family if both have one."""
        left = np.arange(len(ids))
        found = [np.empty((2, 0), np.int64)]
        for names, index, is_individual in self._pairings(ids, families):
            asked, rows = index.find(names.take(left))
            asked = left[asked]
            if is_individual and families and self.listing and self.listing.families:
                asked, rows = _same_family(ids, families, asked, self.listing, rows)
            if len(found) == 1 and len(asked) == len(ids) and (asked == left).all():
                return asked, rows
            found.append(np.array([asked, rows]))
            left = left[~np.isin(left, asked)]
            if not len(left):
                break
        pairs = np.concatenate(found, axis=1)
        asked, rows = pairs[:, np.argsort(pairs[0], kind="stable")]
        return asked, rows

    def find_numbered(self, ids: Texts) -> tuple[Integers, Integers]:
        """`find` for the names that stand in where there are no ids."""
        matches = map(_NUMBERED.fullmatch, ids.tolist())
        rows = np.array([int(match[1]) if match else -1 for match in matches], np.int64)
        asked = np.flatnonzero((rows >= 0) & (rows < self._data.header.n_samples))
        return asked, rows[asked]

    def unloaded(self) -> "SampleIds":
        return SampleIds(self._data, self.sample_file, self._beside)

    def _pairings(
        self, ids: Texts, families: Texts | None
    ) -> Iterator[tuple[Texts, TextIndex, bool]]:
        """What is looked for and where, best first, and whether families are yet to be compared."""
        if families and (self.texts.data == ord("_")).any():
            yield families.linked("_", ids), self._index, False  # as plink2 embeds them
        yield ids, self._index, True
        listed = self.listing
        if listed and listed.families:
            if families or listed.ids is listed.individuals:
                yield ids, TextIndex(listed.individuals), True
            yield ids, TextIndex(listed.families.linked("_", listed.individuals)), False
        elif families and is_filler(ids.tolist()):
            yield families, self._index, False

    @lazy
    def _index(self) -> TextIndex:
        return TextIndex(self.texts)

    @lazy
    def _parsed(self) -> SampleFile:
        assert self.sample_file is not None
        return self._read(self.sample_file)

    def _read(self, source: Source) -> SampleFile:
        source.check_unchanged()
        return read_sample_file(source.as_file(), source.name, self._data.header.n_samples)


def _same_family(
    ids: Texts, families: Texts, asked: Integers, listed: SampleFile, rows: Integers
) -> tuple[Integers, Integers]:
    """The pairs whose families agree. Failing that, those where either side has none."""
    assert listed.families is not None
    wanted, own = families.take(asked), listed.families.take(rows)
    is_same = wanted.equals(own)
    is_unknown = wanted.is_text("0") | own.is_text("0")
    for some, individuals in ((families, ids), (listed.families, listed.individuals)):
        is_unknown |= (some.equals(individuals) | some.is_text("0")).all()
    kept = is_same | (is_unknown & ~np.isin(asked, asked[is_same]))
    return asked[kept], rows[kept]
