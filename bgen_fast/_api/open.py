"""Opens one file, or several as one."""

import os
import warnings
from collections.abc import Iterable
from typing import Any, Literal

import numpy as np

from bgen_fast._api.view import Bgen
from bgen_fast._dataset.file import BgenFile, FileOptions
from bgen_fast._dataset.id_sources import misplaced, names_the_same
from bgen_fast._dataset.sample_ids import SampleIds
from bgen_fast._dataset.selection import Selection
from bgen_fast._docstrings import documented
from bgen_fast._io.locations import PathLike, as_location
from bgen_fast._io.storage_options import StorageOptions, scoped
from bgen_fast._util.cpus import resolve_threads
from bgen_fast._util.errors import BgenError, BgenWarning, quoted, warn
from bgen_fast._util.wording import marked, option

SAME_SAMPLES = "Files are joined only if they have the same samples in the same order."


@documented
def open(
    source: PathLike | Iterable[PathLike],
    *,
    sample_path: PathLike | Iterable[PathLike | None] | Literal[False] | None = None,
    index_path: PathLike
    | Iterable[PathLike | Literal[False] | None]
    | Literal[False]
    | None = None,
    threads: int | None = None,
    mmap: bool = True,
    strict: bool = True,
    storage_options: StorageOptions = None,
) -> Bgen:
    """Open a BGEN file, or several files with the same samples as one.

    Opening reads the header and writes nothing. Every path may be an fsspec URL.

    Parameters
    ----------
    source : path or list of paths
        The file, or the files, whose variants are joined in this order.
    sample_path : path, list of paths or False, optional
        A .sample, .fam or .psam file, or a file with one ID per line. Its IDs replace any that the
        BGEN file holds. For several BGEN files, give one sample file for all or one for each. By
        default, ``x.sample`` beside ``x.bgen`` is used if the BGEN file has no IDs. False ignores
        that file.
    index_path : path, list of paths or False, optional
        A .bfi or .bgi index for each file, or False for no index. The default is the first that
        exists of ``x.bgen.bfi``, ``x.bgen.bgi`` and ``x.bgi``. An index is never required.
    {threads}
    mmap : bool, default True
        Map the file into memory. Pass False if the file may change or its mount may fail while it
        is read. You then get an exception, where a mapping would end the process.
    {strict}
    {storage_options}

    Returns
    -------
    Bgen
        A lazy view of all the variants and samples.

    See Also
    --------
    stream : Read a pipe or a file object.

    Examples
    --------
    >>> bgen_fast.simulate("cohort.bgen", n_samples=100, n_variants=20)
    >>> with bgen_fast.open("cohort.bgen") as bgen:
    ...     bgen[:5].dosages().shape
    (5, 100)
    """
    n_threads = resolve_threads(threads)
    if hasattr(source, "read"):
        raise TypeError("source must be a path or a URL; bgen_fast.stream() reads a file object")
    sources = list(source) if _is_list(source) else [source]  # type: ignore[arg-type]
    if isinstance(source, set | frozenset):
        sources.sort(key=str)
    if not sources:
        raise ValueError("the list of files is empty")
    if len(sources) > 1 and index_path and not _is_list(index_path):
        raise ValueError(
            "each BGEN file needs its own index. Give index_path as a list, with one for each file"
        )
    sample_paths = _one_for_each(sample_path, len(sources), "sample_path")
    index_paths = _one_for_each(index_path, len(sources), "index_path")

    each = [
        FileOptions(
            as_location(path, "source"),  # type: ignore[arg-type]
            samples if samples is None or samples is False else as_location(samples, "sample_path"),
            index if index is None or index is False else as_location(index, "index_path"),
            bool(mmap),
            bool(strict),
        )
        for path, samples, index in zip(sources, sample_paths, index_paths, strict=True)
    ]
    named = [path for options in each for path in (options.index_path, options.sample_path)]
    storage = scoped(storage_options, [options.location for options in each], named)
    files = [BgenFile.opened(options._replace(storage_options=storage)) for options in each]
    if len(files) > 1:
        _check_same_samples(files)
    return Bgen(Selection.of_files(files, n_threads)._replace(threads_given=threads is not None))


def _is_list(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | os.PathLike)


def _one_for_each(value: Any, count: int, argument: str) -> list[Any]:
    values = list(value) if _is_list(value) else [value] * count
    if len(values) != count:
        raise ValueError(f"{argument} lists {len(values)} files for {count} BGEN files")
    return values


def _check_same_samples(files: list[BgenFile]) -> None:
    first = files[0].data
    for file in files[1:]:
        if file.data.header.n_samples != first.header.n_samples:
            raise BgenError(
                f"{file.data.name} has {file.data.header.n_samples:,} samples, but {first.name} "
                f"has {first.header.n_samples:,}. {SAME_SAMPLES}"
            )
    if len({file.options.sample_path for file in files}) == 1 and files[0].options.sample_path:
        # One sample file for all does not make up for files whose own ids disagree.
        _compare(SampleIds(file.data, None) for file in files)
        _compare_with_own_sample_files(files)
        return
    # Fresh objects, so that the ids of many files are not all kept.
    _compare(file.sample_ids.unloaded() for file in files)
    unnamed = [file.data.name for file in files if file.sample_ids.kind == "none"]
    if 0 < len(unnamed) < len(files):
        warnings.warn(
            f"{unnamed[0]} has no sample ids, so its samples are assumed to be the same as in the "
            "other files. This is unchecked.",
            BgenWarning,
            stacklevel=3,
        )


def _compare(all_ids: Iterable[SampleIds]) -> None:
    named = (ids for ids in all_ids if ids.kind != "none")
    first = next(named, None)
    for ids in named:
        assert first is not None
        if difference := _difference(ids, first):
            raise BgenError(f"{difference}. {SAME_SAMPLES}")


def _compare_with_own_sample_files(files: list[BgenFile]) -> None:
    """One sample file may give all the files new ids, but it cannot fit two orders."""
    given, first = files[0].sample_ids, None
    for file in files:
        try:
            own = SampleIds.of_file(file.data, file.sidecars)
            if own.kind == "none":
                continue
            first = first or own
            difference = _difference(own, first)
        except BgenError as error:
            warn(f"{marked(error).rstrip('.')}. It is ignored, as {option('sample_path')} is given")
            continue
        # The first file's embedded ids are compared with the sample file on first use.
        if own is first and (own.sample_file or file is not files[0]) and given.listing:
            ids = own.texts if own.sample_file else own.embedded
            difference = misplaced(ids, own.origin, given.listing, given.origin)
            if file is not files[0] and not names_the_same(ids, given.listing):
                difference = _difference(own, given)
        if difference:
            warn(
                f"{difference}. {given.origin} is used for every file all the same. {SAME_SAMPLES}"
            )
            return


def _difference(ids: SampleIds, first: SampleIds) -> str | None:
    texts, expected = (some.texts if some.sample_file else some.embedded for some in (ids, first))
    for row in np.flatnonzero(~texts.equals(expected))[:1]:
        names = [quoted(some.at(row)) for some in (texts, expected)]
        return f"sample {row} is {names[0]} in {ids.origin}, but {names[1]} in {first.origin}"
    return None
